"""Tests against a threshold, such as a law's 80% or a buy-out's trigger, as shares that can be softened.

A sharp test has no slope, so a fit would not see what passing it is worth. Its gradient, and nothing else, is taken
with each test passed by degrees.
"""

from fundopt.arrays import Values, namespace

SOFTNESS = 0.01  # as a funded ratio; so far from the threshold, a soft test is 88% decided


def share_below(funded_ratio: Values, threshold: Values, softness: Values) -> Values:
    """Give 1 where a funded ratio is below a threshold and 0 elsewhere, or with a `softness`, a share in between."""
    xp = namespace(funded_ratio)
    if softness is None:
        return xp.where(funded_ratio < threshold, xp.ones_like(funded_ratio), 0)
    return (1 + xp.tanh((threshold - funded_ratio) / softness)) / 2


def either(share: Values, if_so: Values, otherwise: Values) -> Values:
    """Give one outcome where the share is 1, the other where it is 0, and a blend of the two in between."""
    return share * if_so + (1 - share) * otherwise
