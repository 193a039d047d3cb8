"""Tails made smooth by a band around their edge.

A tail's mean is the least, over an edge e, of e + sum(max(loss - e, 0)) / size. Rounding the corner
of the max across a band makes each scenario's weight fall linearly from 1 / size to 0. The result
has a gradient and a Hessian, and is never below the true mean. The weighted losses are never above it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.simulation.risk import tail_edge
from fundopt.solving.fast.program import LossesAt, Tail


@dataclass(frozen=True)
class Band:
    """One smoothed tail under given decisions."""

    tail: Tail
    width: float
    value: float
    scenarios: Indices  # those with any weight
    weights: Array
    inside: Indices  # those whose weight is changing
    pinned: bool  # the edge sits at zero, on the corner of a positive part

    def hessian(self, losses: LossesAt) -> Array:
        """Give the smoothed tail's Hessian, which comes from the scenarios inside the band."""
        gradients = losses.gradients(self.tail.loss, self.inside)
        if not self.pinned and len(gradients):
            gradients -= gradients.mean(axis=0)
        return gradients.T @ gradients * (1 / (self.tail.size * self.width))


def gradient_of(parts: Sequence[tuple[float, Band]], losses: LossesAt) -> Array:
    """Of a weighted sum of bands on one loss, in one pass over their scenarios."""
    (weight, band), *others = parts
    if not others:
        return losses.weighted_gradient(band.tail.loss, band.scenarios, weight * band.weights)
    scenarios, places = np.unique(np.concatenate([each.scenarios for _, each in parts]), return_inverse=True)
    weights = np.bincount(places, np.concatenate([share * each.weights for share, each in parts]))
    return losses.weighted_gradient(band.tail.loss, scenarios, np.asarray(weights, float))


def band_width(tail: Tail, values: Array, scenarios: int) -> float:
    """The width of a band that holds about so many scenarios at the edge. Zero if they are tied."""
    if tail.positive and np.count_nonzero(values > 0) < tail.size:
        return -2 * tail_edge(-np.abs(values), scenarios)
    above = max(min(tail.size - scenarios / 2, len(values) - 1 - scenarios), 0)
    return tail_edge(values, above) - tail_edge(values, above + scenarios)


def _smooth_edge(values: Array, size: float, width: float) -> float:
    """The edge at which the shares clip((value - edge) / width + 1/2, 0, 1) add up to `size`."""
    if size >= len(values):
        return float(values.min()) - width / 2
    centre = tail_edge(values, math.ceil(size) - 1)
    near = np.sort((values[values > centre - width] - centre) / width)
    whole = len(near) - np.searchsorted(near, 1.0)
    near = near[: len(near) - whole]
    # The total is piecewise linear in the edge, with a corner wherever a scenario enters or leaves.
    edges = np.sort(np.clip(np.concatenate([near - 0.5, near + 0.5]), -0.5, 0.5))
    sums = np.concatenate([[0.0], np.cumsum(near)])
    first, last = np.searchsorted(near, edges - 0.5), np.searchsorted(near, edges + 0.5)
    totals = whole + len(near) - last + sums[last] - sums[first] + (last - first) * (0.5 - edges)
    return centre + width * float(np.interp(-size, np.maximum.accumulate(-totals), edges))


def smooth(tail: Tail, values: Array, width: float) -> Band:
    if tail.size >= len(values) and not tail.positive:  # a plain mean
        every = np.arange(len(values))
        return Band(tail, width, float(values.mean()), every, np.full(len(values), 1 / tail.size), every[:0], False)
    pinned = tail.positive and np.clip(values / width + 0.5, 0, 1).sum() <= tail.size
    edge = 0.0 if pinned else _smooth_edge(values, tail.size, width)
    scenarios = np.flatnonzero(values > edge - width / 2)
    depth = (values[scenarios] - edge) / width + 0.5
    shares = np.minimum(depth, 1)
    value = edge + width * float(shares @ (depth - shares / 2)) / tail.size
    return Band(tail, width, value, scenarios, shares / tail.size, scenarios[depth < 1], bool(pinned))
