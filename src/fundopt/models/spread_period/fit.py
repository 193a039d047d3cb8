"""Solving the program of the spread period, and the closed form that certifies its answer."""

import numpy as np

from fundopt.models.spread_period.program import Goal, SpreadProgram
from fundopt.simulation.spread_period import StationaryPlan
from fundopt.solving.settings import Solver
from fundopt.solving.solve import solve

_PASSES = 3  # each is scaled by the answer of the last


def stable_share(plan: StationaryPlan) -> float:
    """Give a share that is well inside those at which the plan is stable. There must be some."""
    least = 1 - np.sqrt(1 / plan.square - plan.share_sd**2)
    return float(min(max(2 * least, least + 1e-3, 1e-3), (1 + least) / 2))


def best_share(plan: StationaryPlan, goal: Goal, solver: Solver) -> float | None:
    """Give the share that is best for a goal, or None if the solver gives none."""
    if goal.weight == 1 and Goal(0).value(plan, 1) <= goal.most_contribution:
        return 1.0  # the fund is steadiest there, but too flatly for a solver to say
    if not (goal.weight or plan.share_sd) and plan.margin(0) >= 0 and Goal(1).value(plan, 0) <= goal.most_fund:
        return 0.0  # so is the contribution here, where a deficit shrinks by itself
    near, share = stable_share(plan), None
    for _ in range(_PASSES):
        program = SpreadProgram(plan, goal, near)
        if solve(program.problem, solver) != "solved" or plan.margin(program.solved_share()) <= 0:
            break
        share = program.solved_share()
        near = max(share, 1e-6)
    return share


def lower_bound(plan: StationaryPlan, weight: float) -> float:
    """Give the least objective with no limits, from the root of its derivative."""
    y, a = plan.square, 1 - weight
    b = a * plan.share_sd**2 + weight
    roots = np.roots([a * y, a * plan.margin(0) + b * y, -b * y]).real
    return min(Goal(weight).value(plan, k) for k in [0.0, 1.0, *roots.clip(0, 1)])
