"""What a valuation needs to know of an economy: its curves, and what it expects of inflation, wages and longevity."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.valuation.outlook import Outlook


class LogPrice(Protocol):
    """A model's formula for the prices of zero-coupon bonds."""

    def __call__(self, rates: Array, terms: Array, year: int = 0) -> Array:
        """Give ln P, (terms, scenarios), at the end of `year`, where the model's rates are (scenarios, rates)."""


class TermStructure(NamedTuple):
    """The curve as a function of a few rates.

    The path of a stress has one more column after those: a parallel shift of all yearly compounded spot rates.
    """

    names: tuple[str, ...]
    today: Array  # (rates,)
    formula: LogPrice
    parallel: Array  # how far each rate rises when the whole curve rises by 1
    shock: Array | None = None  # how a yearly shock of one standard deviation moves the rates, if a model says

    def log_price(self, rates: Array, terms: Array, year: int = 0) -> Array:
        """Give ln P, (terms, scenarios), at the end of `year`, where the rates are (scenarios, rates)."""
        log_price = self.formula(rates[:, : len(self.today)], terms, year)
        if rates.shape[1] == len(self.today):
            return log_price
        spot_rates = np.expm1(-log_price / np.maximum(terms, 1e-9)[:, None])
        return -terms[:, None] * np.log1p(spot_rates + rates[:, -1])

    def with_shift_added(self, rates: Array) -> Array:
        """Give the model's own rates, which are the last axis, with any parallel shift added to them."""
        if rates.shape[-1] == len(self.today):
            return rates
        return rates[..., :-1] + rates[..., -1:] * self.parallel

    def log_growth(self, rates: Array, terms: Array, year: int, spread: Array | float = 0.0) -> Array:
        """Give the log growth from each of some rising terms to the next, (terms - 1, scenarios).

        `spread`, which is one number or one for each scenario, is added to each yearly compounded forward rate.
        """
        spans = np.diff(terms)[:, None]
        forwards = np.expm1(-np.diff(self.log_price(rates, terms, year), axis=0) / spans) + spread
        if not forwards.min(initial=0) > -0.5:
            raise InputError(f"a forward rate of the scenarios falls to {forwards.min():.0%}, too low to discount with")
        return spans * np.log1p(forwards)

    def shock_to_prices(self, terms: Array) -> Array:
        """Give the change in ln P at each term that one standard yearly shock brings."""
        if self.shock is None:
            return np.zeros(len(terms))
        before, after = self.log_price(np.array([self.today, self.today + self.shock]), terms).T
        return after - before


class Credit(NamedTuple):
    """The spread of corporate bonds over the curve, and the share of their value that they lose each year."""

    today: float
    loss: float


class Longevity(NamedTuple):
    """A random walk from 0, each of whose yearly steps moves the opening liability by that share."""

    volatility: float


class State(NamedTuple):
    """Each scenario today and at the end of every year. Inflation and wages are the rise over that year."""

    rates: Array | None = None  # (scenarios, years + 1, rates)
    inflation: Array | None = None  # this and the rest are (scenarios, years + 1)
    wages: Array | None = None
    expectations: Array | None = None  # the slow factor of inflation
    credit: Array | None = None  # the corporate spread
    longevity: Array | None = None  # the random walk

    def only(self, rows: Sequence[int] | Indices) -> "State":
        """Give some of the scenarios."""
        return State(*(None if values is None else values[rows] for values in self))


class Market(NamedTuple):
    """The parts that an economy has. Each is named as its key is."""

    rates: TermStructure | None = None
    inflation: Outlook | None = None
    wages: Outlook | None = None
    credit: Credit | None = None
    longevity: Longevity | None = None

    def require(self, driver: str, key: str) -> None:
        """Refuse a key that follows a driver which the economy lacks."""
        if getattr(self, driver) is None:
            cause = f"follows the scenarios' {driver}, so it needs a funding study with scenarios.{driver}"
            raise InputError(cause, key)
