"""Four sets of ERISA rules at 11 blends, on 10,000 scenarios of 30 years, against a plain loop over scenarios.

Both sides are timed from the same scenarios and cash flows, and value each current liability once.
"""

from collections import deque
from collections.abc import Iterator
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from fundopt.plan.clips import ContributionClips
from fundopt.plan.problem import Problem
from fundopt.simulation.simulator import simulate

import plain_erisa
from measuring import Figure, example


def figures(quick: bool) -> Iterator[Figure]:
    study, sample = example("erisa"), 3 if quick else 100
    economy = study.scenarios.economy(study.liabilities.linked)
    flows, paths, years = economy.world.flows, economy.fit.paths, economy.years
    problem = Problem(
        study.plan.assets, flows.today.project(years), flows.today.curve.discount(years), economy.assets, 0, 0.95, True
    )

    def closing_assets(rule, paths):
        clips = ContributionClips.of(study.constraints, years).stated()
        policy = rule.as_stated(problem, rule.valued(problem, flows)).under(clips)
        return deque(simulate(problem, policy, paths, top_up=True), maxlen=1)[0].closing.assets

    with threadpool_limits(1):
        started = perf_counter()
        ours = np.array([closing_assets(rule, paths)[:sample] for rule in study.policies])
        seconds = perf_counter() - started
        started = perf_counter()
        plan, current, returns = plain_erisa.inputs(flows.today, paths, sample)
        scenarios = list(zip(current, returns, strict=True))
        plain = [
            [plain_erisa.run(plan, *each, rule.proposal, rule.blend)[1] for each in scenarios]
            for rule in study.policies
        ]
        loop = (perf_counter() - started) * economy.fit.count / sample

    yield Figure("44 ERISA policies, 10,000 scenarios x 30 years: seconds", seconds)
    yield Figure("That / a plain loop, timed on 100", seconds / loop, 1 / 50)
    yield Figure("Difference from the loop", np.abs(ours / plain - 1).max(), 1e-6, timed=False)
