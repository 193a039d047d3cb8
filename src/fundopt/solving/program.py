"""A program with tail terms, as plain data, and the outcome of solving one.

    minimise    price @ z + sum of weight * tail(z) over `costs`
    subject to  tail(z) <= 0 for each of `limits`;  rows @ z <= bounds;  z >= lower

Each tail is a statistic of one loss across equally likely scenarios, and each loss is affine in z, or the
largest of some that are. Callers scale money so that z and the losses are of order 1.
"""

from dataclasses import dataclass, field
from typing import Protocol

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.plan.labels import Label
from fundopt.simulation.risk import tail_edge, tail_mean
from fundopt.solving.extras import Extras
from fundopt.solving.status import GAP_FLOOR, LEAST_DUAL, Status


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

    def excess(self, z: Array) -> float:
        return float(np.max(self.rows @ z - self.bounds, initial=self.extras.excess(z) if self.extras else 0.0).clip(0))

    def constraints(self, z: cp.Expression, slack: cp.Expression | float = 0.0) -> list[cp.Constraint]:
        """The rows are the second, if there are any."""
        rows = [self.rows @ z <= self.bounds + slack] if self.labels else []
        return [z >= self.lower, *rows, *(self.extras.constraints(z, slack) if self.extras else ())]


@dataclass(frozen=True)
class Program:
    losses: Losses
    price: Array
    costs: tuple[Tail, ...]
    cost_weights: Array  # not negative
    limits: tuple[Tail, ...]
    labels: tuple[Label, ...]  # of `limits`
    linear: LinearLimits
    reach: float  # far above any sensible decision; see `solving.bound`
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
        return float(self.price @ z) + self.penalty_at(z)

    def priced(self, on_limits: Array, on_rows: Array) -> dict[Label, float]:
        """Multipliers by constraint, without a solver's dust."""
        prices: dict[Label, float] = {}
        for label, price in zip(self.labels + self.linear.labels, [*on_limits, *on_rows], strict=True):
            if price > LEAST_DUAL:
                prices[label] = prices.get(label, 0.0) + float(price)
        return prices

    def evaluate(self, z: Array) -> tuple[float, float]:
        """The true objective at z, and the most by which any constraint is exceeded."""
        at = self.losses.at(z)
        costs, limits = np.split([tail.value(at(tail.loss)) for tail in self.tails], [len(self.costs)])
        objective = self.certain_cost(z) + float(self.cost_weights @ costs)
        return objective, max(self.linear.excess(z), float(limits.max(initial=0.0)))


@dataclass(frozen=True)
class Outcome:
    """What a method found. `bound` is a lower bound on the optimum, where there is one."""

    status: Status
    z: Array | None = None
    bound: float | None = None
    conflict: tuple[Label, ...] = ()  # the constraints that cannot hold together
    message: str = ""
    multipliers: Array | None = field(default=None, repr=False)  # of `limits`, to start a neighbour
    prices: dict[Label, float] = field(default_factory=dict)  # of the constraints that bind


def relative_gap(objective: float, bound: float) -> float:
    return max(objective - bound, 0.0) / max(abs(objective), GAP_FLOOR)
