"""The last resort of the fast method: split groups of scenarios until the LP on them is exact enough.

Newton steps need a band with many scenarios in it. Small samples, tied scenarios and very small gaps
leave too few. Here the scenarios at each tail's edge get a row each, and the rest share a few rows.
A group that straddles the edge is split, so the rounds must end.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.risk.tails import tail_edge
from fundopt.solving.bound import lower_bound_of, value_of
from fundopt.solving.fast.cuts import variable_bound_near
from fundopt.solving.fast.program import Incumbent, LossesAt, Outcome, Program, Tail
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve
from fundopt.solving.status import FEASIBLE, relative_gap

_MOST_ROUNDS = 100
_SINGLES = 8  # scenarios that get their own row, for each tail and round


def _split(grouping: Indices, tail: Tail, losses: LossesAt, lp_edge: float | None = None) -> Indices:
    """Give a finer grouping, in which no group straddles the true edge, the LP's, or the corner of a hinge.

    A grouping has the group of each scenario, numbered from 0. Those nearest the true edge get a group each.
    """
    values = tail.losses_in(losses)
    true_edge = tail_edge(np.maximum(values, 0) if tail.positive else values, tail.size)
    keys = 8 * grouping  # a group splits into as many as eight
    if tail.hinge is not None:
        keys[losses(tail.hinge) > 0] += 4
    keys[values > true_edge] += 2
    keys[values > (true_edge if lp_edge is None else lp_edge)] += 1
    nearest = np.argsort(np.abs(values - true_edge), kind="stable")[:_SINGLES]
    keys[nearest] = -1 - np.arange(len(nearest))
    _, finer = np.unique(keys, return_inverse=True)
    return finer


def _group_count(groupings: Sequence[Indices]) -> int:
    """Count the groups of all the tails."""
    return sum(int(grouping.max()) + 1 for grouping in groupings)


def _mean_losses(loss: int, grouping: Indices, at_zero: LossesAt, z: cp.Variable) -> cp.Expression:
    """Give each group's mean loss as an affine function of z, (groups,). `at_zero` has the losses where z is 0."""
    counts = np.bincount(grouping)
    by_group = np.split(np.argsort(grouping, kind="stable"), np.cumsum(counts)[:-1])
    slopes = []
    for members in by_group:
        slopes.append(at_zero.weighted_gradient(loss, members, np.full(len(members), 1 / len(members))))
    intercepts = np.bincount(grouping, at_zero(loss)) / counts
    return np.array(slopes) @ z + intercepts


class _GroupedLP:
    """The program with each group of scenarios standing for its mean loss, which is a relaxation of it."""

    def __init__(
        self, program: Program, groupings: Sequence[Indices], at_zero: LossesAt, variable_bound: float
    ) -> None:
        """There is a grouping for each of the program's tails."""
        self._program, self._groupings = program, groupings
        self.z, self.formulation = program.linear.formulated(variable_bound)
        self._edges = [cp.Variable(nonneg=tail.positive) for tail in program.tails]
        count, tails = program.losses.count, []
        for tail, grouping, edge in zip(program.tails, groupings, self._edges, strict=True):
            losses = _mean_losses(tail.loss, grouping, at_zero, self.z)
            if tail.hinge is not None:
                hinge = _mean_losses(tail.hinge, grouping, at_zero, self.z)
                losses = self.formulation.maximum("with_hinge", losses, losses + hinge)
            tails.append(self.formulation.cvar(losses, np.bincount(grouping) / count, tail.size / count, edge))
        costs, limits = tails[: len(program.costs)], tails[len(program.costs) :]
        for label, limit in zip(program.labels, limits, strict=True):
            self.formulation.require(label, limit <= 0)
        certain_cost = program.linear_cost @ self.z + program.constant + program.penalty
        objective = certain_cost + program.cost_coefficients @ cp.hstack(costs)
        self.problem = cp.Problem(cp.Minimize(objective), self.formulation.all_constraints)

    def lower_bound(self) -> float:
        """Give a lower bound on the program's optimum, once this LP is solved."""
        return lower_bound_of(self.problem, self.formulation.variable_bound)

    def finer_groupings(self, losses: LossesAt) -> list[Indices]:
        """Split the groups of each cost, and of each limit that is missed, by the losses at this LP's solution."""
        finer = list(self._groupings)
        for k, tail in enumerate(self._program.tails):
            if k < len(self._program.costs) or tail.value(tail.losses_in(losses)) > FEASIBLE / 10:
                finer[k] = _split(finer[k], tail, losses, lp_edge=float(np.asarray(self._edges[k].value)))
        return finer


def refine(program: Program, solver: Solver, *, near: Array, feasible: Array | None, bound: float) -> Outcome:
    """Close the gap from decisions `near` the optimum, the best `feasible` ones so far, and a lower bound."""
    variable_bound = variable_bound_near(program, near)
    losses, at_zero = program.losses.at(near), program.losses.at(np.zeros_like(near))
    one_group = np.zeros(program.losses.count, np.intp)
    groupings = [_split(one_group, tail, losses) for tail in program.tails]
    best = Incumbent() if feasible is None else Incumbent(feasible, program.evaluate(feasible).objective)

    for _ in range(_MOST_ROUNDS):
        lp = _GroupedLP(program, groupings, at_zero, variable_bound)
        if solve(lp.problem, solver) != "solved":
            if best.z is None:
                return Outcome.unsolved(lp.formulation, solver)
            break
        z = np.maximum(np.asarray(lp.z.value), program.linear.lower)
        losses = program.losses.at(z)
        evaluation = program.evaluate(z, losses)
        best.offer(z, evaluation)
        if best.z is not None and relative_gap(best.objective, value_of(lp.problem)) <= solver.gap:
            if best.z.max() > variable_bound / 2:  # the variable bound decided this, not the problem
                variable_bound = variable_bound_near(program, best.z)
                continue
            bound = max(bound, lp.lower_bound())
            if relative_gap(best.objective, bound) <= solver.gap:
                return Outcome("optimal", best.z, best.objective, bound, duals=lp.formulation.duals())

        finer = lp.finer_groupings(losses)
        if _group_count(finer) == _group_count(groupings):  # the LP is exact, to the solver's accuracy
            if best.z is None:
                best = Incumbent(z, evaluation.objective)
            bound = max(bound, lp.lower_bound())
            break
        groupings = finer

    if best.z is None:
        return Outcome("failed", message=f"no feasible point was reached in {_MOST_ROUNDS} rounds")
    return Outcome("local", best.z, best.objective, bound)
