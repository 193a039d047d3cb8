"""Cash flows that are tied to an economy, valued today and in each scenario.

Year t's benefit is its amount in today's money times I[t-1], the product of the increases so far. An increase
is that year's inflation, held between a floor and a cap. L[t] takes each later increase as the expected
inflation held between the same two, so it leaves out the time value of the cap and the floor.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from fundopt.arrays import Array
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.spec import Rate, Spec
from fundopt.valuation.curve import Curve
from fundopt.valuation.liabilities import Liabilities
from fundopt.valuation.market import Market, Outlook, State, TermStructure

if TYPE_CHECKING:
    from fundopt.valuation.census.plan import Valued

UNLIMITED = (-np.inf, np.inf)

_LINKS = {
    "discount_rate": ("rates", "the liability"),
    "indexation": ("inflation", "the benefits"),
    "assumed_wage_growth": ("wages", "the payroll"),
}


class Increases(Spec):
    """Benefits rise each year with inflation, but by at least `floor` and at most `cap`."""

    floor: Rate | None = None
    cap: Rate | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.limits[0] > self.limits[1]:
            raise InputError("is above cap", "floor")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return -np.inf if self.floor is None else self.floor, np.inf if self.cap is None else self.cap


def require_links(market: Market, linked: Mapping[str, bool]) -> None:
    """Each key that links needs its driver, and a driver with no link may be an oversight."""
    for key, is_linked in linked.items():
        driver, what = _LINKS[key]
        if is_linked and getattr(market, driver) is None:
            raise InputError(
                f"follows the scenarios' {driver}, so it needs a funding study with scenarios.{driver}", key
            )
        if not is_linked and getattr(market, driver) is not None:
            warn(f"the scenarios' {driver} will not move {what}; liabilities.{key} can link them")


def _forwards(curve: TermStructure, rates: Array, years: int, spread: float) -> Array:
    forwards = curve.forwards(rates, years) + spread
    if not forwards.min() > -0.5:
        raise InputError(f"a forward rate of the scenarios falls to {forwards.min():.0%}, too low to discount with")
    return forwards


def opening_curve(market: Market, spread: float, years: int) -> Curve:
    assert market.rates is not None
    return Curve(_forwards(market.rates, market.rates.today[None], years, spread)[:, 0])


class Revalued(NamedTuple):
    """Flows are start-of-year equivalents, (scenarios, years)."""

    liability: Array  # L[0..T], (scenarios, years + 1)
    outgo: Array
    payroll: Array | None
    increases: Array | None  # benefits over those expected today, (scenarios, years + 1)


def _index(growth: Array) -> Array:
    """1, and then the product so far, along the last axis."""
    return np.cumprod(np.insert(1 + growth, 0, 1.0, axis=-1), axis=-1, dtype=float)


def expected_index(outlook: Outlook | None, limits: tuple[float, float] | None, years: int) -> Array:
    """What today's outlook does to each year's flow."""
    if outlook is None or limits is None:
        return np.ones(years)
    return _index(np.clip(outlook.expected(outlook.today, np.arange(1, years)), *limits))


@dataclass(frozen=True)
class LinkedFlows:
    """`today` is on today's curve, and holds the increases and the wages that are expected today."""

    today: Liabilities
    market: Market
    spread: float | None = None  # over each forward rate of the market's curve; None keeps today's curve
    increases: tuple[float, float] | None = None  # the floor and the cap, if benefits follow inflation
    follows_wages: bool = False
    census: "Valued | None" = None

    @property
    def moves(self) -> bool:
        """Whether anything differs by scenario."""
        return self.spread is not None or self.increases is not None or self.follows_wages

    def _real(self, equivalents: Array) -> Array:
        """From start-of-year equivalents to amounts as paid, in today's money."""
        growth = (1 + self.today.curve.forwards(self.today.years)) ** self.today.lag
        return equivalents * growth / expected_index(self.market.inflation, self.increases, self.today.years)

    def _value(self, state: State, year: int, flows: Array, spread: float | None) -> tuple[Array, Array]:
        """The later `flows` for each unit of I[year], and the factor that moves the next year's to its start."""
        if spread is None or self.market.rates is None or state.rates is None:
            forwards = self.today.curve.forwards(len(flows))[year:, None]
        else:
            forwards = _forwards(self.market.rates, state.rates[:, year], len(flows) - year, spread)
        outlook, value = self.market.inflation, np.zeros(1)
        latest = None if state.inflation is None else state.inflation[:, year].copy()  # contiguous, for speed
        for later, flow in reversed(list(enumerate(flows[year:]))):
            if self.increases and outlook and latest is not None:
                value = value * (1 + outlook.expected(latest, later + 1).clip(*self.increases))
            discount = 1 / (1 + forwards[later])
            value = flow * (to_start := discount**self.today.lag) + discount * value
        return value, to_start

    def _values(self, state: State, spread: float | None) -> tuple[Array, Array, Array]:
        """At each date: the liability, I, and the factor to the start of the next year, (scenarios, years + 1)."""
        count, dates = next(each.shape[:2] for each in state if each is not None)
        value, to_start, index = np.ones((3, count, dates))
        for year, flows in enumerate(self._real(self.today.owed(dates))):
            value[:, year], to_start[:, year] = self._value(state, year, flows, spread)
        if self.increases and state.inflation is not None:
            index = _index(np.clip(state.inflation[:, 1:], *self.increases))
        if not (owed := (value > 0).all(axis=0)).all():
            cause = f"in some scenario nothing is owed at the end of year {owed.argmin()}; choose a shorter horizon"
            raise InputError(cause, "scenarios.years")
        return value * index, index, to_start

    def along(self, state: State) -> Revalued:
        today, (liability, index, to_start) = self.today, self._values(state, self.spread)
        years, payroll = liability.shape[1] - 1, None
        outgo = self._real(today.at_start(today.benefits))[:years] * (index * to_start)[:, :-1]
        if today.payroll is not None:
            wages = (
                _index(state.wages[:, 1:-1]) if self.follows_wages and state.wages is not None else np.ones_like(outgo)
            )
            expected = expected_index(self.market.wages, UNLIMITED if self.follows_wages else None, years)
            payroll = today.payroll[:years] * wages / expected * (1 if today.earned else to_start[:, :-1])
        surprises = index / expected_index(self.market.inflation, self.increases, years + 1) if self.increases else None
        return Revalued(liability, outgo, payroll, surprises)

    def hedge_returns(self, state: State) -> Array:
        """Of holding for a year the flows that are owed at its start, priced on the market's curve with no spread."""
        price, index, to_start = self._values(state, 0.0)
        owed = self._real(self.today.owed(price.shape[1]))
        bought, sold = (price - owed.diagonal() * index * to_start)[:, :-1], price[:, 1:].copy()
        for year in range(1, len(owed)) if self.today.earned else ():  # a census owes other flows a year later
            sold[:, year - 1] = self._value(state, year, owed[year - 1], 0.0)[0] * index[:, year]
        return sold / bought - 1
