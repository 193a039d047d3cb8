"""Figures from a sample of independent scenarios, with their confidence intervals, even if it is too large to keep."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri

from fundopt.arrays import Array, Indices
from fundopt.risk.tails import tail_size
from fundopt.scenarios.weighting import effective_count, sampling_spread

CONFIDENCE = 0.95  # of every interval
_MISS = (1 - CONFIDENCE) / 2  # the chance that the truth lies beyond one end of an interval


class Estimate(NamedTuple):
    value: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def estimate_from_sums(count: float, total: float, squares: float, shift: float) -> Estimate:
    """Give a mean with its normal interval, from the sums of the values less `shift` and of their squares."""
    variance = max(squares - total**2 / count, 0) / (count - 1) if count > 1 else math.nan
    mean = float(shift + total / count)
    error = -float(ndtri(_MISS)) * math.sqrt(variance / count)
    return Estimate(mean, mean - error, mean + error)


def estimate_mean(values: Array) -> Estimate:
    mean = float(values.mean())
    gaps = values - mean
    return estimate_from_sums(len(values), total=0.0, squares=float(gaps @ gaps), shift=mean)


def paired_error(terms: Array, other_terms: Array, count: float, probabilities: Array | None) -> float:
    """Give half the interval of the difference between two means of `count` scenarios, from the terms of the first.

    With `probabilities`, they are the terms of all.
    """
    if probabilities is not None:
        return estimate_from_terms(0.0, terms - other_terms, probabilities).high
    gaps = estimate_mean(terms - other_terms)
    return (gaps.high - gaps.value) * (len(terms) / count) ** 0.5


def estimate_frequency(hits: float, count: float, among: int = 1) -> Estimate:
    """Give a frequency, with the exact interval of Clopper and Pearson.

    For the largest `among` several frequencies, the lower end allows for having picked the largest. Unequally likely
    scenarios have their effective count, and the frequency's share of that as `hits`.
    """
    hits = min(hits, count)  # a sum of shares may round above it
    low = betaincinv(hits, count - hits + 1, _MISS / among) if hits else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - _MISS) if hits < count else 1.0
    return Estimate(hits / count, float(low), float(high))


def estimate_from_terms(value: float, terms: Array, probabilities: Array | None = None, among: int = 1) -> Estimate:
    """Give a statistic with its normal interval, from terms whose mean has the same sampling error.

    For the worst `among` several, the lower end allows for having picked the worst.
    """
    count = effective_count(len(terms), probabilities)
    error = sampling_spread(terms, probabilities) / math.sqrt(max(count - 1, 1))
    return Estimate(value, value + float(ndtri(_MISS / among)) * error, value - float(ndtri(_MISS)) * error)


_SPREADS = 8  # standard deviations of the edge's rank; independent values leave such a window once in 1e15


def _power_sums(values: Array, counts: Array | float = 1.0) -> Array:
    return np.array([np.sum(counts * values**power) for power in range(3)])


class Tally:
    """A tally gives the exact mean and CVaR at `level` of all the values that are added to it.

    Once more than `most` are waiting, it keeps only a window of values around the tail's edge so far. Of those above
    the window it keeps the power sums, and it drops those below.
    """

    def __init__(self, level: float, most: float = 250_000) -> None:
        self._chance = 1 - level
        self._most = most
        self._shift = math.nan  # is taken off every value, so that the squares lose no precision
        self._sums_of_all = np.zeros(3)
        self._sums_above = np.zeros(3)  # the window
        self._low, self._high = -math.inf, math.inf  # the window's ends
        self._values = np.zeros(0)  # in the window, distinct and in falling order
        self._counts = np.zeros(0)  # of each of those
        self._waiting: list[Array] = []  # values in the window that are not yet merged with those

    def add(self, values: Array) -> None:
        """Count some more values in, (scenarios,)."""
        if math.isnan(self._shift):
            self._shift = float(values.mean())
        values = values - self._shift
        self._sums_of_all += _power_sums(values)
        self._sums_above += _power_sums(values[values > self._high])
        self._waiting.append(values[(values >= self._low) & (values <= self._high)])
        if sum(map(len, self._waiting)) > self._most:
            self._merge()
            self._narrow()

    def _merge(self) -> None:
        negated, places = np.unique(-np.concatenate([self._values, *self._waiting]), return_inverse=True)
        once_each = np.ones(len(places) - len(self._counts))
        self._counts = np.bincount(places, weights=np.append(self._counts, once_each)).astype(float)
        self._values = -negated
        self._waiting = []

    def _places(self, *ranks: float) -> Indices:
        """Give, for each rank, the place in the window of the least value that at most so many values exceed."""
        count_above, _, _ = self._sums_above
        return np.searchsorted(count_above + np.cumsum(self._counts), ranks, side="right")

    def _narrow(self) -> None:
        """Shrink the window to the values among which the tail's edge can still end up."""
        count, _, _ = self._sums_of_all
        size = count * self._chance
        room = _SPREADS * math.sqrt(size * (1 - self._chance)) + _SPREADS**2
        first, last = self._places(size - room, size + room).clip(0, len(self._values) - 1)
        self._sums_above += _power_sums(self._values[:first], self._counts[:first])
        self._values = self._values[first : last + 1]
        self._counts = self._counts[first : last + 1]
        self._low, self._high = self._values[-1], self._values[0]

    def mean(self) -> Estimate:
        count, total, squares = self._sums_of_all
        return estimate_from_sums(count, total, squares, self._shift)

    def tail(self) -> Estimate | None:
        """Give the CVaR, or None if the values came in an order that moved its edge out of the window.

        It is the mean of edge + max(value - edge, 0) * count / size, where the tail has `size` of the values.
        """
        self._merge()
        count, _, _ = self._sums_of_all
        count_above, _, _ = self._sums_above
        size = tail_size(int(count), self._chance)
        place = int(self._places(min(math.floor(size), count - 1))[0])
        if count_above > size or place >= len(self._values):
            return None
        edge = self._values[place]
        beyond, total, squares = self._sums_above + _power_sums(self._values[:place], self._counts[:place])
        excess = total - beyond * edge
        squared_excess = squares - 2 * edge * total + beyond * edge**2
        return estimate_from_sums(
            count, total=excess * count / size, squares=squared_excess * (count / size) ** 2, shift=self._shift + edge
        )
