"""The one stand-in for a quantile, whose own slope in a sample is that of a single scenario and so mostly noise.

It is the mean loss in a band of ranks around the quantile. With S(k) the sum of the k worst losses, that is

    (S(outer) - S(inner)) / (outer - inner).

The fast method smooths the two sums. The stochastic search weighs the scenarios in the band equally.
"""

from typing import NamedTuple

import numpy as np

from fundopt.arrays import Values


class QuantileBand(NamedTuple):
    """The sizes of two tails, counted in scenarios."""

    inner: Values
    outer: Values


def quantile_band(size: Values, count: int, half_width: float) -> QuantileBand:
    """Give the band around the value that `size` of `count` scenarios exceed. It takes several sizes too.

    `half_width` is a share of the smaller of the two tails. A wider band has less noise and more bias.
    """
    half = half_width * np.minimum(size, count - size)
    return QuantileBand(size - half, size + half)
