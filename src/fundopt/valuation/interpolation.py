"""A fast stand-in for a smooth function of a few variables that has many values, such as a whole curve.

The function is interpolated by Chebyshev polynomials over a box. Coefficients that do not matter are dropped, and
the rest are factored through the few directions in which the values move. Points outside the box get the function
itself, and so do all points if it proves too rough or has too many variables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.fft import dctn

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError

Function = Callable[[Array], Array]  # from (variables, points) to (values, points)

TOLERANCE = 1e-7  # of each of the three cuts: the degree, the small coefficients and the weak directions

_NODES = (4, 7, 12, 18, 26, 38, 56)  # that are tried along each variable
_MOST_POINTS = 5000
_MARGIN = 1.05  # the box's width over that of the sample


@dataclass(frozen=True)
class Interpolant:
    """value = at_centre + directions @ coefficients @ products of Chebyshev polynomials."""

    function: Function
    centre: Array  # of the box, (variables, 1)
    radius: Array
    at_centre: Array  # (values, 1)
    degrees: Indices  # of each variable in each product, (variables, products)
    coefficients: Array  # (directions, products)
    directions: Array  # (values, directions)

    def _products(self, scaled: Array) -> Array:
        """Give each product at each point, (products, points)."""
        polynomials = np.ones((self.degrees.max(initial=1) + 1, *scaled.shape))
        polynomials[1], doubled = scaled, 2 * scaled
        for degree in range(2, len(polynomials)):
            np.multiply(doubled, polynomials[degree - 1], out=polynomials[degree])
            polynomials[degree] -= polynomials[degree - 2]
        products = polynomials[self.degrees[0], 0]
        for variable in range(1, len(scaled)):
            products *= polynomials[self.degrees[variable], variable]
        return products

    def __call__(self, points: Array) -> Array:
        scaled = (points - self.centre) / self.radius
        moves = self.coefficients @ self._products(scaled.clip(-1, 1))
        values = np.hstack([self.directions, self.at_centre]) @ np.vstack([moves, np.ones(moves.shape[1])])
        outside = np.flatnonzero((np.abs(scaled) > 1).any(axis=0))
        if len(outside):
            values[:, outside] = self.function(points[:, outside])
        return values


def _coefficients(function: Function, centre: Array, radius: Array, counts: list[int]) -> Array:
    """Give the Chebyshev coefficients from so many nodes along each variable, (values, *counts)."""
    nodes = [np.cos(np.pi * (np.arange(count) + 0.5) / count) for count in counts]
    grid = np.array(np.meshgrid(*nodes, indexing="ij")).reshape(len(counts), -1)
    axes = range(1, len(counts) + 1)
    coefficients = dctn(function(centre + radius * grid).reshape(-1, *counts), axes=axes) / prod(counts)
    for axis in axes:
        np.moveaxis(coefficients, axis, 0)[0] /= 2
    return coefficients


def _converged(function: Function, centre: Array, radius: Array, varies: Array) -> Array | None:
    """Add nodes along each variable until its last two degrees do not matter. None if that takes too many."""
    tries = [0] * len(centre)
    while max(tries) < len(_NODES):
        counts = [_NODES[place] if moves else 1 for place, moves in zip(tries, varies, strict=True)]
        if prod(counts) > _MOST_POINTS:
            return None
        coefficients = _coefficients(function, centre, radius, counts)
        sizes = np.abs(coefficients).max(axis=0)
        rough = [axis for axis in np.flatnonzero(varies) if np.moveaxis(sizes, axis, 0)[-2:].max() > TOLERANCE]
        if not rough:
            return coefficients
        for axis in rough:
            tries[axis] += 1
    return None


def interpolated(function: Function, sample: Array, relative: bool) -> Function:
    """Give a stand-in for the function around a sample of its points, (variables, points).

    Its error is about `TOLERANCE`. If it is `relative`, that is as a share of each value at the box's centre.
    """
    low, high = sample.min(axis=1, keepdims=True), sample.max(axis=1, keepdims=True)
    centre, radius = (low + high) / 2, np.maximum(_MARGIN * (high - low) / 2, 1e-14)
    try:
        at_centre = function(centre)
        unit = at_centre if relative else np.ones_like(at_centre)
        found = _converged(lambda points: (function(points) - at_centre) / unit, centre, radius, radius[:, 0] > 1e-14)
    except InputError:  # at a corner of the box, where no scenario need be
        return function
    if found is None:
        return function
    coefficients = found.reshape(len(at_centre), -1)
    smallest_first = np.argsort(np.abs(coefficients).max(axis=0), kind="stable")
    errors = np.cumsum(np.abs(coefficients[:, smallest_first]), axis=1).max(axis=0)
    kept = np.sort(smallest_first[errors > TOLERANCE])
    directions, strengths, combinations = np.linalg.svd(coefficients[:, kept], full_matrices=False)
    strong = strengths > TOLERANCE
    return Interpolant(
        function=function,
        centre=centre,
        radius=radius,
        at_centre=at_centre,
        degrees=np.array(np.unravel_index(kept, found.shape[1:])),
        coefficients=strengths[strong, None] * combinations[strong],
        directions=unit * directions[:, strong],
    )
