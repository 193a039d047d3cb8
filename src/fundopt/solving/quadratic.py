"""The small QP behind each step.

minimise    gradient @ step + step @ hessian @ step / 2 + PENALTY * sum(excess)
subject to  limits + jacobian @ step <= excess;  excess >= 0;  z + step keeps the linear limits
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Mask
from fundopt.solving.bound import multipliers_of
from fundopt.solving.program import LinearLimits
from fundopt.solving.reuse import Given, built
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

PENALTY = 100.0  # the price of exceeding a limit, so that every step exists


class Step(NamedTuple):
    step: Array
    on_limits: Array  # these two are multipliers
    on_rows: Array


def _problem(curvature: Given, slope: Given, rows: Given, bounds: Given, least: Given) -> cp.Problem:
    """One variable, the step and then each limit's excess, compiles fastest."""
    x = cp.Variable(slope.shape)
    objective = cp.Minimize(cp.quad_form(x, curvature, assume_PSD=not isinstance(curvature, cp.Parameter)) + slope @ x)
    return cp.Problem(objective, [rows @ x <= bounds, x >= least])


class Quadratic(NamedTuple):
    gradient: Array
    hessian: Array
    limits: Array
    jacobian: Array
    linear: LinearLimits
    z: Array
    penalty: cp.Expression | float  # that of any extras, which enters as it is

    def _zoomed(self, solver: Solver, free: Mask, zoom: float) -> Step | None:
        """The solver sees the step times `zoom`."""
        linear, n, m = self.linear, int(free.sum()), len(self.jacobian)
        touched = linear.rows[:, free].any(axis=1)
        curvature = np.zeros((n + m, n + m))
        curvature[:n, :n] = self.hessian[np.ix_(free, free)] / (2 * zoom)
        on_z = linear.rows[np.ix_(touched, free)]
        rows = np.block([[self.jacobian[:, free], -np.eye(m)], [on_z, np.zeros((len(on_z), m))]])
        bounds = zoom * np.concatenate([-self.limits, (linear.bounds - linear.rows @ self.z)[touched]])
        least = np.concatenate([(linear.lower - self.z)[free], np.zeros(m)])
        slope = np.concatenate([self.gradient[free], np.full(m, PENALTY)])
        # ECOS takes the curvature as a cone, which cannot be a parameter.
        reuse = bool(free.all()) and solver.name != "ecos" and not linear.extras
        problem = built(_problem, curvature, slope, rows, bounds, zoom * least, reuse=reuse, first_psd=True)
        x, limits = problem.variables()[0], problem.constraints[0]
        if linear.extras:  # every decision is then free
            problem += cp.Problem(cp.Minimize(zoom * self.penalty), linear.extras.constraints(self.z + x[:n] / zoom))
        if solve(problem, solver) != "solved":
            return None
        step, on_rows = np.zeros(len(self.z)), np.zeros(len(linear.rows))
        step[free] = np.maximum(np.asarray(x.value) / zoom, least)[:n]
        if not np.isfinite(step).all() or linear.excess(self.z + step) > 1e-6:
            return None
        on_limits, on_rows[touched] = np.split(multipliers_of(limits), [m])
        return Step(step, np.minimum(on_limits, PENALTY), on_rows)

    def minimise(self, solver: Solver, free: Mask | None = None) -> Step | None:
        """Moves only the `free` decisions, by default all. None if the solver gives no answer."""
        free = np.ones(len(self.z), bool) if free is None else free
        # HiGHS fails on a QP whose solution has values below about 1e-4, and then needs the zoom.
        return self._zoomed(solver, free, 1.0) or self._zoomed(solver, free, 1e4)

    def reduced_costs(self, found: Step) -> Array:
        """What raising each decision would add to the Lagrangian after this step."""
        pushed = found.on_limits @ self.jacobian + found.on_rows @ self.linear.rows
        return self.gradient + self.hessian @ found.step + pushed
