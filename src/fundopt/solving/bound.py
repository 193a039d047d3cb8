"""Certificates: a lower bound on a program's optimum, or a proof that it has no solution.

Weights between 0 and 1 / size that add up to 1 never give more than the tail's mean. So sets of
weights for each tail turn the program into a small LP that is a relaxation of it. The solver only
proposes multipliers for that LP; the bound is worked out from them here, by weak duality. Only with
an analyst's extras, which need not be linear, does it rest on the solver's own optimum.

A bound covers every z up to a reach of at least `Program.reach`, because rounding in the multipliers
has to be charged over some range. By convexity, k times as far out it is off by at most k gaps.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.plan.labels import Label
from fundopt.solving.extras import SUBJECT_TO
from fundopt.solving.program import LinearLimits, Program, Tail
from fundopt.solving.reuse import Given, built
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.status import FEASIBLE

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


def _relaxed_limits(program: Program, cuts: Cuts) -> LinearLimits:
    """The cuts of its limits, and the linear ones."""
    costs, linear = len(program.costs), program.linear
    rows, bounds = np.vstack([cuts.slopes[costs:], linear.rows]), np.append(-cuts.intercepts[costs:], linear.bounds)
    return replace(linear, rows=rows, bounds=bounds, labels=program.labels + linear.labels)


def _relaxation(*given: Given) -> cp.Problem:
    price, weights, positive, slopes, intercepts, rows, bounds, lower, reach = given
    z, values = cp.Variable(price.shape), cp.Variable(weights.shape)
    constraints = [rows @ z <= bounds, slopes @ z + intercepts <= values, cp.multiply(positive, values) >= 0]
    return cp.Problem(cp.Minimize(price @ z + weights @ values), [*constraints, z >= lower, z <= reach])


def lower_bound(program: Program, cuts: Cuts, reach: float, solver: Solver) -> float:
    """A lower bound on the optimum; -inf if the solver finds no multipliers."""
    relaxed = _relaxed_limits(program, cuts)
    rows, bounds = relaxed.rows, relaxed.bounds
    lower, weights = program.linear.lower, program.cost_weights
    slopes, intercepts = cuts.slopes[: len(weights)], cuts.intercepts[: len(weights)]
    positive = np.array([tail.positive for tail in program.costs])

    given = program.price, weights, positive * 1.0, slopes, intercepts, rows, bounds, lower, np.array(reach)
    problem = built(_relaxation, *given, reuse=(extras := program.linear.extras) is None)
    if extras:
        problem += cp.Problem(cp.Minimize(program.penalty), extras.constraints(problem.variables()[0]))
    if solve(problem, solver) != "solved":
        return -np.inf
    if extras:
        return float(problem.value) if problem.status == cp.OPTIMAL else -np.inf
    limits, above_cuts = problem.constraints[:2]

    # A positive part is also above zero, so its cut need not carry its whole weight.
    prices, used = multipliers_of(limits), np.where(positive, np.minimum(multipliers_of(above_cuts), weights), weights)
    slope = program.price + used @ slopes + prices @ rows
    return float(used @ intercepts - prices @ bounds) + least_over_box(slope, lower, reach)


def linear_conflict(linear: LinearLimits, reach: float, solver: Solver) -> tuple[Label, ...]:
    """The limits that provably cannot hold together; none if there is no proof."""
    if linear.excess(linear.lower) <= 0:
        return ()
    z, excess = cp.Variable(len(linear.lower)), cp.Variable(nonneg=True)
    constraints = linear.constraints(z, excess)
    if solve(cp.Problem(cp.Minimize(excess), [*constraints, z <= reach]), solver) != "solved":
        return ()
    prices = multipliers_of(constraints[1])
    labels = tuple(label for label, price in zip(linear.labels, prices, strict=True) if price > 1e-4 * prices.max())
    if linear.extras and linear.extras.misses:
        return (*labels * bool(prices.max() > 1e-6), SUBJECT_TO) if np.asarray(excess.value) > 10 * FEASIBLE else ()
    least = least_over_box(prices @ linear.rows, linear.lower, reach) - prices @ linear.bounds
    return labels if least > FEASIBLE * prices.sum() / 10 else ()


def conflict(program: Program, cuts: Cuts, reach: float, solver: Solver) -> tuple[Label, ...]:
    """The constraints that provably cannot hold together; none if the cuts give no proof."""
    return linear_conflict(_relaxed_limits(program, cuts), reach, solver)
