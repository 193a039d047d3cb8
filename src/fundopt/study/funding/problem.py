"""From the keys of a funding study to the problem that its policies are judged on."""

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.plan.buy_out import Trigger
from fundopt.plan.illiquid import Illiquid
from fundopt.plan.minimum.law import PlanFacts
from fundopt.plan.minimum.section_430.keys import Section430Keys
from fundopt.plan.minimum.step import Minimum
from fundopt.plan.problem import Problem
from fundopt.scenarios.assets import mix_weights
from fundopt.scenarios.generator import Economy
from fundopt.study.funding.keys import FundingKeys
from fundopt.valuation.bases import STATUTORY_BASIS, basis_number
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.curve import HIGH_RATE, Curve
from fundopt.valuation.linked import LinkedFlows


def _bases(flows: LinkedFlows, years: int) -> dict[str, Array]:
    """Give L[0..T] on each named basis, or refuse one on which nothing is owed."""
    bases = flows.expected_values(years + 1)
    for name, liability in bases.items():
        if liability.min() <= 0:
            when = f"at the end of year {(liability <= 0).argmax()}" if liability[0] > 0 else "today"
            raise InputError(f"nothing is owed on this basis {when}, as normal costs exceed benefits", f"bases.{name}")
    return bases


def _minimum(study: FundingKeys, flows: LinkedFlows, years: int) -> Minimum | None:
    stated, liabilities = study.minimum, study.liabilities
    premiums = study.costs.premiums
    if premiums and "rates" in premiums.model_fields_set and not isinstance(stated, Section430Keys):
        raise InputError('has no effect without a [minimum] of kind = "irc430"', "costs.premiums.rates")
    if stated is None:
        return None
    if isinstance(stated, Section430Keys):
        if STATUTORY_BASIS in flows.bases:
            raise InputError("is the name of the minimum's own basis; choose another", f"bases.{STATUTORY_BASIS}")
        has_no_timing = isinstance(liabilities, CashFlows) and "timing" not in liabilities.model_fields_set
        if has_no_timing and stated.funding_target is None:
            warn(
                "liabilities.timing is not given, so benefits are paid at the start of each year; those of a filed "
                'projection are paid in the "middle", which gives a funding target about 2% lower'
            )
    paid_at_end = study.plan.contribution_timing == "end"
    return Minimum.of(stated, PlanFacts(flows, years, study.plan.assets, paid_at_end, study.costs.premium_rates))


def _buy_out(study: FundingKeys, flows: LinkedFlows) -> Trigger | None:
    if study.buy_out is None:
        return None
    basis = basis_number(study.buy_out.basis, list(flows.bases), "buy_out.basis")
    if not basis and flows.bases:
        warn("buy_out names no basis, so the insurer's price is the study's own liability")
    if flows.today.normal_cost[1:].any():
        said = "buy_out: members still earn benefits, and those that they would earn after it are never paid for"
        if flows.today.earned is None:
            said += "; the price is also net of the later normal costs, which liabilities.accrual would put right"
        warn(said)
    if study.buy_out.funded_ratio < 1:
        warn(
            f"buy_out.funded_ratio is below 1, so the sponsor pays up to {1 - study.buy_out.funded_ratio:.0%} of the "
            "price at once; that is in the cost and in buy-out.csv, but is no contribution, and no limit holds it"
        )
    return Trigger(basis, study.buy_out.funded_ratio)


def problem_of(study: FundingKeys, economy: Economy, flows: LinkedFlows) -> Problem:
    """Give the study's problem, or refuse keys that do not fit its plan or its economy."""
    plan, tail, years, assets = study.plan, study.frontier.tail, economy.years, economy.assets
    projection = flows.today.project(years)
    if plan.assets > 1e4 * projection.liability[0]:
        cause = f"are {plan.assets:,.6g} and the liability {projection.liability[0]:,.6g}; give both in the same units"
        raise InputError(cause, "plan.assets")
    if abs(plan.sponsor_rate or 0) > HIGH_RATE:
        warn(f"plan.sponsor_rate is {plan.sponsor_rate:.0%}; write 0.005 for 0.5%")
    if tail < 0.5:
        warn(f"frontier.tail: the tail cost is the mean of the worst {1 - tail:.0%}; 0.95 gives 5%")
    curve = flows.today.curve if plan.sponsor_rate is None else Curve.flat(plan.sponsor_rate)
    return Problem(
        opening_assets=plan.assets,
        liabilities=projection,
        discount=curve.discount(years),
        assets=assets,
        surplus_value=plan.surplus_value,
        tail=tail,
        paid_at_end=plan.contribution_timing == "end",
        bases=_bases(flows, years),
        mix=mix_weights(plan.mix, assets, "plan.mix") if plan.mix else None,
        trading_rates=study.costs.trading_rates(assets, years, first_is_free=plan.mix is None),
        illiquid=Illiquid.of(study.constraints.illiquid, assets),
        closing_basis=basis_number(plan.closing_basis, list(flows.bases), "plan.closing_basis"),
        hedging=study.hedge.terms(assets, bool(flows.tranches.indexed)) if study.hedge else None,
        minimum=_minimum(study, flows, years),
        expenses=study.costs.expense_terms(flows, years),
        buy_out=_buy_out(study, flows),
    )
