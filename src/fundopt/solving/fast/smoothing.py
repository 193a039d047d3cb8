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

_ENDS = np.array([-0.5, 0.5])  # of where an edge can be, in widths


@dataclass(frozen=True)
class Band:
    """One smoothed tail under given decisions."""

    tail: Tail
    width: float
    value: float
    scenarios: Indices  # those with any weight
    losses: Array  # in those scenarios
    weights: Array
    inside: Indices  # those whose weight is changing
    pinned: bool  # the edge sits at zero, on the corner of a positive part

    @property
    def smoothing_error(self) -> float:
        """How far the smoothed tail is above the weighted losses. The true tail lies between the two."""
        return self.value - float(self.weights @ self.losses)

    def true_value(self) -> float:
        """Give the tail's mean with no smoothing. Every scenario that counts in it has some weight."""
        if self.pinned and len(self.losses) <= self.tail.size:
            return float(np.maximum(self.losses, 0).sum()) / self.tail.size
        return self.tail.value(self.losses)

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
    place = max(len(values) - 1 - math.floor(above + scenarios), 0)
    worst = np.partition(values, place)[place:]
    return tail_edge(worst, above) - float(worst[0])


def _smooth_edge(values: Array, size: float, width: float) -> float:
    """The edge at which the shares clip((value - edge) / width + 1/2, 0, 1) add up to `size`."""
    if size >= len(values):
        return float(values.min()) - width / 2
    place = len(values) - math.ceil(size)
    ordered = np.partition(values, place)
    centre = float(ordered[place])  # the edge is within half a width of it
    below = ordered[:place]
    heights = (np.concatenate([below[below > centre - width], ordered[place:]]) - centre) / width
    near = np.sort(heights[heights < 1])
    whole = len(heights) - len(near)  # these have their full share wherever the edge is
    # The total is piecewise linear in the edge, with a corner wherever a scenario enters or leaves.
    edges = np.sort(np.concatenate([_ENDS, near - np.copysign(0.5, near)]))
    sums = np.concatenate([[0.0], near.cumsum()])
    first, last = near.searchsorted(edges - 0.5), near.searchsorted(edges + 0.5)
    totals = whole + len(near) - last + sums[last] - sums[first] + (last - first) * (0.5 - edges)
    return centre + width * float(np.interp(-size, np.maximum.accumulate(-totals), edges))


def smooth(tail: Tail, values: Array, width: float) -> Band:
    """Smooth a tail of these values across a band of this width."""
    if tail.size >= len(values) and not tail.positive:  # a plain mean
        every = np.arange(len(values))
        weights = np.full(len(values), 1 / tail.size)
        return Band(tail, width, float(values.mean()), every, values, weights, every[:0], False)
    pinned = tail.positive and np.clip(values / width + 0.5, 0, 1).sum() <= tail.size
    edge = 0.0 if pinned else _smooth_edge(values, tail.size, width)
    scenarios = (values > edge - width / 2).nonzero()[0]
    losses = values[scenarios]
    depth = (losses - edge) / width + 0.5
    shares = np.minimum(depth, 1)
    value = edge + width * float(shares @ (depth - shares / 2)) / tail.size
    return Band(tail, width, value, scenarios, losses, shares / tail.size, scenarios[depth < 1], bool(pinned))
