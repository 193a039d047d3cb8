"""The small dense problems of the fast method. That behind each step is the QP

minimise    gradient @ step + step @ hessian @ step / 2 + PENALTY * sum(excess) + |excess|^2 / 2
subject to  limits + jacobian @ step <= excess;  excess >= 0;  z + step keeps the linear limits

They go straight to DAQP (Arnström, Bemporad and Axehill 2022), which takes microseconds where cvxpy takes milliseconds.
The study's own solver gets those that DAQP fails on, and those with an analyst's extras.
"""

from typing import NamedTuple

import cvxpy as cp
import daqp
import numpy as np

from fundopt.arrays import Array
from fundopt.solving.fast.program import ROW_TOLERANCE, LinearLimits
from fundopt.solving.formulation import duals_of
from fundopt.solving.settings import PENALTY, Solver
from fundopt.solving.solve import clocked, solve, takes

_NO_BOUND = 1e30  # as DAQP writes it
_SOLVED = 1  # DAQP's exit flag


class Answer(NamedTuple):
    x: Array
    duals: Array


class SmallProblem(NamedTuple):
    """Minimise linear_cost @ x + x @ hessian @ x / 2, subject to rows @ x <= bounds and lower <= x <= upper."""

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
