"""The textbook formulation of a schedule: one LP, with a variable for each scenario and year."""

import cvxpy as cp
import numpy as np

from fundopt.models.schedule.losses import Loss
from fundopt.models.schedule.model import ScheduleModel
from fundopt.scenarios.sample import Paths
from fundopt.solving.bound import lower_bound, reach_from
from fundopt.solving.program import Outcome, Program
from fundopt.solving.scenario_lp import Grouped, ScenarioLP
from fundopt.solving.settings import Solver


def minimise_direct(model: ScheduleModel, program: Program, paths: Paths, solver: Solver) -> Outcome:
    returns, surprises = paths.returns, model.surprises(paths)
    count, years, _ = returns.shape
    z = cp.Variable(len(program.price))
    decisions = cp.reshape(z, (years, 1 + len(model.chosen)), order="C")
    assets = cp.Variable((years + 1, count))

    roll_forward = [assets[0] == model.opening]
    for t in range(years):
        rest = returns[:, t] @ model.remainder
        outgo = model.outgo[t] + (surprises.outgo[t] if surprises else 0)
        closing = cp.multiply(1 + rest, assets[t] + decisions[t, 0] - outgo)
        if len(model.chosen):
            closing += (returns[:, t, model.chosen] - rest[:, None]) @ decisions[t, 1:]
        roll_forward.append(assets[t + 1] == closing)

    losses = [
        loss.scale * assets[loss.year] + loss.slope @ z + loss.constant + (surprises.of(loss) if surprises else 0)
        for loss in model.loss_terms
        if isinstance(loss, Loss)
    ]
    each_alone = [Grouped(np.arange(count), losses[tail.loss]) for tail in program.tails]
    lp = ScenarioLP(program, z, each_alone, roll_forward, solver)
    if (found := lp.minimise()) is None:
        return lp.explain(program.reach)
    bound = lower_bound(program, lp.cuts(), reach_from(program, found[0]), solver)
    return Outcome("optimal", found[0], bound, prices=lp.prices())
