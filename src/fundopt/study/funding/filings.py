"""What a study must say beside the figures of a Schedule SB, and the filings that section 430's model does not fit."""

from fundopt.errors import InputError, full_key, under
from fundopt.plan.minimum.section_430.keys import Section430Keys
from fundopt.run_log import warn
from fundopt.study.funding.keys import FundingKeys
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.liabilities import Liabilities

_MAY_BE_AT_RISK = 0.8  # a plan whose attainment is not under this is not at risk in the next year, by section 430(i)(4)
_SMALL_PLAN = 500  # participants; a plan with no more is never at risk


def _require_timing(study: FundingKeys, law: Section430Keys, flows: Liabilities) -> None:
    """Refuse to pay a filed projection at each year's start by default, which overstates its value by about 2%."""
    if not isinstance(study.liabilities, CashFlows) or "timing" in study.liabilities.model_fields_set:
        return
    filed = (
        law.actuarial_assets,
        law.funding_target,
        law.vested_target,
        law.target_normal_cost,
        law.carryover_balance,
        law.prefunding_balance,
        law.shortfall_bases,
        law.waiver_bases,
    )
    if any(filed) or (law.segment_rates and flows.first_year):
        raise InputError(
            "this key is required beside the figures of a Schedule SB; for the projection of line 26b add "
            'timing = "middle", or for benefits that are paid at the start of each year, timing = "start"',
            "liabilities.timing",
        )


def _attainment(study: FundingKeys, law: Section430Keys) -> float | None:
    """Give line 14, or None if no funding target was filed."""
    if not law.funding_target:
        return None
    assets = study.plan.assets if law.actuarial_assets is None else law.actuarial_assets
    return (assets - law.carryover_balance - law.prefunding_balance) / law.funding_target


def _refuse_quarterly_instalments(study: FundingKeys, law: Section430Keys, attainment: float) -> None:
    """Refuse a late payment by a plan that has a shortfall or had one last year. An early one meets all instalments."""
    if study.plan.contribution_timing == "end" and (law.shortfall_bases or attainment < 1):
        raise InputError(
            'is "end", but the filing shows a shortfall, after which the minimum is due in quarterly instalments '
            '(Schedule SB line 20), and those are not modelled; write contribution_timing = "start", which meets them',
            "plan.contribution_timing",
        )


def _require_not_at_risk(study: FundingKeys, law: Section430Keys, attainment: float) -> None:
    """Have a plan that may be at risk say that it is not, and warn that it may be so next year.

    A sponsor that can reach 80% by giving up balances does so sooner than be at risk.
    """
    assert law.funding_target is not None
    within_reach = attainment
    if law.give_up_balances:
        within_reach += (law.carryover_balance + law.prefunding_balance) / law.funding_target
    participants = study.costs.premiums.participants if study.costs.premiums else None
    if isinstance(participants, tuple):
        participants = participants[0]
    if within_reach >= _MAY_BE_AT_RISK or (participants is not None and participants <= _SMALL_PLAN):
        return
    if law.at_risk_years is None:
        raise InputError(
            f"this key is required, since attainment is {attainment:.2%} and at-risk status is not modelled; "
            "if Schedule SB line 4 is not checked, add at_risk_years = []",
            "at_risk_years",
        )
    warn(
        f"{full_key()}: attainment is {attainment:.2%}, so the plan is at risk next year if it is also under 70% on "
        "the at-risk assumptions; that is not modelled, and would raise later minimums and premiums"
    )


def require_modelled_filings(study: FundingKeys, flows: Liabilities) -> None:
    """Refuse a filing, in `[minimum]` or in a rule, that would give wrong figures as the study stands."""
    stated = {"minimum": study.minimum} | {f"policy[{place}]": each for place, each in enumerate(study.policies, 1)}
    for key, law in stated.items():
        if not isinstance(law, Section430Keys):
            continue
        _require_timing(study, law, flows)
        attainment = _attainment(study, law)
        if attainment is not None:
            _refuse_quarterly_instalments(study, law, attainment)
            with under(key):
                _require_not_at_risk(study, law, attainment)
