"""A fast stand-in for a smooth function of a few variables that has many values, such as a whole curve.

The function is interpolated by Chebyshev polynomials over a box. Coefficients that do not matter are dropped, and
the rest are factored through the few directions in which the values move. Points outside the box get the function
itself, and so do all points if it proves too rough or has too many variables.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.fft import dctn

from fundopt.arrays import Array
from fundopt.errors import InputError

Function = Callable[[Array], Array]  # from (variables, points) to (values, points)

TOLERANCE = 1e-7  # of each of the three cuts: the degree, the small coefficients and the weak directions

_NODES = (4, 7, 12, 18, 26, 38, 56)  # that are tried along each variable
_MOST_POINTS = 5000


class _DegreeRun(NamedTuple):
    """The products with these degrees in the leading variables, and each degree below `length` in the last one."""

    leading: tuple[int, ...]
    length: int


@dataclass(frozen=True)
class Interpolant:
    """value = at_centre + directions @ coefficients @ products of Chebyshev polynomials."""

    function: Function
    centre: Array  # of the box, (variables, 1)
    radius: Array
    at_centre: Array  # (values, 1)
    runs: tuple[_DegreeRun, ...]
    coefficients: Array  # (directions, products)
    directions: Array  # (values, directions)

    def _moves(self, scaled: Array) -> Array:
        """How far the values move in each direction, and then a row of ones, (directions + 1, points)."""
        highest = max((max(*run.leading, run.length - 1, 1) for run in self.runs), default=1)
        polynomials = np.empty((highest + 1, *scaled.shape))
        polynomials[0], polynomials[1] = 1, scaled
        doubled = 2 * scaled
        for degree in range(2, highest + 1):
            np.multiply(doubled, polynomials[degree - 1], out=polynomials[degree])
            polynomials[degree] -= polynomials[degree - 2]
        products, row = np.empty((self.coefficients.shape[1], scaled.shape[1])), 0
        for leading, length in self.runs:
            factor = prod(polynomials[degree, variable] for variable, degree in enumerate(leading))
            np.multiply(polynomials[:length, -1], factor, out=products[row : row + length])
            row += length
        moves = np.ones((len(self.coefficients) + 1, scaled.shape[1]))
        np.matmul(self.coefficients, products, out=moves[:-1])
        return moves

    def __call__(self, points: Array) -> Array:
        scaled = (np.ascontiguousarray(points) - self.centre) / self.radius
        outside = np.flatnonzero((np.abs(scaled) > 1).any(axis=0))
        scaled[:, outside] = 0
        values = np.hstack([self.directions, self.at_centre]) @ self._moves(scaled)
        if len(outside):
            values[:, outside] = self.function(points[:, outside])
        return values


def _coefficients(function: Function, centre: Array, radius: Array, counts: list[int]) -> Array:
    """The Chebyshev coefficients from so many nodes along each variable, (values, *counts)."""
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


def _runs_that_matter(coefficients: Array) -> tuple[tuple[_DegreeRun, ...], Array]:
    """Drop the smallest coefficients while their sum is within the tolerance. Give the rest, (values, products)."""
    sizes = np.abs(coefficients).reshape(len(coefficients), -1)
    smallest_first = np.argsort(sizes.max(axis=0), kind="stable")
    matters = np.empty(sizes.shape[1], bool)
    matters[smallest_first] = np.cumsum(sizes[:, smallest_first], axis=1).max(axis=0) > TOLERANCE
    runs, kept = [], [np.empty((len(coefficients), 0))]
    for leading in np.ndindex(coefficients.shape[1:-1]):
        degrees = np.flatnonzero(matters.reshape(coefficients.shape[1:])[leading])
        if len(degrees):
            runs.append(_DegreeRun(leading, int(degrees[-1]) + 1))
            kept.append(coefficients[:, *leading, : runs[-1].length])
    return tuple(runs), np.hstack(kept)


def interpolated(function: Function, sample: Array, width: float, relative: bool) -> Function:
    """A stand-in for the function around a sample of its points, (variables, points).

    The box has `width` times the sample's range. The error is about `TOLERANCE`; if it is `relative`, that is as a
    share of each value at the box's centre.
    """
    low, high = sample.min(axis=1, keepdims=True), sample.max(axis=1, keepdims=True)
    centre, radius = (low + high) / 2, np.maximum(width * (high - low) / 2, 1e-14)
    try:
        at_centre = function(centre)
        unit = at_centre if relative else np.ones_like(at_centre)
        found = _converged(lambda points: (function(points) - at_centre) / unit, centre, radius, radius[:, 0] > 1e-14)
    except InputError:  # at a corner of the box, where no scenario need be
        return function
    if found is None:
        return function
    runs, kept = _runs_that_matter(found)
    directions, strengths, combinations = np.linalg.svd(kept, full_matrices=False)
    strong = strengths > TOLERANCE
    coefficients = strengths[strong, None] * combinations[strong]
    return Interpolant(function, centre, radius, at_centre, runs, coefficients, unit * directions[:, strong])
