"""Bringing a step of a search back into its space, and finding that the space is empty."""

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.plan.labels import Label
from fundopt.solving.formulation import Formulation
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.stochastic.space import INNER, Space
from fundopt.solving.violation import least_violation

_VARIABLE_BOUND = 1e3  # beyond every decision
_SWEEPS = 2  # over the rows, in each step


def conflict_in(space: Space, solver: Solver) -> tuple[Label, ...]:
    """Give the limits that cannot hold together, or none if they can."""
    if not space.extras and set(space.labels) <= {INNER}:
        return ()
    z = cp.Variable(len(space.upper), bounds=[0, space.upper])
    formulation = Formulation(_VARIABLE_BOUND)
    if space.mixes.size:
        formulation.define("mixes", space.sums @ z == 1)
    if space.labels:
        formulation.require_rows(space.labels, space.rows @ z <= space.bounds)
    if space.extras:
        formulation.require_extras(space.extras, z)
    return tuple(label for label in least_violation(formulation, solver).conflict if label != INNER)


class DualProjection:
    """The projection that brings each step of one search back into a space that has no extras.

    The bounds and the mixes are kept exactly. The rows have duals that carry over from step to step, so a few
    sweeps of dual ascent keep them all but exactly.
    """

    def __init__(self, space: Space) -> None:
        self._space, self._duals = space, np.zeros(len(space.bounds))
        self._columns, self._abs_rows = space.rows.T.tocsr(), abs(space.rows)
        self._abs_column_sums = self._abs_rows.sum(axis=0)

    def _under_duals(self, target: Array, step_sizes: Array) -> Array:
        """Give the decisions within their bounds that minimise the projection's Lagrangian, at the present duals."""
        return self._space.within_bounds(target - step_sizes * (self._columns @ self._duals), step_sizes)

    def __call__(self, target: Array, step_sizes: Array) -> Array:
        """Give the decisions nearest to `target`, where a change in each counts as its square over its step size."""
        space = self._space
        if not space.labels:
            return space.within_bounds(target, step_sizes)
        # The dual's Hessian is at most rows diag(step_sizes) rows', so its absolute row sums give safe rates.
        rates = 1 / np.maximum(self._abs_rows @ (step_sizes * self._abs_column_sums), 1e-30)
        z = self._under_duals(target, step_sizes)
        for _ in range(_SWEEPS):
            self._duals = np.maximum(self._duals + rates * (space.rows @ z - space.bounds), 0)
            z = self._under_duals(target, step_sizes)
        return z


class ConvexProjection:
    """The projection, by cvxpy, into a space with an analyst's extras. Any penalty is minimised with the distance."""

    def __init__(self, space: Space, solver: Solver, penalised: bool) -> None:
        assert space.extras is not None
        self._space, self._solver = space, solver
        size = len(space.upper)
        self._z, self._stretch, self._target = cp.Variable(size), cp.Parameter(size), cp.Parameter(size)
        objective = cp.sum_squares(cp.multiply(self._stretch, self._z) - self._target) / 2
        if penalised:
            objective += space.extras.penalty
        self._problem = cp.Problem(cp.Minimize(objective), list(space.constraints(self._z).values()))

    def __call__(self, target: Array, step_sizes: Array) -> Array:
        """Give the nearest decisions. If the solver gives none, only the bounds are kept in this step."""
        self._stretch.value = step_sizes**-0.5
        self._target.value = target * step_sizes**-0.5
        if solve(self._problem, self._solver) == "solved":
            target = np.asarray(self._z.value)
        return self._space.within_bounds(target)
