"""The mean and the tail of more values than can be kept."""

import math

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.simulation.risk import Estimate, estimate_from_sums, tail_size

_SPREADS = 8  # of the tail's edge; independent values leave such a window once in 1e15


class Tally:
    """Exact, but it keeps only the values near the tail's edge so far, once it holds more than `most`."""

    def __init__(self, level: float, most: float = 250_000) -> None:
        self._chance, self._most, self._shift = 1 - level, most, math.nan
        self._all, self._above = np.zeros((2, 3))  # a count, a sum and a sum of squares
        self._low, self._high = -math.inf, math.inf
        self._values, self._counts, self._new = np.zeros(0), np.zeros(0), list[Array]()

    @staticmethod
    def _sums(values: Array, counts: Array | float = 1.0) -> Array:
        return np.array([np.sum(counts * values**power) for power in range(3)])

    def add(self, values: Array) -> None:
        if math.isnan(self._shift):
            self._shift = float(values.mean())
        values = values - self._shift
        self._all += self._sums(values)
        self._above += self._sums(values[values > self._high])
        self._new.append(values[(values >= self._low) & (values <= self._high)])
        if sum(map(len, self._new)) > self._most:
            size = self._all[0] * self._chance
            room = _SPREADS * math.sqrt(size * (1 - self._chance)) + _SPREADS**2
            first, last = self._places(size - room, size + room).clip(0, len(self._values) - 1)
            self._above += self._sums(self._values[:first], self._counts[:first])
            self._values, self._counts = self._values[first : last + 1], self._counts[first : last + 1]
            self._low, self._high = self._values[-1], self._values[0]

    def _places(self, *ranks: float) -> Indices:
        """Where the values are that so many exceed, once those kept are distinct and in falling order."""
        values, inverse = np.unique(-np.concatenate([self._values, *self._new]), return_inverse=True)
        counts = np.bincount(inverse, np.append(self._counts, np.ones(len(inverse) - len(self._counts))))
        self._values, self._counts, self._new = -values, counts.astype(float), []
        return np.searchsorted(self._above[0] + np.cumsum(counts), ranks, side="right")

    def mean(self) -> Estimate:
        count, total, squares = self._all
        return estimate_from_sums(count, total, squares, self._shift)

    def tail(self) -> Estimate | None:
        """The CVaR. None if the values came in some order that moved its edge out of those kept."""
        count = self._all[0]
        size = tail_size(int(count), self._chance)
        place = int(self._places(min(math.floor(size), count - 1))[0])
        if self._above[0] > size or place >= len(self._values):
            return None
        edge = self._values[place]
        (n, total, squares) = self._above + self._sums(self._values[:place], self._counts[:place])
        beyond = (total - n * edge) * count / size, (squares - 2 * edge * total + n * edge**2) * (count / size) ** 2
        return estimate_from_sums(count, *beyond, self._shift + edge)
