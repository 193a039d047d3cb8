"""Normal costs that each valuation sets afresh at its own rates, as those of entry age normal are.

At date t they are worth m[t] times the benefits for future service, so the liability is the value of

    all the members' benefits - m[t] (the benefits for future service).

Whatever scales the benefits so scales the costs too. The multiple m depends on the rates. It is that of a valuation on
today's curve, shifted in parallel by as much as the scenario's spot rate has moved at the liability's mean term.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from fundopt.arrays import Array

_REACH = 0.08  # the largest shift in the force of interest that changes m; a larger one counts as this
_NODES = chebyshev.chebpts2(11)  # from -1 to 1, with 0; between them m is right to about 1e-5


class LevelCosts(NamedTuple):
    """At each date from today, m less that on today's curve, as a Chebyshev series in the shift."""

    coefficients: Array  # (dates, nodes)

    @classmethod
    def of(cls, multiples: Callable[[float], Array]) -> Self:
        """Fit the series to m at each date, as a function of the shift in the force of interest."""
        at_nodes = np.array([multiples(_REACH * node) for node in _NODES])
        return cls(chebyshev.chebfit(_NODES, at_nodes - at_nodes[len(_NODES) // 2], len(_NODES) - 1).T)

    def rise(self, date: int, shift: Array) -> Array:
        """Give how far m at a date is above that on today's curve, for each scenario's shift."""
        return chebyshev.chebval((shift / _REACH).clip(-1, 1), self.coefficients[date])
