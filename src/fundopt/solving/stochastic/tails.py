"""Risk statistics of a batch of scenarios, each as a weighted sum of the losses.

With its weights held fixed, that sum has the statistic's gradient. So the search needs no derivative but that of a
weighted sum of losses. Losses are (statistics, scenarios).
"""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.solving.quantile import quantile_band

_LEAST_HALF = 2  # scenarios on either side of a quantile
_HALF_WIDTH = 0.25  # of a quantile's band
_LEAST_SPREAD = 1e-3


class Measured(NamedTuple):
    """Some statistics of one batch."""

    values: Array
    spreads: Array  # about the fall in each if its tail were e times as large
    weights: Array  # (statistics, scenarios)


def _exceeded_by(ordered: Array, counts: Array) -> Array:
    """Give the value in each row that so many exceed, as a column."""
    places = np.maximum(ordered.shape[1] - 1 - np.maximum(counts, 0).astype(int), 0)
    return ordered[np.arange(len(ordered)), places, None]


def quantiles(losses: Array, chances: Array) -> Measured:
    """Give the values that are exceeded with these chances. The weight lies on the scenarios near each."""
    ordered, sizes = np.sort(losses, axis=1), chances * losses.shape[1]
    band = quantile_band(sizes, losses.shape[1], _HALF_WIDTH)
    low = _exceeded_by(ordered, np.maximum(band.outer, sizes + _LEAST_HALF))
    high = _exceeded_by(ordered, np.minimum(band.inner, sizes - _LEAST_HALF))
    near = ((losses >= low) & (losses <= high)).astype(losses.dtype)
    spreads = np.maximum((high - low)[:, 0] / (2 * _HALF_WIDTH), _LEAST_SPREAD)
    near *= 1 / near.sum(axis=1, keepdims=True)
    return Measured(_exceeded_by(ordered, sizes)[:, 0], spreads, near)


def tail_means(losses: Array, chances: Array) -> Measured:
    """Give the means of the worst scenarios, the CVaRs. Scenarios that tie at the edge share what weight is left."""
    sizes = (chances * losses.shape[1])[:, None]
    edges = _exceeded_by(np.sort(losses, axis=1), sizes[:, 0])
    weights, tied = (losses > edges).astype(losses.dtype), (losses == edges).astype(losses.dtype)
    tied *= (sizes - weights.sum(axis=1, keepdims=True)) / tied.sum(axis=1, keepdims=True)
    weights += tied
    weights /= sizes.astype(losses.dtype)
    values = np.vecdot(weights, losses)
    return Measured(values, np.maximum(values - edges[:, 0], _LEAST_SPREAD), weights)


def root_mean(squares: Array) -> tuple[float, float]:
    """Give the root of the mean of some squares, and the weight of each: it is the least (mean / r + r) / 2 over r."""
    root = float(squares.mean()) ** 0.5
    return root, 1 / (2 * max(root, 1e-6) * len(squares))
