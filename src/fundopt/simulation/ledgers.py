"""The accounts of the study's minimum over one year: what each opens with, each entry, and what it closes with."""

import numpy as np

from fundopt.arrays import Values
from fundopt.plan.minimum.amortise import AmortiseLaw
from fundopt.plan.minimum.corridor import CorridorLaw
from fundopt.plan.minimum.erisa import ErisaLaw
from fundopt.plan.minimum.law import FundingLaw
from fundopt.plan.minimum.section_430.account import Section430Law
from fundopt.plan.minimum.section_430.instalments import Instalments
from fundopt.plan.year import Year

Entries = dict[str, Values]


def _paid_at_start(year: Year, timing: Values) -> Values:
    """Give all that the sponsor paid in the year, at its value at the year's start."""
    return year.closing.top_up + year.closing.contribution / timing[year.inputs.t]


def _balances(law: Section430Law, year: Year) -> Entries:
    """Give the entries in section 430's balances, which roll forward as

    closing_balances = both balances - balances_spent + balances_return + balances_added - balances_given_up.
    """
    account, target = year.closing.minimum_account, year.inputs.statutory.closing_target
    keeping_balances = law._replace(gives_up_balances=False)
    unspent = account.balances.total
    with_return = account.balances.grown(year.closing.fund_return).total
    with_excess = keeping_balances.standing(account, year.closing, target, is_today=False).balances.total
    closing = law.standing(account, year.closing, target, is_today=False).balances.total
    return {
        "balances_return": with_return - unspent,
        "balances_added": with_excess - with_return,
        "balances_given_up": with_excess - closing,
        "closing_balances": closing,
    }


def _shortfall_bases(law: Section430Law, year: Year, notes: Entries) -> Entries:
    """Give the entries in section 430's bases. With no shortfall they all end, and in any case

    next_instalments = earlier_instalments + new_instalment - instalments_ended.
    """
    due, rates = year.opening.minimum_account.due, year.inputs.statutory.segment_rates
    shortfall = notes["funding_target"] * (1 - notes["attainment"])
    valued = Instalments.of(
        due=due,
        period=law.period,
        segment_rates=rates,
        normal_cost=notes["target_normal_cost"],
        shortfall=shortfall,
        is_short=shortfall > 0,
    )
    earlier, later = due.shortfall[0], year.closing.minimum_account.due.shortfall[0]
    new = notes["new_base"] / valued.annuity
    return {
        **{f"segment_rate_{place}": rate for place, rate in enumerate(rates, start=1)},
        "funding_shortfall": np.maximum(shortfall, 0),
        "excess_assets": np.maximum(-shortfall, 0),
        "earlier_bases": np.where(shortfall > 0, shortfall - valued.unfunded, 0),
        "earlier_instalments": earlier,
        "new_instalment": new,
        "waiver_instalment": due.waiver[0],
        "instalments_ended": earlier + new - later,
        "next_instalments": later,
    }


def _layers(law: AmortiseLaw, year: Year, notes: Entries) -> Entries:
    """Give the entries in the bases that are amortised, which roll forward as

    closing_bases = earlier_bases + new_base - instalments + bases_interest.
    """
    t, own = year.inputs.t, year.opening.minimum_account.balances
    earlier = own.sum(axis=0) + law.running.balance[t]
    new_base = year.inputs.opening_liability - notes.get("smoothed_assets", year.opening.assets) - earlier
    instalments = law.shares[t] @ np.vstack([new_base, own]) + law.running.instalment[t]
    left = earlier + new_base - instalments
    entries = {"earlier_bases": earlier, "new_base": new_base, "instalments": instalments}
    if not len(own):  # one base is set afresh each year, so none is carried
        return entries
    return entries | {"bases_interest": left * (law.growth[t] - 1), "closing_bases": left * law.growth[t]}


def _funding_standard_account(law: ErisaLaw, year: Year) -> Entries:
    """Give the entries in ERISA's account, which rolls forward as

    closing_credit = credit_balance + credit_interest - charges + full_funding_credit + credited_contribution.
    """
    t, growth = year.inputs.t, law.growth[year.inputs.t]
    opening = law.credit_balance_of(year.opening.minimum_account, year.opening, t)
    assert year.assessed is not None
    return {
        "credit_balance": opening,
        "credit_interest": opening * (growth - 1),
        **(year.assessed.charges or {}),
        "credited_contribution": _paid_at_start(year, law.timing) * growth,
        "closing_credit": law.credit_balance_of(year.closing.minimum_account, year.closing, t + 1),
    }


def _corridor_gap(law: CorridorLaw, year: Year) -> Entries:
    """Give the entries in the gap to the corridor's lower edge, which includes the normal cost.

    All are at the year's start, and closing_gap = minimum_gap - credited_contribution.
    """
    gap, _ = year.closing.minimum_account
    paid = _paid_at_start(year, law.timing)
    return {
        "wind_up_normal_cost": year.inputs.statutory.normal_cost,
        "minimum_gap": gap,
        "credited_contribution": paid,
        "closing_gap": gap - paid,
    }


def ledger(law: FundingLaw, year: Year) -> Entries:
    """Give the law's own figures and the entries in its accounts, without those that every projection has."""
    assert year.assessed is not None
    notes = {name: values for name, values in year.assessed.notes.items() if name not in ("minimum", "assets")}
    if isinstance(law, Section430Law):
        return notes | _balances(law, year) | _shortfall_bases(law, year, notes)
    if isinstance(law, AmortiseLaw):
        return notes | _layers(law, year, notes)
    if isinstance(law, ErisaLaw):
        return notes | _funding_standard_account(law, year)
    assert isinstance(law, CorridorLaw)
    return notes | _corridor_gap(law, year)
