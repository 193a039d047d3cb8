"""The funding target and the year's accruals, at the segment rates of section 430(h)(2) in each scenario.

A month's rates are the means of the corporate curve's spot rates in each segment. They are averaged over 24 months,
and each is then kept within a corridor around its own 25-year average.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from fundopt.arrays import Array, MoneyValues, Values
from fundopt.plan.minimum.accrued import Accrued
from fundopt.plan.minimum.law import PremiumRates
from fundopt.scenarios.sample import ScenarioPaths
from fundopt.valuation.discounting import Spread
from fundopt.valuation.factors import curve_variables
from fundopt.valuation.interpolation import Function, interpolated
from fundopt.valuation.market import Credit, TermStructure

SEGMENT_ENDS = (5, 20, np.inf)  # a payment that is due at an end takes the next segment's rate

_HALF_YEARS = np.arange(121) / 2  # the curve's terms
_LATER_SEGMENTS = (10, 40)  # start after so many of its spot rates: at 5.5 years, and at 20.5

# The corridor's half-width, as a share of the 25-year average, from the plan year in which each starts.
_WIDTHS = {2012: 0.10, 2020: 0.05, 2031: 0.10, 2032: 0.15, 2033: 0.20, 2034: 0.25, 2035: 0.30}
_LEAST_AVERAGE, _LEAST_AVERAGE_FROM = 0.05, 2020

_MOST_EXACT = 1000  # scenarios; for more it pays to interpolate
_BOX_STEP = 0.04  # the ends of a box to interpolate in are multiples of this, so that many samples share one


class Band(NamedTuple):
    """The least and the most that each segment rate may be, (dates, 3, 1)."""

    low: Array
    high: Array


def corridor(first_year: int, long_averages: Array) -> Band:
    """Give the band in each plan year from `first_year`, around the 25-year averages, (dates, 3)."""
    band = Band(np.full_like(long_averages, -np.inf), np.full_like(long_averages, np.inf))
    for t, averages in enumerate(long_averages):
        started = [width for start, width in _WIDTHS.items() if start <= first_year + t]
        if not started:
            continue
        if first_year + t >= _LEAST_AVERAGE_FROM:
            averages = np.maximum(averages, _LEAST_AVERAGE)
        band.low[t] = averages * (1 - started[-1])
        band.high[t] = averages * (1 + started[-1])
    return Band(band.low[:, :, None], band.high[:, :, None])


def monthly_rates(curve: TermStructure, corporate: bool, year: int, variables: Array) -> Array:
    """Give a single month's segment rates, (3, scenarios), from the `curve_variables` at the end of `year`.

    The spot rates are compounded half-yearly, and their means are used as yearly rates, as the law has it.
    """
    growth = Spread(corporate=corporate).log_growth_between(curve, year, variables, _HALF_YEARS).cumsum(axis=0)
    spot_rates = 2 * np.expm1(growth / (2 * _HALF_YEARS[1:, None]))
    return np.array([segment.mean(axis=0) for segment in np.split(spot_rates, _LATER_SEGMENTS)])


class SegmentRates(NamedTuple):
    """The rates of some scenarios. Each set is (dates, 3, scenarios), or has one column that all share."""

    funding: Array  # within the corridor
    unadjusted: Array  # the 24-month averages
    monthly: Array


@dataclass(frozen=True)
class SegmentModel:
    """How a study's segment rates come about. With no `curve`, today's 24-month averages stay."""

    dates: int
    curve: TermStructure | None
    credit: Credit | None  # the scenarios' corporate spread, which is added to the curve
    spread: float  # which is added to each month's rates
    funding_today: Array | None  # as filed, (3, 1); both are given if there is no curve
    unadjusted_today: Array | None
    band: Band | None
    _interpolants: dict[tuple[int, bytes], Function] = field(default_factory=dict)

    def _monthly_today(self) -> Array:
        assert self.curve is not None
        variables = self.curve.today if self.credit is None else np.append(self.curve.today, self.credit.today)
        return monthly_rates(self.curve, self.credit is not None, 0, variables[:, None])

    def today(self) -> Array:
        """Give year 1's funding rates, (3, 1)."""
        if self.funding_today is not None:
            return self.funding_today
        rates = self._monthly_today() + self.spread
        return rates if self.band is None else rates.clip(self.band.low[0], self.band.high[0])

    def _monthly(self, paths: ScenarioPaths, year: int) -> Array:
        assert self.curve is not None
        corporate = self.credit is not None
        exact = partial(monthly_rates, self.curve, corporate, year)
        variables = curve_variables(paths.state, Spread(corporate=corporate), year, year)
        if variables.shape[1] <= _MOST_EXACT:
            return exact(variables)
        in_steps = variables / _BOX_STEP
        steps = np.column_stack([np.floor(in_steps.min(axis=1)), np.ceil(in_steps.max(axis=1))])
        key = year, steps.tobytes()
        if key not in self._interpolants:
            self._interpolants[key] = interpolated(exact, steps * _BOX_STEP, width=1.0, relative=False)
        return self._interpolants[key](variables)

    def along(self, paths: ScenarioPaths) -> SegmentRates:
        """Give the rates of some scenarios.

        A year's average is that of its first month and its last. The filed 24-month rates stand for each of the two
        years before today; without them, today's curve does.
        """
        if self.curve is None:
            assert self.funding_today is not None
            assert self.unadjusted_today is not None
            unadjusted = np.tile(self.unadjusted_today, (self.dates, 1, 1))
            funding = np.tile(self.funding_today, (self.dates, 1, 1))
            if self.band is not None:
                funding[1:] = unadjusted.clip(self.band.low, self.band.high)[1:]
            return SegmentRates(funding, unadjusted, monthly=unadjusted)
        monthly = np.empty((self.dates, 3, len(paths.returns)))
        monthly[0] = self._monthly_today()
        for year in range(1, self.dates):
            monthly[year] = self._monthly(paths, year)
        monthly += self.spread
        yearly = np.empty((self.dates + 1, *monthly.shape[1:]))  # the two years before today, and then year 1 onwards
        yearly[:2] = monthly[0] if self.unadjusted_today is None else self.unadjusted_today
        yearly[2:] = (monthly[:-1] + monthly[1:]) / 2
        unadjusted = (yearly[:-1] + yearly[1:]) / 2
        if self.band is None and self.funding_today is None:
            return SegmentRates(unadjusted, unadjusted, monthly)
        funding = unadjusted.copy() if self.band is None else unadjusted.clip(self.band.low, self.band.high)
        if self.funding_today is not None:
            funding[0] = self.funding_today
        return SegmentRates(funding, unadjusted, monthly)


class StatutoryFigures(NamedTuple):
    """What section 430 needs of some scenarios. All but the second are at the year's start, (years, scenarios)."""

    funding_target: MoneyValues
    closing_target: MoneyValues  # at the year's end
    accruals: MoneyValues  # with a census's own expenses, and less its members' contributions
    segment_rates: Values  # (years, 3, scenarios)
    effective_rate: Values
    unadjusted_target: MoneyValues  # these two are without the corridor
    unadjusted_accruals: MoneyValues
    vested_target: MoneyValues = None  # at the rates for premiums, if the study has one that needs it

    def scaled(self, opening: Values, closing: Values) -> Self:
        return self._replace(
            funding_target=self.funding_target * opening,
            closing_target=self.closing_target * closing,
            unadjusted_target=self.unadjusted_target * opening,
            vested_target=None if self.vested_target is None else self.vested_target * opening,
        )


@dataclass(frozen=True)
class StatutoryValuer:
    """A `Valuer` of the accrued benefits, as far as the end of the last year."""

    accrued: Accrued  # scaled to any funding target that was filed
    rates: SegmentModel
    vested_share: float
    premium_rates: PremiumRates | None
    least_target: float  # stands for the target of a new plan, which is 0
    needs_effective_rate: bool  # if not, it is given as 0

    def __call__(self, paths: ScenarioPaths) -> StatutoryFigures:
        rates = self.rates.along(paths)
        valued = partial(self.accrued.at_rates, paths, ends=SEGMENT_ENDS)
        funding = unadjusted = valued(rates.funding)
        if rates.unadjusted is not rates.funding:
            unadjusted = valued(rates.unadjusted)
        vested_target = None
        if self.premium_rates is not None:
            on_premium_rates = valued(rates.monthly) if self.premium_rates == "standard" else unadjusted
            vested_target = self.vested_share * on_premium_rates.liability[:-1]
        effective_rate = np.zeros((self.rates.dates, 1))
        if self.needs_effective_rate:
            effective_rate = self.accrued.single_rates(rates.funding, SEGMENT_ENDS)
        target = np.maximum(funding.liability, self.least_target)
        return StatutoryFigures(
            funding_target=target[:-1],
            closing_target=target[1:],
            accruals=funding.normal_cost[:-1],
            segment_rates=rates.funding[:-1],
            effective_rate=effective_rate[:-1],
            unadjusted_target=unadjusted.liability[:-1],
            unadjusted_accruals=unadjusted.normal_cost[:-1],
            vested_target=vested_target,
        )
