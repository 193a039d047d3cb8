"""The one stand-in for a quantile, whose own slope in a sample is that of a single scenario and so mostly noise.

It is the mean loss in a band of ranks around the quantile. With S(k) the sum of the k worst losses, that is

    (S(outer) - S(inner)) / (outer - inner).

The fast method smooths the two sums. The stochastic search weighs the scenarios in the band equally.
"""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Values

HALF_WIDTH = 0.25  # of the tail's size


class QuantileBand(NamedTuple):
    """The sizes of two tails, counted in scenarios."""

    inner: Values
    outer: Values


def quantile_band(size: Values, count: int) -> QuantileBand:
    """Give the band around the value that `size` of `count` scenarios exceed. It takes several sizes too."""
    half = HALF_WIDTH * np.minimum(size, count - size)
    return QuantileBand(size - half, size + half)
