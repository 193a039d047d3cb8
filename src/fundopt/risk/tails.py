"""Risk statistics of equally likely outcomes, where a larger value is worse."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtri

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.run_log import warn
from fundopt.spec import decimal

CONFIDENCE = 0.95  # of every interval
THIN_TAIL = 50  # scenarios; a tail with fewer gets a warning

_MISS = (1 - CONFIDENCE) / 2  # the chance that the truth lies beyond one end of an interval


class Estimate(NamedTuple):
    """A figure from a sample, with its confidence interval."""

    value: float
    low: float
    high: float

    def columns(self, name: str) -> dict[str, float]:
        """Give the figure and the ends of its interval as three columns of a table."""
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def tail_size(count: int, chance: float) -> float:
    """Give how many of `count` scenarios are in a tail, rounded so that 100 * (1 - 0.9) is 10."""
    size = count * chance
    return float(round(size)) if math.isclose(size, round(size), rel_tol=1e-9) else size


def require_tail(count: int, chance: float, key: str, sample: str) -> None:
    """Refuse a tail of less than one scenario, and warn of a thin one."""
    size = tail_size(count, chance)
    holds = f"a tail of {chance * 100:g}% holds {size:g} of the {count:,} scenarios {sample}"
    if size < 1:
        least = math.ceil(round(1 / chance, 6))
        raise InputError(f"{holds}, less than one; it needs at least {least:,} scenarios", key)
    if size < THIN_TAIL:
        warn(f"{key}: {holds}; figures that rest on fewer than {THIN_TAIL} are unreliable")


def tail_edge(losses: Array, size: float) -> float:
    """Give the least value that at most `size` of the losses exceed."""
    place = max(len(losses) - 1 - math.floor(size), 0)
    return float(np.partition(losses, place)[place])


def tail_mean(losses: Array, size: float) -> float:
    """Give the mean of the worst `size` losses, with the one at the edge counted in part."""
    edge = tail_edge(losses, size)
    return edge + float(np.maximum(losses - edge, 0).sum()) / size


def _with_tail(losses: ArrayLike, level: float) -> tuple[Array, float]:
    """Give a user's losses as an array and the size of their tail, or refuse them."""
    try:
        values = np.asarray(losses, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("must be one list of finite numbers", "losses")
    with under("level"):
        size = tail_size(len(values), 1 - decimal(0, 1, "[)")(level))
    if size < 1:
        raise InputError(f"leaves a tail of {size:g} of the {len(values):,} losses, less than one", "level")
    return values, size


def value_at_risk(losses: ArrayLike, level: float = 0.95) -> float:
    """Give the least value that the losses stay at or below with frequency `level`."""
    return tail_edge(*_with_tail(losses, level))


def cvar(losses: ArrayLike, level: float = 0.95) -> float:
    """Give the mean of the worst `1 - level` of the losses, with the scenario at the edge counted in part."""
    return tail_mean(*_with_tail(losses, level))


def tail_terms(losses: Array, level: float) -> Array:
    """Give a term for each loss, such that their mean is the CVaR and their spread gives its standard error."""
    size = tail_size(len(losses), 1 - level)
    edge = tail_edge(losses, size)
    return edge + np.maximum(losses - edge, 0) * (len(losses) / size)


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
