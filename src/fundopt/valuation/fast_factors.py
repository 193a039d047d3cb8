"""The same factors for a large sample, to about 1e-7 and in a small part of the time.

Two things are learnt from the scenarios of a pilot sample. Payments in different years move together, so a few terms
can stand for them all. And each factor is a smooth function of a few variables, so it can be interpolated.
"""

from collections.abc import Collection

import numpy as np
from scipy.linalg import qr, solve_triangular

from fundopt.arrays import Array, Indices
from fundopt.valuation.discounting import Discounting, Spread
from fundopt.valuation.factors import Factors, curve_variables, inflation_variables
from fundopt.valuation.interpolation import Function, interpolated
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import State

_TOLERANCE = 1e-9  # the typical error that leaving terms out brings, as a share of the value
_MOST_ERROR = 1e-6  # of the same in any scenario of a test, were all the terms' errors to have one sign
_TYPICAL = 100  # scenarios to learn from, and as many to test on, beside the extreme ones
_STRETCH = 0.6  # of their distance from the mean, so that they reach as far as a much larger sample does

# The widths of the boxes to interpolate in. Log discounts are nearly linear, but a cap is dear in a wide one.
_WIDE, _NARROW = 1.4, 1.0


def _stretched(pilot: State, year: int, sample: int) -> State:
    """Give sample 0 or 1 of the pilot's typical scenarios and extreme ones, moved further from their mean."""
    order = np.argsort(np.column_stack([values[:, year] for values in pilot if values is not None]), axis=0)
    some = pilot.only([*range(sample * _TYPICAL, (sample + 1) * _TYPICAL), *order[sample], *order[-1 - sample]])
    return State(*(None if values is None else values + _STRETCH * (values - values.mean(axis=0)) for values in some))


def _blends(sample: Array, other: Array) -> tuple[Indices, Array]:
    """Give the columns of a sample that matter, and each column as a blend of them, by a pivoted QR.

    All are kept if the blends do not hold in another sample too.
    """
    triangle, order = qr(sample, mode="r", pivoting=True)
    count = np.count_nonzero(np.abs(triangle.diagonal()) > _TOLERANCE * np.sqrt(len(sample)))
    pivoted = solve_triangular(triangle[:count, :count], triangle[:count])  # both of its axes are in the QR's order
    rising = np.argsort(order[:count])
    kept, blends = order[rising].astype(np.intp), np.empty((count, len(order)))
    blends[:, order] = pivoted[rising]
    if np.abs(other[:, kept] @ blends - other).sum(axis=1).max() > _MOST_ERROR:
        return np.arange(len(order)), np.eye(len(order))
    return kept, blends


class FastFactors(Factors):
    """They serve `discount` at the `discountings`, and `discount_a_year_on` at any spread `a_year_on`."""

    def __init__(
        self,
        flows: LinkedFlows,
        year: int,
        pilot: State,
        discountings: Collection[Discounting],
        a_year_on: Spread | None,
    ) -> None:
        super().__init__(flows, year)
        self._pilot = pilot
        self._discounts: dict[tuple[Spread, int], Function] = {}
        self._increases: Function | None = None
        self._expected = flows.expected_indices[:, year + 1 :]
        sizes = (np.abs(flows.tranches.benefits[:, year + 1 :]) * self._expected).sum(axis=0)
        self._sizes = np.maximum(sizes, 1e-3 * sizes.max(initial=1e-30))  # a year with no benefits may have a cost

        to_learn, to_test = (
            self._shares_of_value(_stretched(pilot, year, sample), discountings, a_year_on) for sample in (0, 1)
        )
        kept, self._blends = _blends(to_learn, to_test)
        self.terms = np.append(0, 1 + kept)

    def _shares_of_value(self, state: State, discountings: Collection[Discounting], a_year_on: Spread | None) -> Array:
        """Give each term's share in the value of all from 1 on, with a row for each scenario, rate and tranche."""
        exact = Factors(self.flows, self.year)
        discounts = [exact.discount(discounting, state)[1:] for discounting in discountings]
        if a_year_on is not None:
            discounts.append(exact.discount_a_year_on(a_year_on, state))
        longevity = exact.longevity(state, exact.terms[1:])
        surprises = exact.increases(state)[:, 1:] / self._expected[self.flows.tranches.indexed, :, None]
        rows = []
        for discount in discounts:
            fixed = discount if longevity is None else discount * longevity
            rows += [fixed.T, *(fixed * surprises).mT]
        values = np.vstack(rows) * self._sizes
        return values / values.sum(axis=1, keepdims=True)

    def equivalent(self, flows: Array) -> Array:
        # The blends are of flows that have the plan's own size, and their expected increases, in each year.
        scale = self._expected / self._sizes
        later = (flows[..., self.year + 1 :] * scale) @ self._blends.T / scale[:, self.terms[1:] - 1]
        return np.concatenate([flows[..., [self.year]], later], axis=-1)

    def log_discounts(self, spread: Spread, wait: int) -> Function:
        if (spread, wait) not in self._discounts:
            sample = curve_variables(self._pilot, spread, self.year + wait, self.year)
            self._discounts[spread, wait] = interpolated(
                super().log_discounts(spread, wait), sample, _WIDE, relative=False
            )
        return self._discounts[spread, wait]

    def later_increases(self) -> Function:
        if self._increases is None:
            sample = inflation_variables(self._pilot, self.year)
            self._increases = interpolated(super().later_increases(), sample, _NARROW, relative=True)
        return self._increases
