"""The keys of section 430, which are the figures of a plan's Schedule SB. Messages name its lines."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.plan.minimum.accrued import Accrued, StatedRate
from fundopt.plan.minimum.law import PlanFacts, Statute, Valuer, shared
from fundopt.plan.minimum.section_430.account import Section430Law
from fundopt.plan.minimum.section_430.balances import Balances
from fundopt.plan.minimum.section_430.filing import (
    AVERAGING_CORRIDOR,
    filed_amount,
    require_lawful_assets,
    scale_to_target,
    vested_share,
)
from fundopt.plan.minimum.section_430.funding_target import StatutoryValuer
from fundopt.plan.minimum.section_430.instalments import Due
from fundopt.plan.minimum.section_430.segment_rates import SEGMENT_ENDS, Band, SegmentModel, corridor
from fundopt.plan.minimum.smoothing import Smoothing, deferred_shares
from fundopt.spec import Money, Spec, decimal, is_list, list_of, whole
from fundopt.valuation.market import Market

_WAIVER_YEARS = 5  # a waived contribution is repaid over these, by section 430(e)(2)
_FIFTEEN_YEARS_FROM = 2022  # the plan year; the period was 7 before it, unless the sponsor elected 15 from 2019
_SAME_ASSETS = 2e-4  # of the market value, if either it or the actuarial value was typed to four figures
_ROUNDING = 1.1e-4  # of a rate that is published to a basis point

YearsToRun = Annotated[int, PlainValidator(whole(1, 40))]


def _three_rates(value: Any) -> tuple[float, ...]:
    rates = list_of(decimal(-0.05, 0.3))(value)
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
    """Give the instalments of some bases in each of so many years, as a column."""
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

    kind: Literal["irc430"] = "irc430"
    period: YearsToRun = 15
    segment_rates: ThreeRates | None = None
    spread: StatedRate = 0.0
    shortfall_bases: tuple[RunningBase, ...] = ()
    waiver_bases: tuple[RunningBase, ...] = ()
    unadjusted_rates: ThreeRates | None = None
    long_averages: LongAverages | None = None
    plan_year: Annotated[int, PlainValidator(whole(2008, 2200))] | None = None
    funding_target: Annotated[float, filed_amount("3d")] | None = None
    vested_target: Annotated[float, filed_amount("3d")] | None = None
    target_normal_cost: Annotated[float, filed_amount("6c")] | None = None
    actuarial_assets: Annotated[float, filed_amount("2b")] | None = None
    averaging_years: Annotated[int, PlainValidator(whole(1, 3))] = 1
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
        """Give year 1's funding rates, if they are stated or follow from what is."""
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
        """Refuse to follow the scenarios' curve without the corporate spread, or stated rates without a corridor."""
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
        """Give the model of the segment rates, or refuse keys that leave any year's to a guess."""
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
        """Give what works out the funding target, the accruals and the segment rates in some scenarios."""
        keys = repr([getattr(self, key) for key in Section430Keys.model_fields])
        return shared((keys, plan.premium_rates), self._valuer(plan))

    def _averaging(self, plan: PlanFacts, assets: float) -> Smoothing | None:
        """Give the averaging of the assets. A filing has only the sum deferred, so past gains are taken as equal."""
        deferred = plan.assets - assets
        if self.averaging_years > 1:
            shares = deferred_shares(self.averaging_years)
            return Smoothing.of(deferred * shares / shares.sum(), AVERAGING_CORRIDOR)
        if abs(deferred) > _SAME_ASSETS * plan.assets and "averaging_years" not in self.model_fields_set:
            raise InputError(
                "this key is required, since actuarial_assets (Schedule SB line 2b) differ from the market value; add "
                "averaging_years = 3, as most plans have, or the 2 or 1 of the attachment on actuarial methods",
                "averaging_years",
            )
        return None

    def _may_spend(self, net_assets: float) -> bool:
        """Say whether the balances may be spent in year 1, which must be stated if there is a minimum to meet."""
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
        """Refuse to apply today's period to a plan year that did not have it."""
        first_year = self._first_year(plan)
        if first_year and first_year < _FIFTEEN_YEARS_FROM and "period" not in self.model_fields_set:
            raise InputError(
                f"this key is required, since the plan year is {first_year}, and bases were paid off in 7 years until "
                f"{_FIFTEEN_YEARS_FROM}; add period = 7, or period = 15 for the law since then",
                "period",
            )

    def law(self, plan: PlanFacts) -> Section430Law:
        """Give the law with today's filed figures, or refuse those that are unlawful, missing or do not agree."""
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
