"""Warnings that a study's policies, or its later years, may not be under the law that it seems to be about."""

from collections.abc import Mapping

from fundopt.errors import quoted
from fundopt.journal import warn
from fundopt.plan.minimum.section_430.keys import Section430Keys
from fundopt.policies.fixed import Fixed
from fundopt.policies.rules.statutory import StatutoryRule
from fundopt.policies.schedule import Schedule
from fundopt.policies.tree import Tree
from fundopt.study.funding.demands import is_searched
from fundopt.study.funding.keys import FundingKeys

_UNLIKE = 2  # a filed normal cost that is so many times the study's own, or so small a part of it, gets a warning


def warn_of_unlawful_savings(study: FundingKeys) -> None:
    """Say so if an optimised or a saved policy is free of the law that a rule beside it obeys."""
    statutory = [policy for policy in study.policies if isinstance(policy, StatutoryRule)]
    optimised = [
        policy.name
        for policy in study.policies
        if isinstance(policy, Schedule | Tree | Fixed)
        or (is_searched(policy, study) and not isinstance(policy, StatutoryRule))
    ]
    if study.minimum is None and statutory and optimised:
        warn(
            f'the study has no [minimum], so {quoted(optimised)} may pay less than the law of "{statutory[0].name}" '
            "demands, and a saving over it may be unlawful; give that rule's keys as [minimum], which a ladder obeys"
        )


def warn_of_unlike_normal_cost(stated: Section430Keys, own: Mapping[str, float]) -> None:
    """Say so if the target normal cost that was filed is far from what later years will be charged.

    `own` has year 1's figures as the study works them out.
    """
    filed, worked_out = stated.target_normal_cost, own["accruals_and_expenses"]
    if filed is not None and not filed / _UNLIKE <= worked_out <= filed * _UNLIKE:
        warn(
            f"minimum.target_normal_cost is {filed:,.12g} (Schedule SB line 6c), but the study's accruals, expenses "
            f"and premiums come to {worked_out:,.0f}, and later years are charged those; see liabilities.accrual "
            "(line 6a), and costs.expenses and costs.premiums (line 6b)"
        )
