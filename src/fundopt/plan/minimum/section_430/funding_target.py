"""The funding target and the year's accruals, at each of the sets of rates that the law asks for."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fundopt.arrays import Array, MoneyValues, Values
from fundopt.plan.minimum.accrued import Accrued, Valued
from fundopt.plan.minimum.law import PremiumRates
from fundopt.plan.minimum.section_430.segment_rates import SEGMENT_ENDS, SegmentModel
from fundopt.scenarios.sample import ScenarioPaths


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

    def _valued(self, paths: ScenarioPaths, rates: Array) -> Valued:
        return self.accrued.at_rates(paths, rates, SEGMENT_ENDS)

    def __call__(self, paths: ScenarioPaths) -> StatutoryFigures:
        rates = self.rates.along(paths)
        funding = unadjusted = self._valued(paths, rates.funding)
        if rates.unadjusted is not rates.funding:
            unadjusted = self._valued(paths, rates.unadjusted)
        vested_target = None
        if self.premium_rates is not None:
            on_premium_rates = self._valued(paths, rates.monthly) if self.premium_rates == "standard" else unadjusted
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
