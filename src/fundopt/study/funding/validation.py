"""Refusals and warnings for keys that are each valid but do not suit one another, and the memory that they ask for."""

import json
from collections.abc import Sequence

import numpy as np

from fundopt.errors import InputError, under
from fundopt.plan.constraints import Requirements
from fundopt.plan.limits import CONTRIBUTION_RATE
from fundopt.plan.problem import Problem
from fundopt.policies.family import PolicyFamily
from fundopt.risk.tails import require_tail
from fundopt.run_log import warn
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import require_size
from fundopt.simulation.paths import Quantities, measures_by_key
from fundopt.study.funding.keys import FundingKeys
from fundopt.valuation.linked import LinkedFlows

_MOST_MEASURED = 100_000_000


def _smallest_chances(study: FundingKeys, cases: Sequence[Requirements]) -> dict[str, float]:
    chances = {"frontier.tail": 1 - study.frontier.tail}
    for key, measure in measures_by_key(study.frontier.objectives or (), cases[0].limits).items():
        chances[key] = min(statistic.chance for _, statistic in measure.addends)
    for requirements in cases:
        for requirement in requirements.uncertain:
            name = requirement.chance_key.name
            key = f"frontier.{name}" if getattr(study.frontier, name, None) else f"constraints.{name}"
            chances[key] = min(requirement.chance, chances.get(key, 1.0))
    return chances


def require_tails(study: FundingKeys, economy: Economy, cases: Sequence[Requirements]) -> None:
    """Refuse a chance that is too small for the samples to measure, and warn if there is no check to be had."""
    if any(policy.IS_SIMULATED for policy in study.policies):  # a tree uses neither sample
        for key, chance in _smallest_chances(study, cases).items():
            if chance == 1:  # a mean has no tail
                continue
            require_tail(economy.fit.count, chance, key, "to fit on")
            if economy.check:
                require_tail(economy.check.count, chance, key, "to check on")
        if economy.check is None and "check_count" not in study.scenarios.model_fields_set:
            warn("no scenarios are kept for the check, so the figures are those of the fit, which flatter a policy")


def require_room_for_measures(problem: Problem, economy: Economy, requirements: Requirements) -> None:
    """Refuse a check that is too large to keep each quantity that the study's own measures take of it."""
    quantities = len(Quantities(problem, requirements.limits))
    require_size(economy.judged.count, problem.years, quantities, _MOST_MEASURED, "scenarios.check_count", "quantities")


def require_yearly_returns(study: FundingKeys, economy: Economy) -> None:
    tree = economy.world.source.tree
    simulated = [policy for policy in study.policies if policy.IS_SIMULATED]
    if tree and simulated and np.diff(tree.ends).max() > 1:
        cause = f'a tree with stages of several years has no yearly returns, which policy "{simulated[0].name}" needs'
        raise InputError(cause, "scenarios.nodes")


def warn_of_contradiction(problem: Problem, cases: Sequence[Requirements]) -> None:
    """Warn if no contribution meets the limits, which is most often a slip in units. A sweep may do so on purpose."""
    low, high = problem.payable(cases[0].clips)
    if len(cases) == 1 and (low - high).max() > 1e-6 * problem.opening_liability:
        warn("the limits on contributions contradict each other; are they in the same units as the cash flows?")


def require_certain_limits(
    study: FundingKeys, problem: Problem, flows: LinkedFlows, requirements: Requirements
) -> None:
    """Refuse a limit on contributions that moves with the scenario, beside a tree.

    A tree is held to the expected payroll and normal cost, and meets no check that would say how often it is outside.
    """
    tree = next((policy for policy in study.policies if not policy.IS_SIMULATED), None)
    if tree is None:
        return
    if flows.follows_wages and any(row.key in CONTRIBUTION_RATE for row in requirements.contributions):
        key, moving = "constraints.contribution_rate", "payroll"
    elif flows.normal_cost_moves and study.constraints.contribution.min == "normal_cost":
        key, moving = "constraints.contribution.min", "normal cost"
    else:
        return
    low, high = problem.payable(requirements.clips)
    lines = []
    for end, amounts in (("min", low), ("max", high)):
        if np.isfinite(amounts).all():
            lines.append(f"contribution.{end} = [{', '.join(f'{amount:.6g}' for amount in amounts)}]")
    raise InputError(
        f'follows each scenario\'s {moving}, which the tree "{tree.name}" cannot; to hold it to the expected {moving}, '
        f"put {' and '.join(lines)} in its place",
        key,
    )


def warn_of_unchecked_trees(study: FundingKeys) -> None:
    for policy in study.policies:
        if not policy.IS_SIMULATED and (study.views or study.stresses):
            warn(f'policy "{policy.name}" decides only at the nodes of its tree, so it is in no view or stress')


def lacks_calibration(study: FundingKeys, economy: Economy) -> bool:
    """Say whether half of the scenarios to fit on must be set aside, to correct the chances that a fit promises.

    A file has no calibration sample of its own. One that holds nothing out is fitted on whole, as the study asks.
    """
    constraints = study.constraints
    if economy.calibration is not None:
        return False
    if constraints.assurance:
        return True
    if economy.world.source.counts is None or economy.check is None or constraints.measure != "probability":
        return False
    return any(policy.calibrates(study) for policy in study.policies)


def _chosen_from_data(policy: PolicyFamily, economy: Economy) -> list[str]:
    own, mixes = len(economy.world.source.assets), economy.world.funds.mixes
    places = policy.chooses_among(economy.assets)
    return [economy.assets[place] for place in places if place < own or place in mixes][:own]


def require_enough_history(study: FundingKeys, economy: Economy) -> None:
    """Refuse to pick a mix on a few past years. The check draws on the same years, so it cannot show the luck."""
    most = economy.world.source.most_chosen
    if most is None:
        return
    for place, policy in enumerate(study.policies, start=1):
        with under(f"policy[{place}]"):
            chosen = _chosen_from_data(policy, economy)
        if len(chosen) > most:
            raise InputError(
                f'is too short for policy "{policy.name}" to choose among {len(chosen)} of its assets: the fit would '
                "pick a mix that was safe by luck, and be checked on the same years. Use a longer history or stated "
                f"moments, or keep that policy to {most} of them, as in assets = {json.dumps(chosen[:most])}",
                "scenarios.history",
            )
