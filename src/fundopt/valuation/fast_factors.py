"""The same factors for a large sample, to about 1e-7 and in a small part of the time.

Two things are learnt from the scenarios of a pilot sample. Payments beyond the horizon move together, so a few of
their years can stand for them all. And each factor is a smooth function of a few variables, so it can be interpolated.
"""

from collections.abc import Collection, Hashable

import numpy as np
from scipy.linalg import qr, solve_triangular

from fundopt.arrays import Array
from fundopt.valuation.discounting import Discounting, Spread
from fundopt.valuation.factors import Factors, curve_variables, inflation_variables
from fundopt.valuation.interpolation import Function, interpolated
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import State

_TOLERANCE = 1e-9  # the typical error that leaving years out brings, as a share of the value
_TYPICAL = 12  # scenarios that are learnt from at each date, beside the extreme ones
_DATES = 8  # that are learnt from


def _some_scenarios(pilot: State, year: int) -> State:
    """Give a few typical scenarios, and those in which each variable is at its least or its most at a date."""
    present = [values for values in pilot if values is not None]
    variables = np.column_stack([values[:, year] for values in present])
    rows = np.unique([*range(min(_TYPICAL, len(variables))), *variables.argmin(axis=0), *variables.argmax(axis=0)])
    return State(*(None if values is None else values[rows] for values in pilot))


def _values_by_year(exact: Factors, state: State, year: int, discountings: Collection[Discounting]) -> Array:
    """Give the value of 1 in each later year, over its expected increases, by scenario, discount rate and tranche."""
    expected = exact.flows.tranches.expected_indices(exact.flows.market)[exact.indexed, year:, None]
    longevity, rows = exact.longevity(state, year), []
    for discounting in discountings:
        values = exact.discount(discounting, state, year)
        if longevity is not None:
            values = values * longevity
        rows += [values.T, *(values * exact.increases(state, year) / expected).mT]
    return np.vstack(rows)


class FastFactors(Factors):
    """For a horizon of so many `years`, and the discount rates that will be asked for."""

    def __init__(self, flows: LinkedFlows, years: int, pilot: State, discountings: Collection[Discounting]) -> None:
        super().__init__(flows)
        self._pilot, self._first = pilot, years + 1  # the first payment year that may be left out
        self._interpolants: dict[Hashable, Function] = {}
        self._expected = flows.tranches.expected_indices(flows.market)
        largest = np.maximum(np.abs(flows.tranches.benefits), np.abs(flows.tranches.owed(years + 1)).max(axis=0))
        sizes = (largest * self._expected).sum(axis=0)
        self._sizes = np.maximum(sizes, 1e-12 * sizes.max())

        exact, samples = Factors(flows), []
        for year in np.unique(np.linspace(0, years, _DATES).round().astype(int)).tolist():
            values = _values_by_year(exact, _some_scenarios(pilot, year), year, discountings) * self._sizes[year:]
            samples.append(values[:, self._first - year :] / values.sum(axis=1, keepdims=True))
        sample = np.vstack(samples)

        # A pivoted QR picks the columns that matter most, and gives each of the others as a blend of them.
        triangle, order = qr(sample, mode="r", pivoting=True)
        count = np.count_nonzero(np.abs(triangle.diagonal()) > _TOLERANCE * np.sqrt(len(sample)))
        blends = solve_triangular(triangle[:count, :count], triangle[:count])
        self._blends = blends[np.argsort(order[:count])][:, np.argsort(order)]  # (years kept, years)
        self.payment_years = np.append(np.arange(self._first), self._first + np.sort(order[:count]))

    def equivalent(self, flows: Array) -> Array:
        scale = self._expected / self._sizes
        kept = (flows * scale)[..., self._first :] @ self._blends.T / scale[:, self.payment_years[self._first :]]
        return np.concatenate([flows[..., : self._first], kept], axis=-1)

    def log_discounts(self, spread: Spread, year: int) -> Function:
        key = spread, year
        if key not in self._interpolants:
            sample = curve_variables(self._pilot, year, spread)
            self._interpolants[key] = interpolated(super().log_discounts(spread, year), sample, relative=False)
        return self._interpolants[key]

    def later_increases(self, year: int) -> Function:
        if year not in self._interpolants:
            sample = inflation_variables(self._pilot, year)
            self._interpolants[year] = interpolated(super().later_increases(year), sample, relative=True)
        return self._interpolants[year]
