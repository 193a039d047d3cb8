"""Revaluing a large sample: fast near a pilot sample of the economy, and exactly far from it."""

from collections.abc import Collection

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.valuation.discounting import Spread
from fundopt.valuation.factors import Factors
from fundopt.valuation.fast_factors import FastFactors
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import State
from fundopt.valuation.revaluation import Revaluation, Revalued
from fundopt.valuation.swaps import swap_discountings

_REACH = 0.4  # how far beyond either end of the pilot's range the fast factors are trusted, as a share of that range


class FastRevaluation(Revaluation):
    """Its liabilities are within 1e-6 of the exact ones."""

    def __init__(self, flows: LinkedFlows, years: int, matched: Collection[Spread], pilot: State) -> None:
        self._pilot, self._exact = pilot, Revaluation(flows, years, matched)
        self._ranges = {}
        for name, values in pilot._asdict().items():
            if values is not None:
                reach = _REACH * np.ptp(values, axis=0) + 1e-12  # so that rounding takes no certain value beyond it
                self._ranges[name] = values.min(axis=0) - reach, values.max(axis=0) + reach
        super().__init__(flows, years, matched)

    def _factors_at(self, year: int) -> Factors:
        flows = self._flows
        if year == flows.today.years - 1:  # it has only one term
            return Factors(flows, year)
        discountings = [basis.discounting for basis in flows.all_bases]
        a_year_on = None
        if flows.hedged:
            priced, risen = swap_discountings(flows)
            discountings += [priced, risen]
            a_year_on = priced.spread if year < self._years else None
        try:
            return FastFactors(flows, year, self._pilot, [*discountings, *self._matched.values()], a_year_on)
        except InputError:  # a rate that is too low, in a scenario that was made more extreme than any may be
            return Factors(flows, year)

    def along(self, state: State) -> tuple[Revalued, dict[Spread, Array]]:
        revalued, returns = super().along(state)
        beyond = []
        for name, (low, high) in self._ranges.items():
            values = getattr(state, name)
            beyond.append(((values < low) | (values > high)).reshape(len(values), -1).any(axis=1))
        far = np.flatnonzero(np.any(beyond, axis=0))
        if len(far):
            exact, exact_returns = self._exact.along(state.only(far))
            for fast, right in zip((*revalued, *returns.values()), (*exact, *exact_returns.values()), strict=True):
                if fast is not None:
                    fast[far] = right
        return revalued, returns
