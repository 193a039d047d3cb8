"""The last resort of the fast method: split groups of scenarios until the LP on them is exact enough.

Newton steps need a band with many scenarios in it. Small samples, tied scenarios and very small gaps
leave too few. Here the scenarios at each tail's edge get a row each, and the rest share a few rows.
A group that straddles the edge is split, so the rounds must end.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.simulation.risk import tail_edge
from fundopt.solving.bound import lower_bound_of
from fundopt.solving.fast.cuts import variable_bound_near
from fundopt.solving.fast.program import LossesAt, Outcome, Program, Tail
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.status import FEASIBLE, relative_gap

_MOST_ROUNDS = 100
_SINGLES = 8  # scenarios that get their own row, for each tail and round


def _split(group: Indices, tail: Tail, values: Array, edge: float | None = None) -> Indices:
    """Finer groups: none straddles the true edge or `edge`, and those nearest the true edge stand alone."""
    true_edge = tail_edge(np.maximum(values, 0) if tail.positive else values, tail.size)
    keys = 4 * group + 2 * (values > true_edge) + (values > (true_edge if edge is None else edge))
    nearest = np.argsort(np.abs(values - true_edge), kind="stable")[:_SINGLES]
    keys[nearest] = -1 - np.arange(len(nearest))
    return np.unique(keys, return_inverse=True)[1]


def _mean_losses(tail: Tail, group: Indices, at_zero: LossesAt, z: cp.Variable) -> cp.Expression:
    """Give each group's mean loss as a function of z."""
    counts = np.bincount(group)
    slopes = []
    for members in np.split(np.argsort(group, kind="stable"), np.cumsum(counts)[:-1]):
        slopes.append(at_zero.weighted_gradient(tail.loss, members, np.full(len(members), 1 / len(members))))
    return np.array(slopes) @ z + np.bincount(group, at_zero(tail.loss)) / counts


class _GroupedLP:
    """The program with each group of scenarios standing for its mean loss, which is a relaxation of it."""

    def __init__(self, program: Program, groups: Sequence[Indices], at_zero: LossesAt, variable_bound: float) -> None:
        """`groups` has, for each tail, the group of each scenario, from 0."""
        self.z, self.formulation = program.linear.formulated(variable_bound)
        self.edges = [cp.Variable(nonneg=tail.positive) for tail in program.tails]
        count, tails = program.losses.count, []
        for tail, group, edge in zip(program.tails, groups, self.edges, strict=True):
            losses = _mean_losses(tail, group, at_zero, self.z)
            tails.append(self.formulation.cvar(losses, np.bincount(group) / count, tail.size / count, edge))
        costs, limits = tails[: len(program.costs)], tails[len(program.costs) :]
        for label, limit in zip(program.labels, limits, strict=True):
            self.formulation.require(label, limit <= 0)
        certain_cost = program.linear_cost @ self.z + program.constant + program.penalty
        objective = certain_cost + program.cost_weights @ cp.hstack(costs)
        self.problem = cp.Problem(cp.Minimize(objective), self.formulation.all_constraints)

    def lower_bound(self) -> float:
        """Give a lower bound on the program's optimum, once this LP is solved."""
        return lower_bound_of(self.problem, self.formulation.variable_bound)


def refine(program: Program, solver: Solver, near: Array, best: Array | None, bound: float) -> Outcome:
    """Close the gap from decisions `near` the optimum, the `best` feasible ones so far, and a bound."""
    tails, variable_bound = program.tails, variable_bound_near(program, near)
    at, at_zero = program.losses.at(near), program.losses.at(np.zeros_like(near))
    groups = [_split(np.zeros(program.losses.count, np.intp), tail, at(tail.loss)) for tail in tails]
    least = np.inf if best is None else program.evaluate(best)[0]

    for _ in range(_MOST_ROUNDS):
        lp = _GroupedLP(program, groups, at_zero, variable_bound)
        if solve(lp.problem, solver) != "solved":
            if best is None:
                return Outcome.unsolved(lp.formulation, solver)
            break
        trial = np.maximum(np.asarray(lp.z.value), program.linear.lower)
        at = program.losses.at(trial)
        objective, excess = program.evaluate(trial, at)
        if excess <= FEASIBLE and objective < least:
            best, least = trial, objective
        if best is not None and relative_gap(least, lp.problem.value) <= solver.gap:
            if best.max() > variable_bound / 2:  # the box decided this, not the problem
                variable_bound = variable_bound_near(program, best)
                continue
            bound = max(bound, lp.lower_bound())
            if relative_gap(least, bound) <= solver.gap:
                return Outcome("optimal", best, least, bound, duals=lp.formulation.duals())

        rows = sum(group.max() for group in groups)
        for k, tail in enumerate(tails):
            if k < len(program.costs) or tail.value(at(tail.loss)) > FEASIBLE / 10:
                groups[k] = _split(groups[k], tail, at(tail.loss), float(np.asarray(lp.edges[k].value)))
        if sum(group.max() for group in groups) == rows:  # exact, to the solver's accuracy
            if best is None:
                best, least = trial, objective
            bound = max(bound, lp.lower_bound())
            break

    if best is None:
        return Outcome("failed", message=f"no feasible point was reached in {_MOST_ROUNDS} rounds")
    return Outcome("local", best, least, bound)
