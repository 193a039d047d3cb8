"""One sex's mortality, by age, calendar year and time since selection, and the ways to adjust it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError
from fundopt.run_log import warn
from fundopt.valuation.lives.rates import Layers, Rates, rate_at

OLDEST = 130  # nobody outlives this age
ULTIMATE = np.array(OLDEST)  # years since selection, past any select period

# A table runs to the end of life if its last rate is at least _CLOSING, or _CLOSING_LATE at an age of _LATE or more.
_CLOSING, _CLOSING_LATE, _LATE = 0.5, 0.25, 99


class Life(NamedTuple):
    """`rate` takes ages from `first` to `last`, calendar years, and whole years since selection."""

    rate: Callable[[Indices, Indices, Indices], Array]
    first: int
    last: int
    whole: bool  # whether it runs to the end of life

    def q(self, ages: Indices, years: Indices, since: Indices = ULTIMATE) -> Array:
        """The chance of dying within a year: 1 past the last age, and below the first age that age's."""
        rate = self.rate(ages.clip(self.first, self.last), years, since)
        return np.where(ages > min(self.last, OLDEST - 1), 1.0, rate)

    def set_back(self, years: int) -> "Life":
        """As if so many years younger. It keeps the ages that it had, but for the last few if it stops short."""
        last = self.last + (max(years, 0) if self.whole else years)
        return Life(lambda ages, *rest: self.q(ages - years, *rest), self.first + min(years, 0), last, self.whole)

    def times(self, factor: Callable[[Indices, Indices], Array | float]) -> "Life":
        """Multiplied by a factor for each age and year. A rate of 1 stays 1."""

        def rate(ages: Indices, years: Indices, since: Indices) -> Array:
            own = self.rate(ages, years, since)
            return np.where(own < 1, np.minimum(own * factor(ages, years), 1), 1.0)

        return self._replace(rate=rate)

    def extended(self, other: "Life") -> "Life":
        if other is self:
            return self

        def rate(ages: Indices, *rest: Indices) -> Array:
            lacking = ((ages < self.first) & (other.first < self.first)) | ((ages > self.last) & (not self.whole))
            return np.where(lacking, other.q(ages, *rest), self.q(ages, *rest))

        last = self.last if self.whole else max(self.last, other.last)
        return Life(rate, min(self.first, other.first), last, self.whole or other.whole)


def _without_closing_zeros(rates: Rates) -> Rates:
    """Some files write 0 where a table has no rate."""
    if rates.axes != ("age",) or not len(positive := np.flatnonzero(rates.values > 0)):
        return rates
    if positive[0]:
        warn(f"{rates.name}: the rates below age {rates.first[0] + positive[0]} are 0, so nobody dies at those ages")
    return Rates(rates.name, rates.axes, rates.first, rates.values[: positive[-1] + 1])


def tabulated(layers: Layers) -> Life:
    """From tables by age, and any select ones by age at selection and duration. The first with a rate counts."""
    if layers[0].axes == ():
        return Life(lambda ages, *_: np.broadcast_to(layers[0].values, ages.shape), 0, OLDEST, bool(layers[0].values))
    select = [each for each in layers if each.axes == ("age", "duration")]
    ultimate = tuple(_without_closing_zeros(each) for each in layers if each.axes == ("age",))
    if len(select) + len(ultimate) < len(layers) or not ultimate:
        raise InputError(f"{layers[0].name}: needs rates by age alone; a select table is followed by its ultimate one")
    first, last = min(each.first_age for each in ultimate), max(each.span("age")[1] for each in ultimate)
    table = np.full(last + 1 - first, np.nan)
    for each in reversed(ultimate):
        table = np.where(np.isnan(own := each.exact(age=np.arange(first, last + 1))), table, own)
    if np.isnan(table).any():
        raise InputError(f"{layers[0].name}: no table has a rate for age {first + np.isnan(table).argmax()}")

    def rate(ages: Indices, years: Indices, since: Indices) -> Array:
        found = table[ages - first]
        for each in reversed(select):
            own = each.exact(age=ages - since, duration=since + each.span("duration")[0])
            found = np.where(np.isnan(own), found, own)
        return found

    return Life(rate, first, last, bool(table[-1] >= (_CLOSING_LATE if last >= _LATE else _CLOSING)))


def makeham(a: float, b: float, c: float) -> Life:
    table = -np.expm1(-a - b * c ** np.arange(OLDEST + 1.0) * (c - 1) / np.log(c))
    return Life(lambda ages, *_: table[ages], 0, OLDEST, True)


def blended(lives: Sequence[Life], weights: Sequence[float]) -> Life:
    def rate(*where: Indices) -> Array:
        return sum((weight * life.q(*where) for life, weight in zip(lives, weights, strict=True)), np.zeros(()))

    cut = [life.last for life in lives if not life.whole]
    return Life(rate, max(life.first for life in lives), min(cut) if cut else max(life.last for life in lives), not cut)


def improved(life: Life, scale: Layers, base_year: int, until: int | None, long_term: bool) -> Life:
    """Year y's rate is that of year y - 1 times 1 less the scale's rate for y. A scale keeps its last year's rates."""
    ages, years = np.arange(OLDEST + 1)[:, None], np.arange(base_year - 200, base_year + 500)
    named = np.full_like(years, 9999) if long_term else years
    logs = np.cumsum(np.log1p(-np.broadcast_to(rate_at(scale, age=ages, year=named), (len(ages), len(years)))), axis=1)
    factors = np.exp(logs - logs[:, [200]])

    def factor(ages: Indices, calendar: Indices) -> Array:
        place = (calendar if until is None else until) - years[0]
        return factors[ages.clip(0, OLDEST), np.clip(place, 0, len(years) - 1)]

    return life.times(factor)
