"""A census's flows as a weighted sum of rows, since not all of them move with the tranche's increases.

Let S[j] be a tranche's increases up to year j over those that were expected, and W[j] the same for wages. Each payment
in year k is scaled by S[k]. So row 0 is the flows that are expected, with a weight of 1, and the others correct that.

    A waiting row has the flows that do not rise in year j, such as a deferred pension that is not revalued.
    Its weight is 1 / S[j] - 1 / S[j-1].
    A pay row is what the flows gain for each unit by which all pay from year j on is higher.
    Its weight is W[j] / S[j] - W[j-1] / S[j-1], once year j has come. So pay follows wages in place of inflation.

That is exact but for the product of the two, in the deferred pensions of those who have yet to leave.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.valuation.market import State
from fundopt.valuation.outlook import Bounds, expected_index

if TYPE_CHECKING:
    from fundopt.valuation.linked import LinkedFlows


class Exposures(NamedTuple):
    """Amounts as they are paid, in today's money. After row 0 come those for waiting, and then for pay, from j = 1."""

    waiting_rows: int
    benefits: Array  # (rows, tranches, years)
    owed: Array  # what the liability is the value of, (dates, rows, tranches, years)
    future_service: Array  # as in `level_costs.py`; this and the next are shaped as `owed`
    accrued: Array  # by service and pay to each date

    @property
    def pay_rows(self) -> int:
        return len(self.benefits) - 1 - self.waiting_rows


class Weights:
    """The weights of the rows in some scenarios, at each date."""

    def __init__(self, flows: "LinkedFlows", exposures: Exposures, state: State, indices: Array) -> None:
        """`indices` are the products of each tranche's increases so far, (dates, tranches, scenarios)."""
        self._flows, self._exposures, self._state = flows, exposures, state
        self._increases = indices / flows.expected_indices.T[: len(indices), :, None]  # S
        self._wages = np.ones((len(indices), 1, indices.shape[2]))  # W
        self.follow_wages = exposures.pay_rows > 0
        if self.follow_wages and state.wages is not None:
            self._wages[1:, 0] = np.cumprod(1 + state.wages[:, 1:].T, axis=0)
            self._wages /= expected_index(flows.market.wages, Bounds(), len(indices))[:, None, None]

    def _expected_increases(self, year: int, look_ahead: bool) -> Array:
        """Give S for year 0 and each waiting row, as it is seen at the end of `year`."""
        flows, state, count = self._flows, self._state, self._exposures.waiting_rows + 1
        increases = self._increases[np.minimum(np.arange(count), year)]
        if not look_ahead or count <= year + 1 or flows.market.inflation is None or state.inflation is None:
            return increases
        slow = 0.0 if state.expectations is None else state.expectations[:, year]
        for place, bounds in enumerate(flows.tranches.bounds):
            if bounds is not None:
                expected = flows.expected_indices[place, year:count, None]
                later = flows.market.inflation.index(year, state.inflation[:, year], slow, count - year, bounds)
                increases[year:, place] *= later * expected[0] / expected
        return increases

    def at(self, year: int, wages_until: int | None = None, look_ahead: bool = True) -> Array:
        """Give the weights at the end of `year`, (rows, tranches, scenarios).

        Wages may be known only until an earlier year. Unless they `look_ahead`, later increases are as expected today.
        """
        if len(self._exposures.benefits) == 1:
            return np.ones((1, len(self._flows.tranches.bounds), 1))
        known = np.minimum(np.arange(self._exposures.pay_rows + 1), year)
        real_pay = (
            self._wages[known if wages_until is None else np.minimum(known, wages_until)] / self._increases[known]
        )
        waiting = np.diff(1 / self._expected_increases(year, look_ahead), axis=0)
        return np.concatenate([np.ones_like(real_pay[:1]), waiting, np.diff(real_pay, axis=0)])
