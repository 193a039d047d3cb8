"""How a census's flows follow a scenario: its increases and wages by `Exposures`, and its rates by `LevelCosts`.

Not all the flows move with the tranche's increases, so they are a weighted sum of rows. Let S[j] be a tranche's
increases up to year j over those that were expected, and W[j] the same for wages. Each payment in year k is scaled by
S[k]. So row 0 is the flows that are expected, with a weight of 1, and the others correct that.

    A waiting row has the flows that do not rise in year j, such as a deferred pension that is not revalued.
    Its weight is 1 / S[j] - 1 / S[j-1].

    A pay row is what the flows gain for each unit by which all pay from year j on is higher.
    Its weight is W[j] / S[j] - W[j-1] / S[j-1], once year j has come. So pay follows wages in place of inflation.

That is exact but for the product of the two, in the deferred pensions of those who have yet to leave.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from fundopt.arrays import Array
from fundopt.valuation.market import Bounds, EconomicState, expected_index

if TYPE_CHECKING:
    from fundopt.valuation.linked import LinkedFlows

_REACH = 0.08  # the largest shift in the force of interest that changes m; a larger one counts as this
_NODES = chebyshev.chebpts2(11)  # from -1 to 1, with 0; between them m is right to about 1e-5


class Exposures(NamedTuple):
    """Amounts as they are paid, in today's money. After row 0 come those for waiting, and then for pay, from j = 1."""

    waiting_rows: int
    benefits: Array  # (rows, tranches, years)
    owed: Array  # what the liability is the value of, (dates, rows, tranches, years)
    future_service: Array  # as in `LevelCosts`; this and the next are shaped as `owed`
    accrued: Array  # by service and pay to each date

    @property
    def pay_rows(self) -> int:
        return len(self.benefits) - 1 - self.waiting_rows


class RowWeights:
    def __init__(self, flows: "LinkedFlows", exposures: Exposures, state: EconomicState, indices: Array) -> None:
        """`indices` are the products of each tranche's increases so far, (dates, tranches, scenarios)."""
        dates, _, scenarios = indices.shape
        self._flows, self._exposures, self._state = flows, exposures, state
        self.follow_wages = exposures.pay_rows > 0
        self._increases = indices / flows.expected_indices.T[:dates, :, None]  # S
        self._wages = np.ones((dates, 1, scenarios))  # W
        if self.follow_wages and state.wages is not None:
            self._wages[1:, 0] = np.cumprod(1 + state.wages[:, 1:].T, axis=0)
            self._wages /= expected_index(flows.market.wages, Bounds(), dates)[:, None, None]

    def _waiting_weights(self, year: int, look_ahead: bool) -> Array:
        """1 / S[j] - 1 / S[j-1]. Beyond `year`, S stays level, or else grows as the scenario then expects."""
        flows, state, count = self._flows, self._state, self._exposures.waiting_rows + 1
        increases = self._increases[np.minimum(np.arange(count), year)]
        if look_ahead and count > year + 1 and flows.market.inflation and state.inflation is not None:
            slow = 0.0 if state.expectations is None else state.expectations[:, year]
            for place, bounds in enumerate(flows.tranches.bounds):
                if bounds is not None:
                    later = flows.market.inflation.index(year, state.inflation[:, year], slow, count - year, bounds)
                    expected_today = flows.expected_indices[place, year:count, None]
                    increases[year:, place] *= later * expected_today[0] / expected_today
        return np.diff(1 / increases, axis=0)

    def _pay_weights(self, year: int, wages_until: int) -> Array:
        """W[j] / S[j] - W[j-1] / S[j-1], which is 0 beyond `year`."""
        known = np.minimum(np.arange(self._exposures.pay_rows + 1), year)
        return np.diff(self._wages[np.minimum(known, wages_until)] / self._increases[known], axis=0)

    def at(self, year: int, wages_until: int | None = None, look_ahead: bool = True) -> Array:
        """The weights at the end of `year`, (rows, tranches, scenarios).

        Wages may be known only until an earlier year. Unless they `look_ahead`, later increases are as expected today.
        """
        if len(self._exposures.benefits) == 1:
            return np.ones((1, len(self._flows.tranches.bounds), 1))
        waiting = self._waiting_weights(year, look_ahead)
        pay = self._pay_weights(year, year if wages_until is None else wages_until)
        return np.concatenate([np.ones_like(self._increases[:1]), waiting, pay])


class LevelCosts(NamedTuple):
    """Normal costs that each valuation sets afresh at its own rates, as those of entry age normal are.

    At date t they are worth m[t] times the benefits for future service, so the liability is the value of

        all the members' benefits - m[t] (the benefits for future service).

    Whatever scales the benefits so scales the costs too. The multiple m depends on the rates. It is that of a valuation
    on today's curve, shifted in parallel by as much as the scenario's spot rate has moved at the liability's mean term.
    """

    coefficients: Array  # of m less that on today's curve, as a Chebyshev series in the shift, (dates, nodes)

    @classmethod
    def of(cls, multiples: Callable[[float], Array]) -> Self:
        """Fit the series to m at each date, as a function of the shift in the force of interest."""
        at_nodes = np.array([multiples(_REACH * node) for node in _NODES])
        return cls(chebyshev.chebfit(_NODES, at_nodes - at_nodes[len(_NODES) // 2], len(_NODES) - 1).T)

    def rise(self, date: int, shift: Array) -> Array:
        """How far m at a date is above that on today's curve, for each scenario's shift."""
        return chebyshev.chebval((shift / _REACH).clip(-1, 1), self.coefficients[date])
