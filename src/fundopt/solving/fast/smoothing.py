"""Tails made smooth by a band around their edge.

A tail's mean is the least, over an edge e, of e + sum(max(loss - e, 0)) / size. Rounding the corner
of the max across a band makes each scenario's weight fall linearly from 1 / size to 0. The result
has a gradient and a Hessian, and is never below the true mean. The weighted losses are never above it.

Where each scenario adds the positive part of a hinge to its loss, the corner of that is rounded in the same way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.risk.tails import tail_edge
from fundopt.solving.fast.program import LossesAt, Tail

_EDGE_RANGE = np.array([-0.5, 0.5])  # how far the smoothed edge can be from the true one, in widths


class Widths(NamedTuple):
    """Those of the band at a tail's edge, and of that at the corner of any hinge, in the units of the loss."""

    edge: float
    corner: float


class Corner(NamedTuple):
    """The positive part of a tail's hinge, rounded across a band of its own around zero."""

    loss: int  # the number of the hinge
    width: float
    shares: Array  # the slope of the rounded part in every scenario, from 0 to 1
    true_losses: Array  # the tail's, with no rounding, in every scenario


@dataclass(frozen=True)
class Band:
    """One smoothed tail under given decisions."""

    tail: Tail
    width: float  # in the units of the loss
    value: float  # of the smoothed tail
    scenarios: Indices  # those with any weight
    losses: Array  # in those scenarios; any hinge counts by its share, so that they are affine and never too high
    weights: Array  # of those scenarios, each at most 1 / size
    inside: Indices  # the scenarios inside the band, whose weight is changing
    pinned: bool  # the edge sits at zero, on the corner of a positive part
    corner: Corner | None = None

    @property
    def widths(self) -> Widths:
        return Widths(self.width, self.corner.width if self.corner else self.width)

    @property
    def smoothing_error(self) -> float:
        """How far the smoothed tail is above the weighted losses. The true tail lies between the two."""
        return self.value - float(self.weights @ self.losses)

    def true_value(self) -> float:
        """Give the tail's mean with no smoothing. Every scenario that counts in it has some weight."""
        if self.corner:
            return self.tail.value(self.corner.true_losses)
        if self.pinned and len(self.losses) <= self.tail.size:
            return float(np.maximum(self.losses, 0).sum()) / self.tail.size
        return self.tail.value(self.losses)

    def gradient(self, losses: LossesAt, weights: Array) -> Array:
        """Give the gradient of the band's losses under some weights of its scenarios, (decisions,)."""
        gradient = losses.weighted_gradient(self.tail.loss, self.scenarios, weights)
        if self.corner:
            on_hinge = weights * self.corner.shares[self.scenarios]
            gradient += losses.weighted_gradient(self.corner.loss, self.scenarios, on_hinge)
        return gradient

    def hessian(self, losses: LossesAt) -> Array:
        """Give the smoothed tail's Hessian, (decisions, decisions).

        It is G' G / (size * width), where G has the gradients of the scenarios inside the band. An edge that is not
        pinned moves with their mean, so that is taken out of G. A rounded corner adds its own curvature.
        """
        gradients = losses.gradients(self.tail.loss, self.inside)
        if self.corner:
            gradients += self.corner.shares[self.inside, None] * losses.gradients(self.corner.loss, self.inside)
        if not self.pinned and len(gradients):
            gradients -= gradients.mean(axis=0)
        hessian = gradients.T @ gradients * (1 / (self.tail.size * self.width))
        if self.corner:
            shares = self.corner.shares[self.scenarios]
            rounded = (shares > 0) & (shares < 1)
            of_hinge = losses.gradients(self.corner.loss, self.scenarios[rounded])
            hessian += (of_hinge.T * self.weights[rounded]) @ of_hinge / self.corner.width
        return hessian


def gradient_of(parts: Sequence[tuple[float, Band]], losses: LossesAt) -> Array:
    """Give the gradient of the sum of coefficient * band over some bands on one loss, in one pass over the losses."""
    _, first = parts[0]
    by_band = [coefficient * band.weights for coefficient, band in parts]
    if len(parts) == 1:
        return first.gradient(losses, by_band[0])
    scenarios, places = np.unique(np.concatenate([band.scenarios for _, band in parts]), return_inverse=True)
    weights = np.bincount(places, np.concatenate(by_band))
    return losses.weighted_gradient(first.tail.loss, scenarios, np.asarray(weights, float))


def band_width(tail: Tail, values: Array, in_band: int) -> float:
    """Give the width of a band that has about `in_band` scenarios in it, at the tail's edge. It is 0 if they tie."""
    if tail.positive and np.count_nonzero(values > 0) < tail.size:  # the edge is pinned at zero
        return -2 * tail_edge(-np.abs(values), in_band)
    above_band = max(min(tail.size - in_band / 2, len(values) - 1 - in_band), 0)
    place_of_bottom = max(len(values) - 1 - math.floor(above_band + in_band), 0)
    from_bottom = np.partition(values, place_of_bottom)[place_of_bottom:]
    return tail_edge(from_bottom, above_band) - float(from_bottom[0])


def _smooth_edge(values: Array, size: float, width: float) -> float:
    """Give the edge at which the shares clip((value - edge) / width + 1/2, 0, 1) add up to `size`."""
    if size >= len(values):
        return float(values.min()) - width / 2
    place = len(values) - math.ceil(size)
    ordered = np.partition(values, place)
    centre = float(ordered[place])  # the edge is within half a width of it

    # From here on, values and edges are heights above the centre, in widths.
    below = ordered[:place]
    heights = (np.concatenate([below[below > centre - width], ordered[place:]]) - centre) / width
    near = np.sort(heights[heights < 1])
    far_above = len(heights) - len(near)  # these have their full share wherever the edge is

    # The total of the shares is piecewise linear in the edge, with a corner wherever a scenario enters or leaves the
    # band. With the edge at a corner, near[first:last] are inside the band.
    corners = np.sort(np.concatenate([_EDGE_RANGE, near - np.copysign(0.5, near)]))
    first, last = near.searchsorted(corners - 0.5), near.searchsorted(corners + 0.5)
    sums = np.concatenate([[0.0], near.cumsum()])
    above_band = far_above + len(near) - last
    totals = above_band + sums[last] - sums[first] + (last - first) * (0.5 - corners)
    rising = np.maximum.accumulate(-totals)  # as `interp` needs them, whatever the rounding
    return centre + width * float(np.interp(-size, rising, corners))


def _plain_mean(tail: Tail, values: Array, width: float) -> Band:
    """Give the band of a tail that takes in every scenario, and so needs no smoothing."""
    return Band(
        tail=tail,
        width=width,
        value=float(values.mean()),
        scenarios=np.arange(len(values)),
        losses=values,
        weights=np.full(len(values), 1 / tail.size),
        inside=np.arange(0),
        pinned=False,
    )


def _band(tail: Tail, values: Array, width: float) -> Band:
    """Smooth a tail of these values, (scenarios,), across a band of this width."""
    if tail.is_plain_mean(len(values)):
        return _plain_mean(tail, values, width)
    pinned = tail.positive and bool(np.clip(values / width + 0.5, 0, 1).sum() <= tail.size)
    edge = 0.0 if pinned else _smooth_edge(values, tail.size, width)
    scenarios = np.flatnonzero(values > edge - width / 2)
    losses = values[scenarios]
    depth = (losses - edge) / width + 0.5  # above the bottom of the band, in widths
    shares = np.minimum(depth, 1)
    # The rounded max(loss - edge, 0) is width * depth^2 / 2 inside the band, and width * (depth - 1/2) above it.
    return Band(
        tail=tail,
        width=width,
        value=edge + width * float(shares @ (depth - shares / 2)) / tail.size,
        scenarios=scenarios,
        losses=losses,
        weights=shares / tail.size,
        inside=scenarios[depth < 1],
        pinned=pinned,
    )


def smooth(tail: Tail, losses: LossesAt, widths: Widths) -> Band:
    """Smooth a tail of the losses, and the corner of any hinge."""
    values = losses(tail.loss)
    if tail.hinge is None:
        return _band(tail, values, widths.edge)
    hinge = losses(tail.hinge)
    depth = hinge / widths.corner + 0.5
    shares = depth.clip(0, 1)
    band = _band(tail, values + widths.corner * shares * (depth - shares / 2), widths.edge)
    corner = Corner(tail.hinge, widths.corner, shares, true_losses=values + np.maximum(hinge, 0))
    return replace(band, losses=(values + shares * hinge)[band.scenarios], corner=corner)
