"""Certificates: a lower bound on a program's optimum, or a proof that it has no solution.

Weights between 0 and 1 / size that add up to 1 never give more than the tail's mean. So sets of
weights for each tail turn the program into a small LP that is a relaxation of it. The solver only
proposes multipliers for that LP; the bound is worked out from them here, by weak duality.

A bound covers every z up to a reach of at least `Program.reach`, because rounding in the multipliers
has to be charged over some range. By convexity, k times as far out it is off by at most k gaps.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.policies.labels import Label
from fundopt.solving.program import FEASIBLE, Program, Tail
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

_REACH = 20  # times the largest decision


class Cuts(NamedTuple):
    """Row k of slopes @ z + intercepts is never above the program's k-th tail."""

    slopes: Array
    intercepts: Array


def _valid(tail: Tail, weights: Array) -> Array:
    """The weights with a solver's rounding taken out. They must cover at least `tail.size` scenarios."""
    weights = np.clip(weights, 0, 1 / tail.size)
    total = float(weights.sum())
    if total >= 1:
        return weights / total
    room = 1 / tail.size - weights
    return weights if tail.positive else weights + room * (1 - total) / max(float(room.sum()), 1 - total)


def cuts_from(program: Program, z: Array, weighted: Sequence[tuple[Indices, Array]]) -> Cuts:
    """The cuts given by some scenarios and their weights for each tail. Any z gives the same."""
    at = program.losses.at(z)
    slopes, intercepts = np.zeros((len(weighted), len(z))), np.zeros(len(weighted))
    for k, (tail, (scenarios, proposed)) in enumerate(zip(program.tails, weighted, strict=True)):
        weights = _valid(tail, proposed)
        slopes[k] = at.weighted_gradient(tail.loss, scenarios, weights)
        intercepts[k] = weights @ at(tail.loss)[scenarios] - slopes[k] @ z
    return Cuts(slopes, intercepts)


def reach_from(program: Program, z: Array) -> float:
    return max(program.reach, _REACH * float(np.abs(z).max()))


def least_over_box(slope: Array, lower: Array | float, upper: float) -> float:
    """The least of slope @ z for lower <= z <= upper."""
    return float(np.minimum(slope * lower, slope * upper).sum())


def multipliers_of(constraint: cp.Constraint) -> Array:
    return np.maximum(np.atleast_1d(np.asarray(constraint.dual_value, dtype=float)), 0)


def _limit_rows(program: Program, cuts: Cuts) -> tuple[Array, Array, list[Label]]:
    """The relaxed limits and the linear ones, as rows @ z <= bounds."""
    costs, linear = len(program.costs), program.linear
    rows, bounds = np.vstack([cuts.slopes[costs:], linear.rows]), np.append(-cuts.intercepts[costs:], linear.bounds)
    return rows, bounds, [*program.labels, *linear.labels]


def lower_bound(program: Program, cuts: Cuts, reach: float, solver: Solver) -> float:
    """A lower bound on the optimum; -inf if the solver finds no multipliers."""
    rows, bounds, _ = _limit_rows(program, cuts)
    lower, weights = program.linear.lower, program.cost_weights
    slopes, intercepts = cuts.slopes[: len(weights)], cuts.intercepts[: len(weights)]
    positive = np.array([tail.positive for tail in program.costs])

    z, values = cp.Variable(len(lower)), cp.Variable(len(weights))
    limits, above_cuts = rows @ z <= bounds, slopes @ z + intercepts <= values
    constraints = [limits, above_cuts, cp.multiply(positive, values) >= 0, z >= lower, z <= reach]
    if solve(cp.Problem(cp.Minimize(program.price @ z + weights @ values), constraints), solver) != "solved":
        return -np.inf

    # A positive part is also above zero, so its cut need not carry its whole weight.
    prices, used = multipliers_of(limits), np.where(positive, np.minimum(multipliers_of(above_cuts), weights), weights)
    slope = program.price + used @ slopes + prices @ rows
    return float(used @ intercepts - prices @ bounds) + least_over_box(slope, lower, reach)


def linear_conflict(
    rows: Array, bounds: Array, labels: Sequence[Label], lower: Array, reach: float, solver: Solver
) -> tuple[Label, ...]:
    """The rows that provably cannot hold together; none if there is no proof."""
    z, excess = cp.Variable(len(lower)), cp.Variable(nonneg=True)
    limits = rows @ z <= bounds + excess
    if solve(cp.Problem(cp.Minimize(excess), [limits, z >= lower, z <= reach]), solver) != "solved":
        return ()
    prices = multipliers_of(limits)
    if least_over_box(prices @ rows, lower, reach) - prices @ bounds <= FEASIBLE * prices.sum() / 10:
        return ()
    return tuple(label for label, price in zip(labels, prices, strict=True) if price > 1e-4 * prices.max())


def conflict(program: Program, cuts: Cuts, reach: float, solver: Solver) -> tuple[Label, ...]:
    """The constraints that provably cannot hold together; none if the cuts give no proof."""
    return linear_conflict(*_limit_rows(program, cuts), program.linear.lower, reach, solver)
