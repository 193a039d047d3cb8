"""The fast method's certificates: a lower bound on a program's optimum, or a proof that it has no solution.

Weights between 0 and 1 / size that add up to 1 never give more than the tail's mean. So a set of weights for each tail
turns the program into a small LP that is a relaxation of it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.arrays import Array
from fundopt.plan.labels import Label
from fundopt.solving.bound import BOUND_FACTOR, dual_bound, lower_bound_of
from fundopt.solving.fast.program import LinearLimits, LossesAt, Program
from fundopt.solving.fast.small import SmallProblem, answer_of
from fundopt.solving.fast.smoothing import Band
from fundopt.solving.settings import Solver


def _valid_weights(band: Band) -> Array:
    """Give a band's weights with their rounding taken out, so that each is from 0 to 1 / size and they add up to 1."""
    most = 1 / band.tail.size
    weights = band.weights.clip(0, most)
    total = float(weights.sum())
    if total >= 1:
        return weights / total
    if band.tail.positive:  # the rest of the weight lies on zero
        return weights
    room = most - weights
    return weights + room * (1 - total) / max(float(room.sum()), 1 - total)


def variable_bound_near(program: Program, z: Array) -> float:
    """Give the range of decisions that a certificate near z covers."""
    return max(program.variable_bound, BOUND_FACTOR * float(np.abs(z).max()))


class Cuts(NamedTuple):
    """A cutting plane for each tail: row k of slopes @ z + intercepts is never above the program's k-th tail."""

    program: Program
    slopes: Array  # (tails, decisions)
    intercepts: Array  # (tails,)
    variable_bound: float

    @classmethod
    def of(cls, program: Program, z: Array, losses: LossesAt, bands: Sequence[Band]) -> "Cuts":
        """Give the cuts at z, from the losses and each tail's band there."""
        slopes, intercepts = np.zeros((len(bands), len(z))), np.zeros(len(bands))
        for k, band in enumerate(bands):
            weights = _valid_weights(band)
            slopes[k] = band.gradient(losses, weights)
            intercepts[k] = weights @ band.losses - slopes[k] @ z
        return cls(program, slopes, intercepts, variable_bound_near(program, z))

    def _limits(self) -> LinearLimits:
        """Give the cuts of the program's limits, and then its linear limits."""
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
        """Give a lower bound on the program's optimum, which is -inf if no solver finds duals."""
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
                return constant + lower_bound_of(problem, self.variable_bound)
        return constant + dual_bound(
            linear_cost=lp.linear_cost,
            rows=lp.rows,
            bounds=lp.bounds,
            duals=answer.duals,
            lower=lp.lower,
            upper=lp.upper,
        )

    def conflict(self, solver: Solver) -> tuple[Label, ...]:
        """Give the constraints that cannot hold together, or none if the cuts give no proof."""
        return self._limits().least_violation(self.variable_bound, solver).conflict
