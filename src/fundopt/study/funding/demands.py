"""Roughly how much memory each key of a funding study asks for."""

import math
from collections.abc import Iterator

from fundopt.errors import InputError
from fundopt.policies.choice import AnyPolicy
from fundopt.policies.fixed import Fixed
from fundopt.policies.ladder.policy import Ladder
from fundopt.policies.rules.rule import BaseRule
from fundopt.policies.schedule.policy import Schedule
from fundopt.policies.tree.policy import Tree
from fundopt.policies.triggers.policy import Triggers
from fundopt.run_log import Demand
from fundopt.scenarios.generator import Economy, RandomScenarios
from fundopt.study.funding.keys import FundingKeys
from fundopt.study.running.out_of_memory import scenarios_demand

# Bytes of memory, from peaks on Clarabel. All but the last are for each scenario, year and asset of a sample.
_FITTED = 30
_CALIBRATED = 20
_CHECKED = 8
_DIRECT = 1400  # for a schedule whose method is "direct"
_NODE = 1700  # for each node and asset of a tree

_MOST_CHECKED = 400_000_000  # bytes; a larger check is made a block at a time


def is_searched(policy: AnyPolicy, study: FundingKeys) -> bool:
    """Say whether a policy is a ladder, triggers, or a rule that leaves its mix, setting or a hedge to be tuned."""
    if isinstance(policy, BaseRule):
        if study.hedge and (policy.hedge is None or policy.hedge.rates is None):
            return True
        return policy.mix is None or (policy.SETTING is not None and getattr(policy, policy.SETTING) is None)
    return isinstance(policy, Ladder | Triggers)


def _calibrates(study: FundingKeys) -> bool:
    """Say whether the calibration sample is ever drawn for a policy other than a tree."""
    constraints = study.constraints
    if constraints.assurance or any(is_searched(policy, study) for policy in study.policies):
        return True
    if constraints.measure == "cvar" or all(isinstance(policy, Fixed | Tree) for policy in study.policies):
        return False
    has_floor = constraints.funded_floor is not None or study.frontier.funded_floor is not None
    return bool(has_floor or constraints.targets or constraints.weights or constraints.groups)


def _samples(study: FundingKeys, economy: Economy) -> Iterator[Demand]:
    """Give a demand for each of the three samples that the study's policies will hold in memory."""
    values = economy.years * len(economy.assets)
    trees = [policy for policy in study.policies if isinstance(policy, Tree)]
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


def _tree(tree: Tree, key: str, study: FundingKeys, economy: Economy) -> Iterator[Demand]:
    """Give the demand of a tree's program, under the key that sets its number of nodes."""
    assets = len(tree.assets or economy.assets)
    given = economy.world.source.tree
    if given:
        nodes = len(given.stage)
        yield Demand("scenarios.nodes", _NODE * nodes * assets, f"a tree of {nodes:,} nodes", "give a smaller one")
        return
    try:
        _, branches = tree.shape(economy.years, assets, [target.year for target in study.constraints.targets])
    except InputError:  # its fitter says what is wrong
        return
    nodes = sum(math.prod(branches[:stage]) for stage in range(len(branches) + 1))
    yield Demand(f"{key}.branches", _NODE * nodes * assets, f"branches of {list(branches)}", "lower them")


def demands(study: FundingKeys, economy: Economy) -> Iterator[Demand]:
    """Give a demand for each sample that will be held, and for each policy whose program is large."""
    if isinstance(study.scenarios, RandomScenarios):  # a file's scenarios count as its table
        yield from _samples(study, economy)
    for place, policy in enumerate(study.policies, start=1):
        if isinstance(policy, Tree):
            yield from _tree(policy, f"policy[{place}]", study, economy)
        elif isinstance(policy, Schedule) and policy.method == "direct":
            what = f'"direct" on {economy.fit.count:,} scenarios'
            yield Demand(f"policy[{place}].method", _DIRECT * math.prod(economy.fit.shape), what, 'set it to "fast"')
