"""The spread period as a cone program in the share k of the deficit that is paid each year.

    Var(F) = c / D(k),    Var(C) = c (k^2 + s^2) / D(k),    D(k) = 1 - y ((1 - k)^2 + s^2),  which is concave.

The constant c is left out, and k and D are scaled to about 1, or a flat objective would blur the period.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fundopt.simulation.spread_period import StationaryPlan
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

_PASSES = 3  # each is scaled by the answer of the last


class Goal(NamedTuple):
    """Minimise (1 - weight) Var(C) + weight Var(F), with each at most its limit. The variances are over c."""

    weight: float
    most_fund: float = np.inf
    most_contribution: float = np.inf

    def value(self, plan: StationaryPlan, share: float) -> float:
        margin = plan.margin(share)
        return ((1 - self.weight) * (share**2 + plan.share_sd**2) + self.weight) / margin if margin > 0 else np.inf


def _solved_near(plan: StationaryPlan, goal: Goal, near: float, solver: Solver) -> float | None:
    y, s, unit = plan.square, plan.share_sd, plan.margin(near)
    x, margin = cp.Variable(nonneg=True), cp.Variable()
    size = np.hypot(near, s)
    fund, contribution = cp.inv_pos(margin), cp.quad_over_lin(cp.hstack([x * near / size, s / size]), margin)
    constraints = [x <= 1 / near, margin <= (plan.margin(0) + 2 * y * near * x - y * near**2 * cp.square(x)) / unit]
    if goal.most_fund < np.inf:
        constraints.append(fund <= goal.most_fund * unit)
    if goal.most_contribution < np.inf:
        constraints.append(contribution <= goal.most_contribution * unit / size**2)
    weights = np.array([(1 - goal.weight) * size**2, goal.weight])
    objective = (weights[0] * contribution + weights[1] * fund) / weights.sum()
    if solve(cp.Problem(cp.Minimize(objective), constraints), solver) != "solved" or x.value is None:
        return None
    return float(np.clip(near * x.value, 0, 1))


def best_share(plan: StationaryPlan, goal: Goal, solver: Solver) -> float | None:
    """None if the solver gives none. The plan must be stable at some share."""
    if goal.weight == 1 and Goal(0).value(plan, 1) <= goal.most_contribution:
        return 1.0  # the fund is steadiest there, but too flatly for a solver to say
    if not (goal.weight or plan.share_sd) and plan.margin(0) >= 0 and Goal(1).value(plan, 0) <= goal.most_fund:
        return 0.0  # so is the contribution here, where a deficit shrinks by itself
    least = 1 - np.sqrt(1 / plan.square - plan.share_sd**2)
    near, share = min(max(2 * least, least + 1e-3, 1e-3), (1 + least) / 2), None
    for _ in range(_PASSES):
        if (found := _solved_near(plan, goal, near, solver)) is None or plan.margin(found) <= 0:
            break
        share, near = found, max(found, 1e-6)
    return share


def lower_bound(plan: StationaryPlan, weight: float) -> float:
    """The least objective with no limits, from the root of its derivative. It certifies the solver's answer."""
    y, a = plan.square, 1 - weight
    b = a * plan.share_sd**2 + weight
    roots = np.roots([a * y, a * plan.margin(0) + b * y, -b * y]).real
    return min(Goal(weight).value(plan, k) for k in [0.0, 1.0, *roots.clip(0, 1)])
