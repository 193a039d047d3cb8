"""A valuation's flows as an economy moves them: in a tranche for each indexation, and in the rows of `exposures.py`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fundopt.arrays import Array, Indices, Mask
from fundopt.valuation.census.cohort import Cohort
from fundopt.valuation.census.future import Future
from fundopt.valuation.census.membership import Valued
from fundopt.valuation.census.methods import SPREADS, UNIT_CREDIT, future_service
from fundopt.valuation.curve import MAX_TERM, Curve
from fundopt.valuation.exposures import Exposures, LevelCosts
from fundopt.valuation.liabilities import padded
from fundopt.valuation.market import Bounds

_PAY_RISE = 0.1  # whose effect gives a pay row; benefits are linear in pay, but for minimums, offsets and refunds


class LinkedCensus:
    """`bounds` are those of each tier's indexation. Flows are as they are paid, in today's money."""

    def __init__(self, valued: Valued, bounds: tuple[Bounds | None, ...], follows_pay: bool) -> None:
        self.valued, self.follows_pay = valued, follows_pay
        self._tiers_bounds, self.bounds = bounds, tuple(dict.fromkeys(bounds))
        self._exposures: Exposures | None = None

    def on(self, curve: Curve) -> "LinkedCensus":
        revalued = self.valued.on(self.valued.future.basis.on_curve(curve))
        return LinkedCensus(revalued, self._tiers_bounds, self.follows_pay)

    @cached_property
    def _in_todays_money(self) -> Array:
        """What turns each tranche's equivalents at a year's start into its flows, (tranches, years)."""
        today, factors = self.valued.liabilities, []
        for bounds in self.bounds:
            increases = self.valued.future.basis.assumptions[self._tiers_bounds.index(bounds)].increases
            factors.append(increases.discount(today.years - 1) if increases else np.ones(today.years))
        return today.as_paid(np.array(factors))

    def _is_outside(self, bounds: Bounds | None, tier: int, _: Cohort) -> bool:
        return self._tiers_bounds[tier] != bounds

    def _by_tranche(self, flows_of: Callable[[Future], Array], future: Future) -> Array:
        """Split flows, (..., years), into (..., tranches, years). Expenses and the like are in the first."""
        parts = [flows_of(future)]
        for bounds in self.bounds[1:]:
            parts.append(parts[0] - flows_of(future.only(partial(self._is_outside, bounds))))
        parts[0] = parts[0] - sum(parts[1:])
        return padded(np.stack(parts, axis=-2), self.valued.liabilities.years) * self._in_todays_money

    @property
    def benefits(self) -> Array:
        """The outgo, (tranches, years)."""
        return self._by_tranche(self.valued.outgo, self.valued.future)

    def owed(self, dates: int) -> Array:
        """What the liability is the value of, (dates, tranches, years)."""
        return self._by_tranche(lambda future: self.valued.owed(future, dates), self.valued.future)

    def _wait(self, tier: int, cohort: Cohort) -> tuple[Indices, Indices]:
        """The years between which each of a cohort's benefits does not follow inflation, both (ways, years)."""
        benefit = self.valued.future.basis.tiers[tier].benefit
        leaves = np.broadcast_to(np.arange(cohort.starts.shape[1]), cohort.starts.shape)
        if self._tiers_bounds[tier] is None:
            return leaves, leaves
        first = leaves if benefit.pension_uses_pay else np.zeros_like(leaves)
        return first, leaves if benefit.indexed_in_deferment else cohort.starts

    def _waits_in(self, year: int, tier: int, cohort: Cohort) -> Mask:
        first, last = self._wait(tier, cohort)
        return (first < year) & (year <= last)

    @cached_property
    def _waiting_rows(self) -> int:
        longest = 0
        for tier, cohort in self.valued.future.tiers_and_cohorts():
            first, last = self._wait(tier, cohort)
            longest = last[(first < last) & cohort.amounts.any(axis=1)].max(initial=longest)
        return int(min(longest, self.valued.liabilities.years - 1))

    def exposures(self, dates: int) -> Exposures:
        """The rows for at least so many dates from today. They are kept, since each pay row takes a valuation."""
        if self._exposures is not None and len(self._exposures.owed) >= dates:
            return self._exposures
        valued, whole = self.valued, self.valued.future

        def flows_of(future: Future) -> Array:
            outgo = np.tile(valued.outgo(future), (dates, 1))
            accrued = future.earned_flows(UNIT_CREDIT.earned(future), dates)
            return np.array([outgo, valued.owed(future, dates), future_service(future, dates), accrued])

        rows = [self._by_tranche(flows_of, whole)]
        if self._waiting_rows:
            of_nobody = self._by_tranche(flows_of, whole.only(lambda *_: False))
            for year in range(1, self._waiting_rows + 1):
                rows.append(self._by_tranche(flows_of, whole.only(partial(self._waits_in, year))) - of_nobody)
        if self.follows_pay:
            for year in range(1, dates):
                pay_index = whole.basis.pay_index * (1 + _PAY_RISE * (np.arange(MAX_TERM) >= year))
                on_higher_pay = valued.membership.future(replace(whole.basis, pay_index=pay_index))
                rows.append((self._by_tranche(flows_of, on_higher_pay) - rows[0]) / _PAY_RISE)
        outgo, owed, unearned, accrued = np.stack(rows, axis=2)
        self._exposures = Exposures(self._waiting_rows, outgo[0], owed, unearned, accrued)
        return self._exposures

    @cached_property
    def level_costs(self) -> LevelCosts | None:
        valued, curve = self.valued, self.valued.future.basis.curve
        if valued.method.name not in SPREADS or not valued.future.active.any():
            return None

        def multiples(shift: float) -> Array:
            shifted = self.on(Curve((1 + curve.rates) * np.exp(shift) - 1)).valued if shift else valued
            return padded(shifted.level_multiples.of_future_service, valued.future.years)

        return LevelCosts.of(multiples)
