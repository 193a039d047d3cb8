"""A program with tail terms as plain data, the outcome of solving one, and the small dense problems on the way.

    minimise    constant + linear_cost @ z + z @ curvature @ z + sum of coefficient * tail(z) over `costs`
    subject to  tail(z) <= 0 for each of `limits`;  rows @ z <= bounds;  z >= lower

Each tail is a statistic of one loss across the scenarios, and each loss is affine in z, or the
largest of some that are. Callers scale money so that z and the losses are of order 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import cvxpy as cp
import daqp
import numpy as np

from fundopt.arrays import Array, Indices, Mask
from fundopt.findings import Finding
from fundopt.plan.labels import Label
from fundopt.risk.tails import tail_edge, tail_mean
from fundopt.solving.extras import Extras
from fundopt.solving.formulation import Formulation, Violation, duals_of, least_violation
from fundopt.solving.settings import FEASIBLE, PENALTY, Solver, Status
from fundopt.solving.solve import clocked, solve, takes

ROW_TOLERANCE = 1e-6  # decisions within this of a linear limit are on it


class LossesAt(Protocol):
    """A program's losses under given decisions. Each loss is known by its number."""

    def __call__(self, loss: int) -> Array:
        """Give a loss's values, (scenarios,)."""

    def gradients(self, loss: int, scenarios: Indices) -> Array:
        """Give a loss's gradient in each of the scenarios, which are in rising order, (scenarios, decisions)."""

    def weighted_gradient(self, loss: int, scenarios: Indices, weights: Array) -> Array:
        """Give `weights @ gradients(loss, scenarios)`, (decisions,), without forming the whole matrix."""


class Losses(Protocol):
    """A program's losses in one sample of scenarios, as functions of the decisions."""

    @property
    def count(self) -> int:
        """The number of scenarios in the sample."""

    def masses(self, loss: int) -> Array | None:
        """Give how many scenarios each counts as in a loss, with a mean of 1, or None if they are equally likely."""

    def at(self, z: Array) -> LossesAt:
        """Give the losses under decisions z."""


@dataclass(frozen=True)
class Tail:
    """The mean of the worst `size` values of a loss, or of its positive part; or else the `quantile` at their edge."""

    loss: int  # its number
    size: float  # in scenarios, and not always whole
    positive: bool = False
    quantile: bool = False
    hinge: int | None = None  # the number of a second loss, whose positive part each scenario adds to the first
    masses: Array | None = field(default=None, compare=False, repr=False)  # by which they count in `size`; see `Losses`

    def masses_of(self, scenarios: Indices | slice = slice(None)) -> Array | None:
        return None if self.masses is None else self.masses[scenarios]

    def weighed(self, values: Array, scenarios: Indices | slice = slice(None)) -> Array:
        """Give the values of some scenarios, each times its mass."""
        return values if self.masses is None else values * self.masses[scenarios]

    def losses_in(self, losses: LossesAt) -> Array:
        if self.hinge is None:
            return losses(self.loss)
        return losses(self.loss) + np.maximum(losses(self.hinge), 0)

    def value(self, losses: Array, scenarios: Indices | slice = slice(None)) -> float:
        """The losses may be those of only some scenarios, if these have all of the tail."""
        masses = self.masses_of(scenarios)
        if self.quantile:
            return tail_edge(losses, self.size, masses)
        return tail_mean(np.maximum(losses, 0) if self.positive else losses, self.size, masses)

    def is_plain_mean(self, count: int) -> bool:
        return self.size >= count and not self.positive and self.hinge is None


@dataclass(frozen=True)
class LinearLimits:
    """rows @ z <= bounds and z >= lower; and the constraints of any `extras`, which no scenario touches either."""

    rows: Array  # (rows, decisions)
    bounds: Array  # (rows,)
    labels: tuple[Label, ...]  # of the rows
    lower: Array  # (decisions,)
    extras: Extras | None = None

    @cached_property
    def has_slope(self) -> Mask:
        return np.asarray(self.rows.any(axis=1))

    def excess(self, z: Array) -> float:
        on_rows = float((self.rows @ z - self.bounds).max(initial=0.0))
        return max(on_rows, self.extras.excess(z)) if self.extras else on_rows

    def formulated(self, variable_bound: float) -> tuple[cp.Variable, Formulation]:
        z = cp.Variable(len(self.lower), bounds=[self.lower, variable_bound])
        formulation = Formulation(variable_bound)
        if self.labels:
            formulation.require_rows(self.labels, self.rows @ z <= self.bounds)
        if self.extras:
            formulation.require_extras(self.extras, z)
        return z, formulation

    def least_violation(self, variable_bound: float, solver: Solver) -> Violation:
        if self.excess(self.lower) <= 0:
            return Violation(-FEASIBLE)
        _, formulation = self.formulated(variable_bound)
        return least_violation(formulation, solver)


class Evaluation(NamedTuple):
    objective: float
    excess: float  # the most by which a constraint is missed


@dataclass(frozen=True)
class Program:
    losses: Losses
    linear_cost: Array  # (decisions,)
    costs: tuple[Tail, ...]
    cost_coefficients: Array  # of `costs`; none is negative
    limits: tuple[Tail, ...]
    labels: tuple[Label, ...]  # of `limits`
    linear: LinearLimits
    variable_bound: float  # far above any sensible decision; see `solving.formulation`
    constant: float = 0.0
    curvature: Array | None = None  # positive semidefinite, (decisions, decisions)
    penalty_weight: float = 1.0  # of the penalty of any extras

    @property
    def tails(self) -> tuple[Tail, ...]:
        return self.costs + self.limits

    def split(self, by_tail: Array) -> tuple[Array, Array]:
        return by_tail[: len(self.costs)], by_tail[len(self.costs) :]

    @property
    def penalty(self) -> cp.Expression | float:
        return self.penalty_weight * self.linear.extras.penalty if self.linear.extras and self.penalty_weight else 0.0

    def penalty_at(self, z: Array) -> float:
        return self.penalty_weight * self.linear.extras.value(z) if self.linear.extras and self.penalty_weight else 0.0

    def tangent_at(self, z: Array) -> Self:
        """Give the relaxation whose quadratic term is replaced by its tangent at z."""
        if self.curvature is None:
            return self
        half_slope = self.curvature @ z
        constant = self.constant - float(half_slope @ z)
        return replace(self, linear_cost=self.linear_cost + 2 * half_slope, constant=constant, curvature=None)

    def objective(self, z: Array, costs: Array) -> float:
        tangent = self.tangent_at(z)
        certain_cost = tangent.constant + float(tangent.linear_cost @ z) + self.penalty_at(z)
        return certain_cost + float(self.cost_coefficients @ costs)

    def evaluate(self, z: Array, losses: LossesAt | None = None) -> Evaluation:
        losses = losses or self.losses.at(z)
        return self.evaluate_from_tails(z, [tail.value(tail.losses_in(losses)) for tail in self.tails])

    def evaluate_from_tails(self, z: Array, tails: Sequence[float]) -> Evaluation:
        costs, limits = self.split(np.array(tails))
        return Evaluation(self.objective(z, costs), excess=max([self.linear.excess(z), *limits.tolist()]))


@dataclass
class Incumbent:
    z: Array | None = None
    objective: float = np.inf

    def offer(self, z: Array, evaluation: Evaluation) -> None:
        if evaluation.excess <= FEASIBLE and evaluation.objective < self.objective:
            self.z, self.objective = z, evaluation.objective


@dataclass(frozen=True)
class Outcome:
    """What a method found. `bound` is a lower bound on the optimum, where there is one."""

    status: Status
    z: Array | None = None
    objective: float = np.nan  # as the method works it out
    bound: float | None = None
    conflict: tuple[Label, ...] = ()  # the constraints that cannot hold together
    findings: tuple[Finding, ...] = ()
    multipliers: Array | None = field(default=None, repr=False)  # of `limits`, to start a neighbour
    duals: dict[Label, float] = field(default_factory=dict)  # of the constraints that bind

    @classmethod
    def failed(cls, code: str, message: str) -> Self:
        return cls("failed", findings=(Finding(code, message),))

    @classmethod
    def unsolved(cls, formulation: Formulation, solver: Solver) -> Self:
        conflict = least_violation(formulation, solver).conflict
        if conflict:
            return cls("infeasible", conflict=conflict)
        return cls.failed("no_answer", solver.no_answer)


_NO_BOUND = 1e30  # as DAQP writes it
_SOLVED = 1  # DAQP's exit flag


class Answer(NamedTuple):
    x: Array
    duals: Array


class SmallProblem(NamedTuple):
    """Minimise linear_cost @ x + x @ hessian @ x / 2, subject to rows @ x <= bounds and lower <= x <= upper.

    DAQP (Arnström, Bemporad and Axehill 2022) takes microseconds where cvxpy takes milliseconds. The study's own solver
    gets the problems that DAQP fails on, and those with an analyst's extras.
    """

    hessian: Array | None  # positive definite; None for an LP
    linear_cost: Array
    rows: Array
    bounds: Array
    lower: Array
    upper: Array

    def by_daqp(self) -> Answer | None:
        # DAQP takes the bounds on x and then those on the rows, and gives its duals in that order.
        most = np.concatenate([np.minimum(self.upper, _NO_BOUND), self.bounds])
        least = np.concatenate([self.lower, np.full(len(self.bounds), -_NO_BOUND)])
        iterations = 20 * len(most) + 200
        with clocked():
            x, _, flag, details = daqp.solve(
                self.hessian, self.linear_cost, self.rows, most, least, primal_tol=1e-10, iter_limit=iterations
            )
        if flag != _SOLVED or not np.isfinite(x).all():
            return None
        return Answer(x, np.maximum(details["lam"][len(x) :], 0))

    def in_cvxpy(self, x: cp.Variable) -> cp.Problem:
        """Give the problem in the variable x. Its first constraint is the rows."""
        objective = self.linear_cost @ x
        if self.hessian is not None:
            objective += cp.quad_form(x, self.hessian / 2, assume_PSD=True)
        constraints = [self.rows @ x <= self.bounds, x >= self.lower]
        capped = np.flatnonzero(np.isfinite(self.upper))
        if len(capped):
            constraints.append(x[capped] <= self.upper[capped])
        return cp.Problem(cp.Minimize(objective), constraints)


def answer_of(problem: cp.Problem, x: cp.Variable, solver: Solver) -> Answer | None:
    if solve(problem, solver) != "solved" or not np.isfinite(np.asarray(x.value)).all():
        return None
    on_rows, *_ = problem.constraints
    return Answer(np.asarray(x.value), duals_of(on_rows))


_HIGHS_SCALE = 1e4  # HiGHS fails on a QP whose solution has values below about 1e-4


class Step(NamedTuple):
    change: Array
    limit_duals: Array
    row_duals: Array


class Quadratic(NamedTuple):
    """minimise gradient @ step + step @ hessian @ step / 2 + PENALTY * sum(excess) + |excess|^2 / 2
    subject to limits + jacobian @ step <= excess;  excess >= 0;  z + step keeps the linear limits
    """

    gradient: Array  # of the objective, (decisions,)
    hessian: Array  # of the Lagrangian, (decisions, decisions)
    limits: Array  # their values at z, (limits,)
    jacobian: Array  # of the limits, (limits, decisions)
    linear: LinearLimits
    z: Array
    penalty: cp.Expression | float  # that of any extras, which enters as it is

    def _problem(self) -> SmallProblem:
        """Lay the QP out in one variable, which has the step and then each limit's excess.

        The rows are the limits, and then the linear rows.
        """
        linear, decisions, limits = self.linear, len(self.z), len(self.limits)
        hessian = np.eye(decisions + limits)
        hessian[:decisions, :decisions] = self.hessian
        rows = np.zeros((limits + len(linear.rows), decisions + limits))
        rows[:limits, :decisions] = self.jacobian
        rows[:limits, decisions:] = -np.eye(limits)
        rows[limits:, :decisions] = linear.rows
        room = np.where(linear.has_slope, linear.bounds - linear.rows @ self.z, 1.0)  # no step moves the other rows
        return SmallProblem(
            hessian=hessian,
            linear_cost=np.concatenate([self.gradient, np.full(limits, PENALTY)]),
            rows=rows,
            bounds=np.concatenate([-self.limits, room]),
            lower=np.concatenate([linear.lower - self.z, np.zeros(limits)]),
            upper=np.full(decisions + limits, np.inf),
        )

    def _by_cvxpy(self, small: SmallProblem, solver: Solver, scale: float) -> Answer | None:
        """Solve the QP with any extras, by the study's solver. That sees the step times `scale`."""
        assert small.hessian is not None
        x = cp.Variable(len(small.linear_cost))
        scaled = small._replace(hessian=small.hessian / scale, bounds=scale * small.bounds, lower=scale * small.lower)
        problem = scaled.in_cvxpy(x)
        if self.linear.extras:
            constraints = self.linear.extras.constraints(self.z + x[: len(self.z)] / scale)
            problem += cp.Problem(cp.Minimize(scale * self.penalty), constraints)
        elif not takes(solver, problem):  # the step is then tried again with more damping
            return None
        answer = answer_of(problem, x, solver)
        return None if answer is None else Answer(answer.x / scale, answer.duals)

    def _step(self, answer: Answer | None) -> Step | None:
        if answer is None:
            return None
        change = np.maximum(answer.x[: len(self.z)], self.linear.lower - self.z)
        if self.linear.excess(self.z + change) > ROW_TOLERANCE:
            return None
        limits = len(self.limits)
        return Step(change, limit_duals=np.minimum(answer.duals[:limits], PENALTY), row_duals=answer.duals[limits:])

    def minimise(self, solver: Solver) -> Step | None:
        small = self._problem()
        step = None if self.linear.extras else self._step(small.by_daqp())
        for scale in (1.0, _HIGHS_SCALE):
            if step is None:
                step = self._step(self._by_cvxpy(small, solver, scale))
        return step
