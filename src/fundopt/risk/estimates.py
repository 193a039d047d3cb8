"""Figures from a sample of independent scenarios, with their confidence intervals."""

import math
from typing import NamedTuple

from scipy.special import betaincinv, ndtri

from fundopt.arrays import Array

CONFIDENCE = 0.95  # of every interval
_MISS = (1 - CONFIDENCE) / 2  # the chance that the truth lies beyond one end of an interval


class Estimate(NamedTuple):
    """A figure from a sample, with its confidence interval."""

    value: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float]:
        """Give the figure and the ends of its interval as three columns of a table."""
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def estimate_from_sums(count: float, total: float, squares: float, shift: float) -> Estimate:
    """Give a mean with its normal interval, from the sums of the values less `shift` and of their squares."""
    variance = max(squares - total**2 / count, 0) / (count - 1) if count > 1 else math.nan
    mean = float(shift + total / count)
    error = -float(ndtri(_MISS)) * math.sqrt(variance / count)
    return Estimate(mean, mean - error, mean + error)


def estimate_mean(values: Array) -> Estimate:
    """Give the mean of some independent values, with its normal interval."""
    mean = float(values.mean())
    gaps = values - mean
    return estimate_from_sums(len(values), total=0.0, squares=float(gaps @ gaps), shift=mean)


def paired_error(terms: Array, other_terms: Array, count: int) -> float:
    """Give half the interval of the difference between two means of `count` scenarios, from the terms of the first."""
    gaps = estimate_mean(terms - other_terms)
    return (gaps.high - gaps.value) * (len(terms) / count) ** 0.5


def estimate_frequency(hits: int, count: int, among: int = 1) -> Estimate:
    """Give a frequency, with the exact interval of Clopper and Pearson.

    For the largest `among` several frequencies, the lower end allows for having picked the largest.
    """
    low = betaincinv(hits, count - hits + 1, _MISS / among) if hits else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - _MISS) if hits < count else 1.0
    return Estimate(hits / count, float(low), float(high))


def estimate_from_terms(value: float, terms: Array, among: int = 1) -> Estimate:
    """Give a statistic with its normal interval, from terms whose mean has the same sampling error.

    For the worst `among` several, the lower end allows for having picked the worst.
    """
    error = float(terms.std()) / math.sqrt(max(len(terms) - 1, 1))
    return Estimate(value, value + float(ndtri(_MISS / among)) * error, value - float(ndtri(_MISS)) * error)
