"""The last resort of the fast method: split groups of scenarios until the LP on them is exact enough.

Newton steps need a band with many scenarios in it. Small samples, tied scenarios and very small gaps
leave too few. Here the scenarios at each tail's edge get a row each, and the rest share a few rows.
A group that straddles the edge is split, so the rounds must end.
"""

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.simulation.risk import tail_edge
from fundopt.solving.bound import lower_bound, reach_from
from fundopt.solving.program import LossesAt, Outcome, Program, Tail, relative_gap
from fundopt.solving.scenario_lp import Grouped, ScenarioLP
from fundopt.solving.settings import Solver
from fundopt.solving.status import FEASIBLE

_MOST_ROUNDS = 100
_SINGLES = 8  # scenarios that get their own row, for each tail and round


def _split(group: Indices, tail: Tail, values: Array, edge: float | None = None) -> Indices:
    """Finer groups: none straddles the true edge or `edge`, and those nearest the true edge stand alone."""
    true_edge = tail_edge(np.maximum(values, 0) if tail.positive else values, tail.size)
    keys = 4 * group + 2 * (values > true_edge) + (values > (true_edge if edge is None else edge))
    nearest = np.argsort(np.abs(values - true_edge), kind="stable")[:_SINGLES]
    keys[nearest] = -1 - np.arange(len(nearest))
    return np.unique(keys, return_inverse=True)[1]


def _grouped(tail: Tail, group: Indices, at_zero: LossesAt, z: cp.Variable) -> Grouped:
    counts = np.bincount(group)
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(counts)[:-1])
    slopes = [at_zero.weighted_gradient(tail.loss, each, np.full(len(each), 1 / len(each))) for each in members]
    return Grouped(group, np.array(slopes) @ z + np.bincount(group, at_zero(tail.loss)) / counts)


def refine(program: Program, solver: Solver, near: Array, best: Array | None, bound: float) -> Outcome:
    """Close the gap from decisions `near` the optimum, the `best` feasible ones so far, and a bound."""
    tails, reach = program.tails, reach_from(program, near)
    at, at_zero = program.losses.at(near), program.losses.at(np.zeros_like(near))
    groups = [_split(np.zeros(program.losses.count, np.intp), tail, at(tail.loss)) for tail in tails]
    least = np.inf if best is None else program.evaluate(best)[0]

    for _ in range(_MOST_ROUNDS):
        z = cp.Variable(len(near))
        grouped = [_grouped(t, g, at_zero, z) for t, g in zip(tails, groups, strict=True)]
        lp = ScenarioLP(program, z, grouped, [z <= reach], solver)
        if (found := lp.minimise()) is None:
            if best is None:
                return lp.explain(reach)
            break
        trial, relaxed = found
        objective, excess = program.evaluate(trial)
        if excess <= FEASIBLE and objective < least:
            best, least = trial, objective
        if best is not None and relative_gap(least, relaxed) <= solver.gap:
            if best.max() > reach / 2:  # the box decided this, not the problem
                reach = reach_from(program, best)
                continue
            bound = max(bound, lower_bound(program, lp.cuts(), reach, solver))
            if relative_gap(least, bound) <= solver.gap:
                return Outcome("optimal", best, bound, prices=lp.prices())

        at, rows = program.losses.at(trial), sum(group.max() for group in groups)
        for k, tail in enumerate(tails):
            if k < len(program.costs) or tail.value(at(tail.loss)) > FEASIBLE / 10:
                groups[k] = _split(groups[k], tail, at(tail.loss), lp.edges[k])
        if sum(group.max() for group in groups) == rows:  # exact, to the solver's accuracy
            best = trial if best is None else best
            bound = max(bound, lower_bound(program, lp.cuts(), reach, solver))
            break

    if best is None:
        return Outcome("failed", message=f"no feasible point was reached in {_MOST_ROUNDS} rounds")
    return Outcome("local", best, bound)
