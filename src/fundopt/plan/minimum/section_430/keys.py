"""The keys of section 430, which are the figures of a plan's Schedule SB. Messages name its lines."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError, WholeKeyError, full_key
from fundopt.plan.minimum.accrued import Accrued, StatedRate
from fundopt.plan.minimum.law import LawWords, PlanFacts, RuleWords, Statute, Valuer, shared
from fundopt.plan.minimum.section_430.account import Balances, Due, Section430Law
from fundopt.plan.minimum.section_430.funding_target import SEGMENT_ENDS, Band, SegmentModel, StatutoryValuer, corridor
from fundopt.plan.minimum.smoothing import Smoothing, deferred_shares
from fundopt.run_log import warn
from fundopt.spec import AS_WHOLE, Money, Spec, is_list, list_of, number, number_in
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.liabilities import Liabilities
from fundopt.valuation.market import Market

AVERAGING_CORRIDOR = 0.1  # of the market value, on either side of it

_TYPED = 2e-4  # of a sum that was typed to four figures
_WARNED, _REFUSED = 0.01, 0.05  # gaps between the filed funding target and the value of the cash flows
_LEAST_VESTED = 0.5  # a lower share is more often a slip than meant


def filed_amount(line: str) -> PlainValidator:

    def check(value: Any) -> float:
        amount = number(value)
        if amount < 0:
            raise InputError(f"must not be negative, but is {amount:,.12g}; it is on Schedule SB line {line}")
        return amount

    return PlainValidator(check)


def require_lawful_assets(actuarial: float, market: float, balances: Balances) -> None:
    if abs(actuarial - market) > (AVERAGING_CORRIDOR + _TYPED) * market:
        raise InputError(
            f"are {actuarial:,.12g} (Schedule SB line 2b), but must be from 90% to 110% of plan.assets, "
            f"which are {market:,.12g} (line 2a)",
            "actuarial_assets",
        )
    if balances.total > actuarial:
        key = "carryover_balance" if balances.carryover > balances.prefunding else "prefunding_balance"
        cause = f"the balances add up to {balances.total:,.12g} (Schedule SB line 13), which is more than the assets"
        raise InputError(f"{cause} of {actuarial:,.12g} (line 2b); are they in the same units?", key)


def scale_to_target(filed: float | None, from_flows: float) -> float:
    if filed is None:
        return 1.0
    if not filed:
        raise InputError("is 0 (Schedule SB line 3d); leave it out for a plan with nothing accrued", "funding_target")
    gap = from_flows / filed - 1
    if abs(gap) > _WARNED:
        found = (
            f"is {filed:,.12g} (Schedule SB line 3d), but the cash flows (line 26b) are worth {from_flows:,.0f} at the "
            f"segment rates (line 21a), which is {abs(gap):.1%} {'more' if gap > 0 else 'less'}"
        )
        advice = 'check liabilities.timing, which is "middle" for a filed projection, and the units of the cash flows'
        if abs(gap) > _REFUSED:
            raise InputError(f"{found}; {advice}", "funding_target")
        warn(f"{full_key('funding_target')} {found}, so they were scaled to it; {advice}")
    return filed / from_flows


def vested_share(vested_target: float | None, funding_target: float) -> float:
    if vested_target is None:
        return 1.0
    found = f"is {vested_target:,.12g} (Schedule SB line 3d, column 2)"
    if vested_target > (1 + _TYPED) * funding_target:
        cause = f"{found}, which is more than the whole funding target of {funding_target:,.0f} (column 3)"
        raise InputError(cause, "vested_target")
    if vested_target < _LEAST_VESTED * funding_target:
        warn(f"{full_key('vested_target')} {found}, which is under half of the funding target of {funding_target:,.0f}")
    return vested_target / funding_target if funding_target else 1.0


_WAIVER_YEARS = 5  # a waived contribution is repaid over these, by section 430(e)(2)
_FIFTEEN_YEARS_FROM = 2022  # the plan year; the period was 7 before it, unless the sponsor elected 15 from 2019
_ROUNDING = 1.1e-4  # of a rate that is published to a basis point
_MAY_BE_AT_RISK = 0.8  # a plan whose attainment is not under this is not at risk in the next year, by section 430(i)(4)
_SMALL_PLAN = 500  # participants; a plan with no more is never at risk
_UNLIKE = 2  # a filed normal cost that is so many times the study's own, or so small a part of it, is unlike it
_MATERIAL = 0.1  # of a filed normal cost; a smaller gap may come of how the accruals are valued

YearsToRun = Annotated[int, Field(ge=1, le=40), AS_WHOLE]


def _three_rates(value: Any) -> tuple[float, ...]:
    rates = list_of(number_in(ge=-0.05, le=0.3))(value)
    if len(rates) != 3:
        raise InputError(f"has {len(rates)} rates, but there are three segments")
    return rates


def _long_averages(value: Any) -> tuple[float, ...] | tuple[tuple[float, ...], ...] | Literal[False]:
    if value is False:
        return False
    if is_list(value) and any(map(is_list, value)):
        return list_of(_three_rates)(value)
    return _three_rates(value)


def _never_at_risk(value: Any) -> tuple[int, ...]:
    if not is_list(value):
        raise InputError("must be a list of plan years, which is [] for a plan that has not been at risk")
    if len(value):
        raise InputError("must be [], since at-risk status (Schedule SB line 4) is not modelled")
    return ()


ThreeRates = Annotated[tuple[float, ...], PlainValidator(_three_rates)]
LongAverages = Annotated[
    tuple[float, ...] | tuple[tuple[float, ...], ...] | Literal[False], PlainValidator(_long_averages)
]


class RunningBase(Spec):
    """The `instalment` that is due in each of so many `years`, from this one."""

    instalment: Money
    years: YearsToRun


def _due(bases: tuple[RunningBase, ...], years: int) -> Array:
    due = np.zeros((years, 1))
    for base in bases:
        due[: base.years] += base.instalment
    return due


def _column(rates: tuple[float, ...] | None) -> Array | None:
    return None if rates is None else np.array(rates)[:, None]


def _as_toml(rates: Array) -> str:
    return str(rates.ravel().round(4).tolist())


class Section430Keys(Statute):
    """The minimum under section 430: the target normal cost, and instalments on each year's shortfall over `period`.

    `segment_rates` are year 1's, and `unadjusted_rates` the same before the corridor around the `long_averages`. Later
    ones follow the scenarios' corporate curve plus `spread`, or stay if there is no curve. The other keys are the
    figures of the plan's filing. With `keep_excess`, what is paid beyond the minimum joins the prefunding balance.
    Unless `give_up_balances` is false, the sponsor gives up as much of the balances as keeps the plan 80% funded.
    """

    HAS_OWN_RATIO = HAS_PREMIUM_RATES = IS_IN_FORCE = True
    RULE_WORDS = RuleWords("the cash minimum under section 430")
    LAW_WORDS = LawWords(
        form="Schedule SB",
        lines={
            "actuarial_assets": "2b",
            "funding_target": "3d",
            "target_normal_cost": "6c",
            "attainment": "14",
            "adjusted_attainment": "15",
            "new_base": "32",
            "minimum": "34",
            "balances_spent": "35",
            "cash_minimum": "36",
        },
        caveat="The minimum leaves out at-risk status, which can raise it after a year under 80%.",
    )

    kind: Literal["irc430"] = "irc430"
    period: YearsToRun = 15
    segment_rates: ThreeRates | None = None
    spread: StatedRate = 0.0
    shortfall_bases: tuple[RunningBase, ...] = ()
    waiver_bases: tuple[RunningBase, ...] = ()
    unadjusted_rates: ThreeRates | None = None
    long_averages: LongAverages | None = None
    plan_year: Annotated[int, Field(ge=2008, le=2200), AS_WHOLE] | None = None
    funding_target: Annotated[float, filed_amount("3d")] | None = None
    vested_target: Annotated[float, filed_amount("3d")] | None = None
    target_normal_cost: Annotated[float, filed_amount("6c")] | None = None
    actuarial_assets: Annotated[float, filed_amount("2b")] | None = None
    averaging_years: Annotated[int, Field(ge=1, le=3), AS_WHOLE] = 1
    expected_return: StatedRate | None = None
    carryover_balance: Annotated[float, filed_amount("13")] = 0.0
    prefunding_balance: Annotated[float, filed_amount("13")] = 0.0
    may_use_balances: Annotated[bool, Field(strict=True)] | None = None
    keep_excess: Annotated[bool, Field(strict=True)] = False
    give_up_balances: Annotated[bool, Field(strict=True)] = True
    at_risk_years: Annotated[tuple[int, ...], PlainValidator(_never_at_risk)] | None = None

    @model_validator(mode="after")
    def _lawful_bases(self) -> Self:
        """No base outlasts a new one. A waiver is a debt of the sponsor's, so only a shortfall base can be negative."""
        for place, base in enumerate(self.shortfall_bases, start=1):
            if base.years > self.period:
                cause = f"is {base.years}, but the period is {self.period}"
                advice = "give the years that are left, from the attachment to Schedule SB line 32"
                raise InputError(f"{cause}; {advice}", f"shortfall_bases[{place}].years")
        for place, base in enumerate(self.waiver_bases, start=1):
            if base.instalment < 0:
                cause = f"must not be negative, but is {base.instalment:,.10g}; a gain belongs in shortfall_bases"
                raise InputError(cause, f"waiver_bases[{place}].instalment")
            if base.years > _WAIVER_YEARS:
                cause = f"is {base.years}, but a waiver is repaid over {_WAIVER_YEARS} years; give those that are left"
                raise InputError(cause, f"waiver_bases[{place}].years")
        return self

    @model_validator(mode="after")
    def _each_key_counts(self) -> Self:
        if self.expected_return is not None and self.averaging_years == 1:
            raise InputError("has no effect without averaging_years", "expected_return")
        if self.plan_year is not None and not self.long_averages:
            raise InputError("has no effect without long_averages", "plan_year")
        return self

    def _first_year(self, plan: PlanFacts) -> int | None:
        return self.plan_year or plan.flows.today.first_year

    def _band(self, plan: PlanFacts) -> Band | None:
        """Give the corridor at each valuation date. The last averages that are given apply from then on."""
        if not self.long_averages:
            return None
        first_year = self._first_year(plan)
        if first_year is None:
            cause = "this key is required for the corridor, unless the years of the cash flows are calendar years"
            raise InputError(cause, "plan_year")
        averages = np.atleast_2d(self.long_averages)
        return corridor(first_year, averages[np.minimum(np.arange(plan.years + 1), len(averages) - 1)])

    def _todays_rates(self, band: Band | None) -> Array | None:
        unadjusted = _column(self.unadjusted_rates or self.segment_rates)
        if unadjusted is None:
            return None
        within_band = unadjusted if band is None else unadjusted.clip(band.low[0], band.high[0])
        stated = _column(self.segment_rates)
        if stated is None:
            return within_band
        if band is None:
            return stated
        if np.abs(stated - within_band).max() > _ROUNDING:
            raise InputError(
                f"are {_as_toml(stated)} (Schedule SB line 21a), but the corridor around long_averages gives others; "
                f"correct long_averages or unadjusted_rates, or write segment_rates = {_as_toml(within_band)}",
                "segment_rates",
            )
        from_edge = np.minimum(stated - band.low[0], band.high[0] - stated)
        if self.unadjusted_rates is None and from_edge.min() < _ROUNDING:
            raise InputError(
                "this key is required, since a segment rate is at the corridor's edge, and later rates start from "
                "what it was before; add the IRS's 24-month averages for the month on Schedule SB line 21b, which for "
                "September 2023 are unadjusted_rates = [0.0362, 0.0446, 0.0452]",
                "unadjusted_rates",
            )
        return stated

    def _require_later_rates(self, market: Market) -> None:
        if market.credit is None and "spread" not in self.model_fields_set:
            raise InputError(
                "this key is required, since segment rates are those of corporate bonds, and the scenarios have only "
                "scenarios.rates; add what such bonds yield above that curve, as in spread = 0.01, or add "
                "scenarios.credit. If the curve is a corporate one, write spread = 0",
                "spread",
            )
        has_stated_rates = bool(self.segment_rates or self.unadjusted_rates)
        if self.funding_target is not None and not has_stated_rates:
            raise InputError(
                "this key is required with funding_target, which was valued at these rates; add those of Schedule SB "
                "line 21a, as in segment_rates = [0.0475, 0.0487, 0.0559]. If that line is empty, the plan has elected "
                "the full yield curve, which is not modelled",
                "segment_rates",
            )
        if has_stated_rates and self.long_averages is None:
            raise InputError(
                "this key is required, since the law keeps later segment rates in a corridor around their 25-year "
                "averages; add the IRS's, which for 2024 are long_averages = [0.05, 0.0513, 0.0588]. For no corridor, "
                "write long_averages = false",
                "long_averages",
            )

    def _rates(self, plan: PlanFacts) -> SegmentModel:
        market = plan.flows.market
        band = self._band(plan)
        funding = self._todays_rates(band)
        unadjusted = _column(self.unadjusted_rates or self.segment_rates)
        if market.rates is not None:
            self._require_later_rates(market)
        elif funding is None or unadjusted is None:
            raise InputError("this key is required, unless the study has scenarios.rates", "segment_rates")
        else:
            funding, unadjusted = funding + self.spread, unadjusted + self.spread
        return SegmentModel(
            dates=plan.years + 1,
            curve=market.rates,
            credit=market.credit,
            spread=self.spread,
            funding_today=funding,
            unadjusted_today=unadjusted,
            band=band,
        )

    def _valuer(self, plan: PlanFacts) -> StatutoryValuer:
        accrued, rates = Accrued.of(plan.flows, plan.years + 1), self._rates(plan)
        from_flows = accrued.value_today(rates.today(), SEGMENT_ENDS)
        scale = scale_to_target(self.funding_target, from_flows)
        return StatutoryValuer(
            accrued=accrued.scaled(scale),
            rates=rates,
            vested_share=vested_share(self.vested_target, scale * from_flows),
            premium_rates=plan.premium_rates,
            least_target=1e-12 * plan.liability[0],
            needs_effective_rate=plan.paid_at_end or self.keep_excess,
        )

    def law_valuer(self, plan: PlanFacts) -> Valuer:
        keys = repr([getattr(self, key) for key in Section430Keys.model_fields])
        return shared((keys, plan.premium_rates), self._valuer(plan))

    def _averaging(self, plan: PlanFacts, assets: float) -> Smoothing | None:
        """Give the averaging of the assets. A filing has only the sum deferred, so past gains are taken as equal."""
        deferred = plan.assets - assets
        if self.averaging_years > 1:
            shares = deferred_shares(self.averaging_years)
            return Smoothing.of(deferred * shares / shares.sum(), AVERAGING_CORRIDOR)
        if abs(deferred) > _TYPED * plan.assets and "averaging_years" not in self.model_fields_set:
            raise InputError(
                "this key is required, since actuarial_assets (Schedule SB line 2b) differ from the market value; add "
                "averaging_years = 3, as most plans have, or the 2 or 1 of the attachment on actuarial methods",
                "averaging_years",
            )
        return None

    def _may_spend(self, net_assets: float) -> bool:
        if self.may_use_balances is not None:
            return self.may_use_balances
        nothing_due = False
        if self.funding_target is not None and self.target_normal_cost is not None:
            nothing_due = net_assets >= self.funding_target + self.target_normal_cost
        if nothing_due or not (self.carryover_balance or self.prefunding_balance):
            return False
        raise InputError(
            "this key is required, since last year's figures say whether the balances may be spent; add "
            "may_use_balances = true if Schedule SB line 16 is at least 80%, and otherwise may_use_balances = false",
            "may_use_balances",
        )

    def _require_period(self, plan: PlanFacts) -> None:
        first_year = self._first_year(plan)
        if first_year and first_year < _FIFTEEN_YEARS_FROM and "period" not in self.model_fields_set:
            raise InputError(
                f"this key is required, since the plan year is {first_year}, and bases were paid off in 7 years until "
                f"{_FIFTEEN_YEARS_FROM}; add period = 7, or period = 15 for the law since then",
                "period",
            )

    def law(self, plan: PlanFacts) -> Section430Law:
        self._require_period(plan)
        assets = plan.assets if self.actuarial_assets is None else self.actuarial_assets
        balances = Balances(self.carryover_balance, self.prefunding_balance)
        require_lawful_assets(assets, plan.assets, balances)
        longest_waiver = max([1, *(base.years for base in self.waiver_bases)])
        longest = max(self.period, longest_waiver)
        return Section430Law(
            due=Due(_due(self.shortfall_bases, longest), _due(self.waiver_bases, longest_waiver)),
            balances=balances,
            may_spend=self._may_spend(net_assets=assets - balances.total),
            actuarial_assets=assets,
            target_normal_cost=self.target_normal_cost,
            period=self.period,
            averaging=self._averaging(plan, assets),
            expected_return=np.inf if self.expected_return is None else self.expected_return,
            keeps_excess=self.keep_excess,
            gives_up_balances=self.give_up_balances,
            paid_at_end=plan.paid_at_end,
        )

    def is_same_law(self, other: Statute) -> bool:
        """A sponsor may make other elections, but may not choose its period or its rates."""
        fixed = ("kind", "period", "segment_rates", "spread")
        return all(getattr(other, key) == getattr(self, key) for key in fixed)

    def _require_timing(self, study: Any, flows: Liabilities) -> None:
        """Refuse to pay a filed projection at each year's start by default, which overstates its value by about 2%."""
        if not isinstance(study.liabilities, CashFlows) or "timing" in study.liabilities.model_fields_set:
            return
        sums = self.actuarial_assets, self.funding_target, self.vested_target, self.target_normal_cost
        accounts = self.carryover_balance, self.prefunding_balance, self.shortfall_bases, self.waiver_bases
        if any(sums) or any(accounts) or (self.segment_rates and flows.first_year):
            raise WholeKeyError(
                "this key is required beside the figures of a Schedule SB; for the projection of line 26b add "
                'timing = "middle", or for benefits that are paid at the start of each year, timing = "start"',
                "liabilities.timing",
            )

    def _require_not_at_risk(self, study: Any, attainment: float) -> None:
        participants = study.costs.premiums.participants if study.costs.premiums else None
        if isinstance(participants, tuple):
            participants = participants[0]
        if participants is not None and participants <= _SMALL_PLAN:
            return
        if self.at_risk_years is None:
            raise InputError(
                f"this key is required, since attainment is {attainment:.2%} and at-risk status is not modelled; "
                "if Schedule SB line 4 is not checked, add at_risk_years = []",
                "at_risk_years",
            )
        warn(
            f"{full_key()}: attainment is {attainment:.2%}, so the plan is at risk next year if it is also under 70% "
            "on the at-risk assumptions; that is not modelled, and would raise later minimums and premiums"
        )

    def require_modelled(self, study: Any, flows: Liabilities) -> None:
        """A sponsor that can reach 80% by giving up balances does so sooner than be at risk."""
        self._require_timing(study, flows)
        if not self.funding_target:
            return
        assets = study.plan.assets if self.actuarial_assets is None else self.actuarial_assets
        attainment = (assets - self.carryover_balance - self.prefunding_balance) / self.funding_target  # line 14
        if study.plan.contribution_timing == "end" and (self.shortfall_bases or attainment < 1):
            raise WholeKeyError(
                'is "end", but the filing shows a shortfall, after which the minimum is due in quarterly instalments '
                '(Schedule SB line 20), and those are not modelled; write contribution_timing = "start", which meets '
                "them",
                "plan.contribution_timing",
            )
        if (assets / self.funding_target if self.give_up_balances else attainment) < _MAY_BE_AT_RISK:
            self._require_not_at_risk(study, attainment)

    def require_like_today(self, study: Any, today: Mapping[str, float], years: int) -> None:
        """Refuse to let a filed target normal cost vanish after year 1, and warn if later years' is far from it."""
        filed, worked_out = self.target_normal_cost, today["accruals_and_expenses"]
        if filed is None or years == 1:
            return
        found = (
            f"minimum.target_normal_cost is {filed:,.12g} (Schedule SB line 6c), but the study's accruals, expenses "
            f"and premiums come to {worked_out:,.0f}, and later years are charged those"
        )
        if study.costs.expenses is None and worked_out < (1 - _MATERIAL) * filed:
            raise InputError(
                f"this key is required, since {found}; if the study has all the accruals, add "
                f"expenses = {filed - worked_out:.6g} to [costs]; if not, give line 6b less any premiums there, and "
                'add accrual = { cost = ..., years = ..., pattern = "active" } to [liabilities], with line 6a as '
                "its cost",
                "costs.expenses",
            )
        if not filed / _UNLIKE <= worked_out <= filed * _UNLIKE:
            warn(f"{found}; see liabilities.accrual (line 6a), and costs.expenses and costs.premiums (line 6b)")
