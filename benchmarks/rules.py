"""Four sets of ERISA rules at 11 blends, on 10,000 scenarios of 30 years, against a plain loop over scenarios.

Both sides are timed from the same scenarios and cash flows, and value each current liability once. The exit status
is 1 if a target is missed.
"""

import sys
from collections import deque
from pathlib import Path
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

import fundopt
from fundopt.policies.clips import Clips
from fundopt.policies.problem import Problem
from fundopt.policies.rules.rule import RulePolicy
from fundopt.policies.simulator import simulate

import plain_erisa
from measuring import MACHINE, report

STUDY, SAMPLE = Path(__file__).parents[1] / "models" / "erisa.toml", 100


def main() -> int:
    study = fundopt.load_study(STUDY)
    economy = study.scenarios.economy(study.liabilities.linked)
    flows, paths, years = economy.world.flows, economy.fit.paths, economy.years
    problem = Problem(
        study.plan.assets, flows.today.project(years), flows.today.curve.discount(years), economy.assets, 0, 0.95, True
    )

    def closing_assets(rule, paths):
        policy = RulePolicy(
            rule.formulas(problem, flows)({"blend": rule.blend}),
            {},
            np.array([0.6, 0.4]),
            Clips.of(study.constraints, years),
        )
        return deque(simulate(problem, policy, paths, top_up=True), maxlen=1)[0].assets

    with threadpool_limits(1):
        closing_assets(study.policies[0], economy.fit.block(2))  # loads the compiled code
        started = perf_counter()
        ours = np.array([closing_assets(rule, paths)[:SAMPLE] for rule in study.policies])
        seconds = perf_counter() - started
        started = perf_counter()
        plan, current, returns = plain_erisa.inputs(flows.today, paths, SAMPLE)
        scenarios = list(zip(current, returns, strict=True))
        plain = [
            [plain_erisa.run(plan, *each, rule.proposal, rule.blend)[1] for each in scenarios]
            for rule in study.policies
        ]
        loop = (perf_counter() - started) * economy.fit.count / SAMPLE

    print(
        f"{MACHINE}\n{len(study.policies)} policies x {economy.fit.count:,} scenarios x {years} years: {seconds:.2f} s"
    )
    print(f"the plain loop, scaled from {SAMPLE} scenarios: {loop:.0f} s, {loop / seconds:.0f} times as long")
    difference = 1e6 * np.abs(ours / plain - 1).max()
    return report(
        [
            ("difference from the loop, parts per million", difference, 1),
            ("the simulator / the plain loop", seconds / loop, 1 / 50),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
