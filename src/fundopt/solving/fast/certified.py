"""The fast method for a convex program: Newton steps, then a certificate.

Weights between 0 and mass / size that add up to 1 never give more than a tail's mean. So a set of weights for each
tail turns the program into a small LP that is a relaxation of it, which bounds the optimum or proves there is none.

Newton steps need a band with many scenarios in it. Small samples, tied scenarios and very small gaps leave too few.
Then `refine` gives the scenarios at each tail's edge a row each, and the rest share a few rows. A group that straddles
the edge is split, so the rounds must end.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.plan.labels import Label
from fundopt.risk.tails import tail_edge
from fundopt.solving.fast.newton import FEW_IN_BAND, Band, Newton, whole_tail
from fundopt.solving.fast.program import (
    Incumbent,
    LinearLimits,
    LossesAt,
    Outcome,
    Program,
    SmallProblem,
    Tail,
    answer_of,
)
from fundopt.solving.formulation import BOUND_FACTOR, dual_bound, lower_bound_of, value_of
from fundopt.solving.settings import FEASIBLE, PENALTY, Solver, relative_gap
from fundopt.solving.solve import solve


def _valid_weights(band: Band) -> Array:
    """Give a band's weights with their rounding taken out: each is from 0 to mass / size, and they add up to 1."""
    most = band.tail.weighed(np.full(len(band.scenarios), 1 / band.tail.size), band.scenarios)
    weights = band.weights.clip(0, most)
    total = float(weights.sum())
    if total >= 1:
        return weights / total
    if band.tail.positive:  # the rest of the weight lies on zero
        return weights
    room = most - weights
    return weights + room * (1 - total) / max(float(room.sum()), 1 - total)


def variable_bound_near(program: Program, z: Array) -> float:
    return max(program.variable_bound, BOUND_FACTOR * float(np.abs(z).max()))


class Cuts(NamedTuple):
    """A cutting plane for each tail: row k of slopes @ z + intercepts is never above the program's k-th tail."""

    program: Program
    slopes: Array  # (tails, decisions)
    intercepts: Array  # (tails,)
    variable_bound: float

    @classmethod
    def of(cls, program: Program, z: Array, losses: LossesAt, bands: Sequence[Band]) -> "Cuts":
        slopes, intercepts = np.zeros((len(bands), len(z))), np.zeros(len(bands))
        for k, band in enumerate(bands):
            weights = _valid_weights(band)
            slopes[k] = band.gradient(losses, weights)
            intercepts[k] = weights @ band.losses - slopes[k] @ z
        return cls(program.tangent_at(z), slopes, intercepts, variable_bound_near(program, z))

    def _limits(self) -> LinearLimits:
        linear = self.program.linear
        _, slopes = self.program.split(self.slopes)
        _, intercepts = self.program.split(self.intercepts)
        return replace(
            linear,
            rows=np.concatenate([slopes, linear.rows]),
            bounds=np.concatenate([-intercepts, linear.bounds]),
            labels=self.program.labels + linear.labels,
        )

    def _relaxation(self) -> tuple[SmallProblem, float]:
        """Give the LP and the constant in its objective.

        A cost that is a positive part gets a variable, after z, which is above both its cut and zero. Any other cost
        is replaced by its cut.
        """
        program, limits = self.program, self._limits()
        slopes, _ = program.split(self.slopes)
        intercepts, _ = program.split(self.intercepts)
        positive = np.flatnonzero([tail.positive for tail in program.costs])
        on_variables = program.cost_coefficients[positive]
        on_cuts = program.cost_coefficients.copy()
        on_cuts[positive] = 0

        decisions = len(program.linear_cost)
        rows = np.zeros((len(positive) + len(limits.rows), decisions + len(positive)))
        rows[:, :decisions] = np.concatenate([slopes[positive], limits.rows])
        rows[: len(positive), decisions:] = -np.eye(len(positive))
        steepness = np.abs(slopes[positive]).sum(axis=1)
        largest_cuts = self.variable_bound * steepness + np.abs(intercepts[positive])
        relaxation = SmallProblem(
            hessian=None,
            linear_cost=np.concatenate([program.linear_cost + on_cuts @ slopes, on_variables]),
            rows=rows,
            bounds=np.concatenate([-intercepts[positive], limits.bounds]),
            lower=np.concatenate([limits.lower, np.zeros(len(positive))]),
            upper=np.concatenate([np.full(decisions, self.variable_bound), largest_cuts]),
        )
        return relaxation, program.constant + float(on_cuts @ intercepts)

    def lower_bound(self, solver: Solver) -> float:
        lp, constant = self._relaxation()
        extras = self.program.linear.extras
        answer = None if extras else lp.by_daqp()
        if answer is None:
            x = cp.Variable(len(lp.linear_cost))
            problem = lp.in_cvxpy(x)
            if extras:
                problem += cp.Problem(cp.Minimize(self.program.penalty), extras.constraints(x))
            answer = answer_of(problem, x, solver)
            if answer is None:
                return -np.inf
            if extras:
                return constant + lower_bound_of(problem, self.variable_bound, solver)
        return constant + dual_bound(
            linear_cost=lp.linear_cost,
            rows=lp.rows,
            bounds=lp.bounds,
            duals=answer.duals,
            lower=lp.lower,
            upper=lp.upper,
        )

    def conflict(self, solver: Solver) -> tuple[Label, ...]:
        return self._limits().least_violation(self.variable_bound, solver).conflict


_MOST_ROUNDS = 100
_SINGLES = 8  # scenarios that get their own row, for each tail and round


def _split(grouping: Indices, tail: Tail, losses: LossesAt, lp_edge: float | None = None) -> Indices:
    """Give a finer grouping, in which no group straddles the true edge, the LP's, or the corner of a hinge.

    A grouping has the group of each scenario, numbered from 0. Those nearest the true edge get a group each.
    """
    values = tail.losses_in(losses)
    true_edge = tail_edge(np.maximum(values, 0) if tail.positive else values, tail.size, tail.masses)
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
    return sum(int(grouping.max()) + 1 for grouping in groupings)


def _mean_losses(loss: int, grouping: Indices, masses: Array, at_zero: LossesAt, z: cp.Variable) -> cp.Expression:
    """Give each group's mean loss as an affine function of z, (groups,). `at_zero` has the losses where z is 0."""
    counts, totals = np.bincount(grouping), np.bincount(grouping, masses)
    by_group = np.split(np.argsort(grouping, kind="stable"), np.cumsum(counts)[:-1])
    slopes = []
    for members, total in zip(by_group, totals, strict=True):
        slopes.append(at_zero.weighted_gradient(loss, members, masses[members] / total))
    intercepts = np.bincount(grouping, masses * at_zero(loss)) / totals
    return np.array(slopes) @ z + intercepts


class _GroupedLP:
    """The program with each group of scenarios standing for its mean loss, which is a relaxation of it."""

    def __init__(
        self, program: Program, groupings: Sequence[Indices], at_zero: LossesAt, variable_bound: float
    ) -> None:
        self._program, self._groupings = program, groupings
        self.z, self.formulation = program.linear.formulated(variable_bound)
        self._edges = [cp.Variable(nonneg=tail.positive) for tail in program.tails]
        count, tails = program.losses.count, []
        for tail, grouping, edge in zip(program.tails, groupings, self._edges, strict=True):
            masses = tail.weighed(np.ones(count))
            losses = _mean_losses(tail.loss, grouping, masses, at_zero, self.z)
            if tail.hinge is not None:
                hinge = _mean_losses(tail.hinge, grouping, masses, at_zero, self.z)
                losses = self.formulation.maximum("with_hinge", losses, losses + hinge)
            tails.append(self.formulation.cvar(losses, np.bincount(grouping, masses) / count, tail.size / count, edge))
        costs, limits = tails[: len(program.costs)], tails[len(program.costs) :]
        for label, limit in zip(program.labels, limits, strict=True):
            self.formulation.require(label, limit <= 0)
        certain_cost = program.linear_cost @ self.z + program.constant + program.penalty
        objective = certain_cost + program.cost_coefficients @ cp.hstack(costs)
        if program.curvature is not None:
            objective += cp.quad_form(self.z, program.curvature, assume_PSD=True)
        self.problem = cp.Problem(cp.Minimize(objective), self.formulation.all_constraints)

    def finer_groupings(self, losses: LossesAt) -> list[Indices]:
        finer = list(self._groupings)
        for k, tail in enumerate(self._program.tails):
            if k < len(self._program.costs) or tail.value(tail.losses_in(losses)) > FEASIBLE / 10:
                finer[k] = _split(finer[k], tail, losses, lp_edge=value_of(self._edges[k]))
        return finer


def refine(program: Program, solver: Solver, *, near: Array, feasible: Array | None, bound: float) -> Outcome:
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
            bound = max(bound, lower_bound_of(lp.problem, variable_bound, solver))
            if relative_gap(best.objective, bound) <= solver.gap:
                return Outcome("optimal", best.z, best.objective, bound, duals=lp.formulation.duals())

        finer = lp.finer_groupings(losses)
        if _group_count(finer) == _group_count(groupings):  # the LP is exact, to the solver's accuracy
            if best.z is None:
                best = Incumbent(z, evaluation.objective)
            bound = max(bound, lower_bound_of(lp.problem, variable_bound, solver))
            break
        groupings = finer

    if best.z is None:
        return Outcome.failed("unsettled", f"no feasible point was reached in {_MOST_ROUNDS} rounds")
    return Outcome("local", best.z, best.objective, bound)


_MOST_STEPS = 60
_NARROW, _NARROWER, _NARROWEST = 0.03, 0.01, 1e-3  # shares of a band's first width
_NEAR = 0.02  # from a step that promises less, bands with too much smoothing error are narrowed at once
_SMOOTHING_SHARE = 0.6  # of the gap that is allowed


def _most_inside(newton: Newton) -> int:
    return max(len(band.inside) for band in newton.bands)


def _narrow(newton: Newton, solver: Solver, anyway: bool = False) -> bool:
    allowed = _SMOOTHING_SHARE * solver.gap * newton.objective_scale
    return newton.narrow(newton.lagrangian_coefficients, allowed, anyway)


def minimise_certified(program: Program, solver: Solver, start: Array, multipliers: Array | None) -> Outcome:
    """Give the optimum to within `solver.gap`, or a proof that there is no feasible point.

    `start` and `multipliers` come from a neighbouring program; with no multipliers the start is cold. Whenever the
    steps promise little more, the bands give a lower bound, and are narrowed if it is too far off. If that does not
    close the gap, `refine` takes over.
    """
    if program.losses.count <= _SINGLES and program.tails[0].masses is not None:  # each gets a row, which is exact
        return refine(program, solver, near=start, feasible=None, bound=-np.inf)
    pieces = [whole_tail(term, tail, program.losses.count) for term, tail in enumerate(program.tails)]
    newton = Newton(program, pieces, solver, start, multipliers)
    best, bound = Incumbent(), -np.inf

    def offer_decisions() -> None:
        tails = [band.true_value() for band in newton.bands]
        best.offer(newton.z, program.evaluate_from_tails(newton.z, tails))

    offer_decisions()
    for _ in range(_MOST_STEPS):
        promised = newton.step()
        seems_infeasible = newton.multipliers.max(initial=0) > PENALTY * 0.9
        can_narrow = _most_inside(newton) > 4 * FEW_IN_BAND and newton.narrowing[0] > _NARROW
        if promised < _NEAR and not seems_infeasible and can_narrow and _narrow(newton, solver):
            continue
        if promised > (1e-2 if seems_infeasible else solver.gap / 10):
            continue

        offer_decisions()
        cuts = Cuts.of(program, newton.z, newton.losses, newton.bands)
        if best.z is not None:
            bound = max(bound, cuts.lower_bound(solver))
            if relative_gap(best.objective, bound) <= solver.gap:
                return Outcome(
                    "optimal", best.z, best.objective, bound, multipliers=newton.multipliers, duals=newton.duals
                )
        elif seems_infeasible:
            conflict = cuts.conflict(solver)
            if conflict:
                return Outcome("infeasible", conflict=conflict)

        _narrow(newton, solver, anyway=promised < solver.gap * 1e-4)
        narrowest = _NARROWER if _most_inside(newton) < FEW_IN_BAND else _NARROWEST
        if newton.narrowing[0] < narrowest:
            break

    refined = refine(program, solver, near=newton.z, feasible=best.z, bound=bound)
    return replace(refined, multipliers=newton.multipliers)
