"""A program with tail terms, as plain data, and the outcome of solving one.

    minimise    constant + linear_cost @ z + sum of weight * tail(z) over `costs`
    subject to  tail(z) <= 0 for each of `limits`;  rows @ z <= bounds;  z >= lower

Each tail is a statistic of one loss across equally likely scenarios, and each loss is affine in z, or the
largest of some that are. Callers scale money so that z and the losses are of order 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, Self

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices, Mask
from fundopt.plan.labels import Label
from fundopt.simulation.risk import tail_edge, tail_mean
from fundopt.solving.extras import Extras
from fundopt.solving.formulation import Formulation
from fundopt.solving.settings import Solver
from fundopt.solving.status import FEASIBLE, Status
from fundopt.solving.violation import Violation, least_violation


class LossesAt(Protocol):
    """The losses under given decisions."""

    def __call__(self, loss: int) -> Array:
        """A loss's values, (scenarios,)."""

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        """A loss's gradient in each of the scenarios, which are in rising order, (scenarios, decisions)."""

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        """`weights @ gradients(loss, scenarios)`, without the whole matrix."""


class Losses(Protocol):
    @property
    def count(self) -> int:
        """The number of scenarios."""

    def at(self, z: Array) -> LossesAt:
        """The losses under decisions z."""


@dataclass(frozen=True)
class Tail:
    """The mean of the worst `size` values of a loss, or of its positive part; or else the `quantile` at their edge."""

    loss: int
    size: float
    positive: bool = False
    quantile: bool = False

    def value(self, losses: Array) -> float:
        if self.quantile:
            return tail_edge(losses, self.size)
        return tail_mean(np.maximum(losses, 0) if self.positive else losses, self.size)


@dataclass(frozen=True)
class LinearLimits:
    """rows @ z <= bounds and z >= lower; and the constraints of any `extras`, which no scenario touches either."""

    rows: Array
    bounds: Array
    labels: tuple[Label, ...]
    lower: Array
    extras: Extras | None = None

    @cached_property
    def has_slope(self) -> Mask:
        """For each row, whether any decision enters it."""
        return np.asarray(self.rows.any(axis=1))

    def excess(self, z: Array) -> float:
        """Give the most by which z misses a row or an analyst's constraint, or 0 if it misses none."""
        on_rows = float((self.rows @ z - self.bounds).max(initial=0.0))
        return max(on_rows, self.extras.excess(z)) if self.extras else on_rows

    def formulated(self, variable_bound: float) -> tuple[cp.Variable, Formulation]:
        """Give a variable for z, as far as `variable_bound`, and these limits on it."""
        z, formulation = cp.Variable(len(self.lower), bounds=[self.lower, variable_bound]), Formulation(variable_bound)
        if self.labels:
            formulation.require_rows(self.labels, self.rows @ z <= self.bounds)
        if self.extras:
            formulation.require_extras(self.extras, z)
        return z, formulation

    def least_violation(self, variable_bound: float, solver: Solver) -> Violation:
        """Find the least by which these limits must be missed, with decisions up to `variable_bound`."""
        if self.excess(self.lower) <= 0:
            return Violation(-FEASIBLE)
        _, formulation = self.formulated(variable_bound)
        return least_violation(formulation, solver)


@dataclass(frozen=True)
class Program:
    losses: Losses
    linear_cost: Array
    costs: tuple[Tail, ...]
    cost_weights: Array  # not negative
    limits: tuple[Tail, ...]
    labels: tuple[Label, ...]  # of `limits`
    linear: LinearLimits
    variable_bound: float  # far above any sensible decision; see `solving.bound`
    constant: float = 0.0
    penalised: bool = True  # whether the penalty of any extras is in the objective

    @property
    def tails(self) -> tuple[Tail, ...]:
        return self.costs + self.limits

    @property
    def penalty(self) -> cp.Expression | float:
        return self.linear.extras.penalty if self.linear.extras and self.penalised else 0.0

    def penalty_at(self, z: Array) -> float:
        return self.linear.extras.value(z) if self.linear.extras and self.penalised else 0.0

    def certain_cost(self, z: Array) -> float:
        return self.constant + float(self.linear_cost @ z) + self.penalty_at(z)

    def evaluate(self, z: Array, at: LossesAt | None = None) -> tuple[float, float]:
        """Give the true objective at z, and the most by which a constraint is exceeded. `at` has the losses there."""
        at = at or self.losses.at(z)
        return self.with_tails(z, [tail.value(at(tail.loss)) for tail in self.tails])

    def with_tails(self, z: Array, tails: Sequence[float]) -> tuple[float, float]:
        """Give the same, from the value of each tail at z."""
        costs, limits = tails[: len(self.costs)], tails[len(self.costs) :]
        return self.certain_cost(z) + float(self.cost_weights @ costs), max([self.linear.excess(z), *limits])


@dataclass(frozen=True)
class Outcome:
    """What a method found. `bound` is a lower bound on the optimum, where there is one."""

    status: Status
    z: Array | None = None
    objective: float = np.nan  # as the method works it out
    bound: float | None = None
    conflict: tuple[Label, ...] = ()  # the constraints that cannot hold together
    message: str = ""
    multipliers: Array | None = field(default=None, repr=False)  # of `limits`, to start a neighbour
    duals: dict[Label, float] = field(default_factory=dict)  # of the constraints that bind

    @classmethod
    def unsolved(cls, formulation: Formulation, solver: Solver) -> Self:
        """Say why a cvxpy problem has no answer: a conflict that is proved, or else the solver's failure."""
        conflict = least_violation(formulation, solver).conflict
        if conflict:
            return cls("infeasible", conflict=conflict)
        return cls("failed", message=solver.no_answer)
