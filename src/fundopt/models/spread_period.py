"""The spread period as a cvxpy program, in the share k of the deficit that is paid each year.

    minimise    (1 - lambda) Var(C) + lambda Var(F)
    where       Var(F) = c / D,    Var(C) = c (k^2 + s^2) / D,    D <= 1 - y ((1 - k)^2 + s^2)
    subject to  0 <= k <= 1;  any limit on either variance

y is the mean square of a year's growth, s the deviation of the share, and c the variance of the growth over its mean
squared. D is the margin of stability. k and D are scaled by their values at a share that is `near` the answer, or a
flat objective would leave the period inexact.
"""

import cvxpy as cp
import numpy as np

from fundopt.models.convex import ConvexProgram
from fundopt.plan.labels import Key, Kind, Label
from fundopt.simulation.spread_period import Criterion, StationaryPlan
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

MAX_FUNDED_SD = Label(Key(Kind.OTHER, ("max_funded_sd",)), 0)
MAX_CONTRIBUTION_SD = Label(Key(Kind.OTHER, ("max_contribution_sd",)), 0)


class SpreadProgram(ConvexProgram):
    """The cone program of a spread period.

    The plan has no money, so `unit` is a variance, in liabilities squared. Its expressions are these.

    share                   k
    fund_variance           Var(F), which is convex
    contribution_variance   Var(C), which is convex
    """

    def __init__(self, plan: StationaryPlan, criterion: Criterion, near: float) -> None:
        y, s, scale = plan.square, plan.share_sd, plan.objective(criterion.lambda_, near)
        super().__init__(scale * plan.relative_variance, variable_bound=np.inf)
        self.lambda_.value = criterion.lambda_
        formulation = self.formulation

        self.share = near * cp.Variable(name="share", nonneg=True)
        margin = cp.Variable(name="margin")  # D, over its value at `near`
        # This is 1 - y ((1 - k)^2 + s^2) multiplied out, which keeps its digits where k is small.
        most_margin = plan.margin(0) + 2 * y * self.share - y * near**2 * cp.square(self.share / near)
        formulation.define("share", self.share <= 1)
        formulation.define("dynamics", margin <= most_margin / plan.margin(near))

        # Each variance is first taken over its value at `near`.
        fund_near, contribution_near = plan.objective(1, near), plan.objective(0, near)
        most_fund, most_contribution = criterion.relative_limits(plan)
        fund = cp.inv_pos(margin)
        contribution = cp.quad_over_lin(cp.hstack([self.share, s]) / np.hypot(near, s), margin)
        if most_fund < np.inf:
            formulation.require(MAX_FUNDED_SD, fund <= most_fund / fund_near)
        if most_contribution < np.inf:
            formulation.require(MAX_CONTRIBUTION_SD, contribution <= most_contribution / contribution_near)

        self.fund_variance = fund_near / scale * fund
        self.contribution_variance = contribution_near / scale * contribution
        # The objective takes a variable above each variance, or (1 - lambda) times it would not be DCP.
        at_0 = contribution_near / scale * formulation.maximum("contribution_variance", contribution)
        at_1 = fund_near / scale * formulation.maximum("fund_variance", fund)
        self._optimise(cp.Minimize, [at_0, at_1], decisions=self.share)

    def solved_share(self) -> float:
        return float(np.clip(self.decisions(), 0, 1))


_PASSES = 3  # each is scaled by the answer of the last


def stable_share(plan: StationaryPlan) -> float:
    least = 1 - np.sqrt(1 / plan.square - plan.share_sd**2)  # where the margin D is 0
    clear_of_least = max(2 * least, least + 1e-3, 1e-3)
    return float(min(clear_of_least, (1 + least) / 2))


def best_share(plan: StationaryPlan, criterion: Criterion, solver: Solver) -> float | None:
    most_fund, most_contribution = criterion.relative_limits(plan)
    if criterion.lambda_ == 1 and plan.objective(0, share=1) <= most_contribution:
        return 1.0  # the fund is steadiest there, but too flatly for a solver to say
    if (
        criterion.lambda_ == 0
        and plan.share_sd == 0
        and plan.margin(0) >= 0
        and plan.objective(1, share=0) <= most_fund
    ):
        return 0.0  # so is the contribution here, where a deficit shrinks by itself
    near, share = stable_share(plan), None
    for _ in range(_PASSES):
        program = SpreadProgram(plan, criterion, near)
        if solve(program.problem, solver) != "solved" or plan.margin(program.solved_share()) <= 0:
            break
        share = program.solved_share()
        near = max(share, 1e-6)
    return share


def lower_bound(plan: StationaryPlan, lambda_: float) -> float:
    """Give the least objective over c with no limits, from the roots of its derivative.

    The objective is (a k^2 + b) / D(k), whose derivative is 0 where a y k^2 + (a D(0) + b y) k - b y = 0.
    """
    y, a = plan.square, 1 - lambda_
    b = a * plan.share_sd**2 + lambda_
    roots = np.roots([a * y, a * plan.margin(0) + b * y, -b * y]).real
    return min(plan.objective(lambda_, k) for k in [0.0, 1.0, *roots.clip(0, 1)])
