"""Cash flows that are tied to an economy, valued today and in each scenario.

Year t's benefit is its amount in today's money times I[t-1], the product of the increases so far. An increase
is that year's inflation, held between a floor and a cap. L[t] takes each later increase as the expected
inflation held between the same two, so it leaves out the time value of the cap and the floor.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.valuation.curve import Curve
from fundopt.valuation.liabilities import INTO_YEAR, Liabilities, Timing
from fundopt.valuation.market import Market, Outlook, State

UNLIMITED = (-np.inf, np.inf)


class Revalued(NamedTuple):
    """Flows are start-of-year equivalents, (scenarios, years)."""

    liability: Array  # L[0..T], (scenarios, years + 1)
    outgo: Array
    normal_cost: Array
    payroll: Array | None


def _index(growth: Array) -> Array:
    """1, and then the product so far, along the last axis."""
    return np.cumprod(np.insert(1 + growth, 0, 1.0, axis=-1), axis=-1, dtype=float)


def _expected_index(outlook: Outlook | None, limits: tuple[float, float] | None, years: int) -> Array | float:
    if outlook is None or limits is None:
        return 1.0
    return _index(np.clip(outlook.expected(outlook.today, np.arange(1, years)), *limits))


@dataclass(frozen=True)
class LinkedFlows:
    """Flows of years 1, 2, ... Those that follow inflation or wages are in today's money."""

    benefits: Array
    normal_cost: Array
    payroll: Array | None
    timing: Timing
    market: Market
    curve: Curve | None  # None for the market's, with `spread` on each of its forward rates
    spread: float = 0.0
    increases: tuple[float, float] | None = None  # the floor and the cap, if benefits follow inflation
    follows_wages: bool = False

    @property
    def moves(self) -> bool:
        """Whether anything differs by scenario."""
        return self.curve is None or self.increases is not None or self.follows_wages

    def _forwards(self, rates: Array | None, year: int) -> Array:
        """For each year after `year`, (years, scenarios). A fixed curve has one column."""
        years = len(self.benefits)
        if self.curve is not None:
            return self.curve.forwards(years)[year:, None]
        assert self.market.rates is not None
        assert rates is not None
        forwards = self.market.rates.forwards(rates[:, year], years - year) + self.spread
        if not forwards.min() > -0.5:
            raise InputError(
                f"a forward rate falls to {forwards.min():.0%}, too low to discount with", "scenarios.rates"
            )
        return forwards

    def today(self) -> Liabilities:
        """On today's curve, with the increases and the wages that are expected today."""
        years, rates = len(self.benefits), self.market.rates
        curve = self.curve or Curve(self._forwards(rates.today[None, None] if rates else None, 0)[:, 0])
        index = _expected_index(self.market.inflation, self.increases, years)
        wages = _expected_index(self.market.wages, UNLIMITED if self.follows_wages else None, years)
        payroll = None if self.payroll is None else self.payroll * wages
        return Liabilities(self.benefits * index, self.normal_cost * index, payroll, curve, self.timing)

    def _value(self, state: State, year: int) -> tuple[Array, Array]:
        """L[year] for each unit of I[year], and the factor that moves the next year's flows to its start."""
        forwards, into_year = self._forwards(state.rates, year), INTO_YEAR[self.timing]
        outlook, value = self.market.inflation, np.zeros(1)
        latest = None if state.inflation is None else state.inflation[:, year].copy()  # contiguous, for speed
        for later, flow in reversed(list(enumerate((self.benefits - self.normal_cost)[year:]))):
            if self.increases and outlook and latest is not None:
                value = value * (1 + outlook.expected(latest, later + 1).clip(*self.increases))
            discount = 1 / (1 + forwards[later])
            value = flow * (to_start := discount**into_year) + discount * value
        return value, to_start

    def along(self, state: State) -> Revalued:
        count, ends = next(each.shape[:2] for each in state if each is not None)
        liability, to_start = np.empty((2, count, ends))
        for year in range(ends):
            liability[:, year], to_start[:, year] = self._value(state, year)
        index, wages = np.ones((2, 1, ends))
        if self.increases and state.inflation is not None:
            index = _index(np.clip(state.inflation[:, 1:], *self.increases))
        if self.follows_wages and state.wages is not None:
            wages = _index(state.wages[:, 1:])
        if not (owed := (liability > 0).all(axis=0)).all():
            cause = f"in some scenario nothing is owed at the end of year {owed.argmin()}; choose a shorter horizon"
            raise InputError(cause, "scenarios.years")

        def paid(flows: Array, level: Array) -> Array:
            return flows[: ends - 1] * (level * to_start)[:, :-1]

        payroll = None if self.payroll is None else paid(self.payroll, wages)
        return Revalued(liability * index, paid(self.benefits, index), paid(self.normal_cost, index), payroll)

    def without_spread(self) -> "LinkedFlows":
        """The same flows as the market would price them."""
        return self if self.curve is None and not self.spread else replace(self, curve=None, spread=0.0)
