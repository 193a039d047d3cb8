"""Roughly how much memory each key of a funding study asks for."""

from collections.abc import Iterator

from fundopt.run_log import Demand
from fundopt.scenarios.generator import Economy, RandomScenarios
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.running.out_of_memory import scenarios_demand

# Bytes of memory, from peaks on Clarabel. They are for each scenario, year and asset of a sample.
_FITTED = 30
_CALIBRATED = 20
_CHECKED = 8
_MOST_CHECKED = 400_000_000  # bytes; a larger check is made a block at a time


def _calibrates(study: FundingKeys) -> bool:
    """Say whether the calibration sample is ever drawn for a policy that is simulated."""
    if study.constraints.assurance or any(policy.is_searched(study) for policy in study.policies):
        return True
    return study.constraints.measure != "cvar" and any(policy.calibrates(study) for policy in study.policies)


def _samples(study: FundingKeys, economy: Economy) -> Iterator[Demand]:
    """Give a demand for each of the three samples that the study's policies will hold in memory."""
    values = economy.years * len(economy.assets)
    trees = [policy for policy in study.policies if not policy.IS_SIMULATED]
    simulates = len(trees) < len(study.policies)
    grows_tree = bool(trees) and economy.world.source.tree is None  # from the calibration sample, if there is one
    economies = 1 + len(study.constraints.views)  # a policy is fitted in each of them
    if simulates or (grows_tree and economy.calibration is None):
        yield scenarios_demand("scenarios.count", economy.fit.count, _FITTED * values * economies)
    if economy.calibration and (grows_tree or _calibrates(study)):
        count = economy.calibration.count
        yield scenarios_demand("scenarios.calibration_count", count, _CALIBRATED * values * economies)
    if economy.check and simulates and economy.check.count * _CHECKED * values <= _MOST_CHECKED:
        checks = 1 + min(len(study.all_views), 2)  # the views together keep about as much as two checks
        yield scenarios_demand("scenarios.check_count", economy.check.count, _CHECKED * values * checks)


def demands(study: FundingKeys, economy: Economy) -> Iterator[Demand]:
    """Give a demand for each sample that will be held, and for each policy whose program is large."""
    if isinstance(study.scenarios, RandomScenarios):  # a file's scenarios count as its table
        yield from _samples(study, economy)
    for place, policy in enumerate(study.policies, start=1):
        yield from policy.demands(f"policy[{place}]", study, economy)
