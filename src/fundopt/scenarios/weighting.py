"""Figures over scenarios that may be unequally likely.

`probabilities` is (scenarios,) and adds up to 1. With None the scenarios are equally likely, and each function does
just what NumPy's own does. The scenarios are the first axis of the values, unless a function says otherwise.
"""

import numpy as np

from fundopt.arrays import Array, Values

_TIE = 1e-9  # a tail that is this near to its size, as a share of that, is just full


def normalised(likelihood: Array | None) -> Array | None:
    return None if likelihood is None else likelihood / likelihood.sum()


def if_unequal(probabilities: Array | None) -> Array | None:
    return probabilities if probabilities is not None and np.ptp(probabilities) else None


def effective_count(count: int, probabilities: Array | None) -> float:
    """Kish's 1 / sum(p^2): so many equally likely scenarios would give a mean as precisely as these `count`."""
    return count if probabilities is None else round(1 / float(probabilities @ probabilities), 9)


def mean_of(values: Values, probabilities: Array | None, axis: int | tuple[int, ...] | None = None) -> Values:
    """The mean over an `axis` that takes in the scenarios. They may all share one value."""
    if probabilities is None or np.shape(values)[:1] in ((), (1,)):
        return np.mean(values, axis)
    return np.average(values, axis=0, weights=probabilities, keepdims=True).mean(axis)


def deviation_of(values: Array, probabilities: Array | None, axis: int | tuple[int, ...] | None = None) -> Values:
    if probabilities is None:
        return values.std(axis)
    return np.sqrt(mean_of((values - mean_of(values, probabilities, axis)) ** 2, probabilities, axis))


def evened(gaps: Array, probabilities: Array | None) -> Array:
    """Scale each scenario by sqrt(count p), so that plain least squares and mean products are the weighted ones."""
    if probabilities is None:
        return gaps
    return (gaps.T * np.sqrt(len(gaps) * probabilities)).T


def sampling_spread(terms: Array, probabilities: Array | None) -> float:
    """The s for which the variance of the terms' mean, sum(p^2 (x - mean)^2), is s^2 over the effective count."""
    if probabilities is None:
        return float(terms.std())
    return float(np.linalg.norm(probabilities * (terms - probabilities @ terms)) / np.linalg.norm(probabilities))


def weighted_edge(values: Array, size: float, masses: Array) -> Values:
    """The least value that scenarios with a mass of at most `size` exceed, along the last axis."""
    falling = np.argsort(values, axis=-1)[..., ::-1]
    within = np.cumsum(masses[falling], axis=-1)[..., :-1] <= size * (1 + _TIE)
    scenario = np.take_along_axis(falling, within.sum(axis=-1, keepdims=True), axis=-1)
    return np.take_along_axis(values, scenario, axis=-1).take(0, axis=-1).astype(float)


def median_of(values: Array, probabilities: Array | None) -> Array:
    """Where the lower half ends between two scenarios, the median is halfway between them."""
    if probabilities is None:
        return np.median(values, axis=0)
    return (weighted_edge(values.T, 0.5, probabilities) - weighted_edge(-values.T, 0.5, probabilities)).T / 2
