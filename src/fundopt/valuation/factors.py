"""What a scenario does to each later payment at each date: its discount factor, its increases, and its longevity."""

from functools import cached_property

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.valuation.discounting import Discounting, Spread, discount_on, log_discount
from fundopt.valuation.interpolation import Function
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import State


def curve_variables(state: State, year: int, spread: Spread, credit_year: int | None = None) -> Array:
    """Give what `Spread.log_growth` takes. The corporate spread may be that of another year."""
    assert state.rates is not None
    if not spread.corporate:
        return state.rates[:, year].T
    assert state.credit is not None
    return np.vstack([state.rates[:, year].T, state.credit[:, year if credit_year is None else credit_year]])


def inflation_variables(state: State, year: int) -> Array:
    """Give a row with inflation in each scenario, and one with any slow factor."""
    return np.array([values[:, year] for values in (state.inflation, state.expectations) if values is not None])


class Factors:
    """The exact factors. Each has a row for each of the `payment_years` after the date, and a column for each scenario.

    A date is the end of a `year`, and 0 is today. Payment years count from 0, so the first row is for `year` itself.
    """

    def __init__(self, flows: LinkedFlows) -> None:
        self.flows = flows
        self.payment_years: Indices = np.arange(flows.today.years)
        self.indexed = [place for place, bounds in enumerate(flows.tranches.bounds) if bounds is not None]

    def equivalent(self, flows: Array) -> Array:
        """Give payments in the `payment_years` that are worth as much as some flows, (..., tranches, years)."""
        return flows

    def _terms(self, year: int) -> Indices:
        """Give the whole years from a date to each later payment year."""
        return self.payment_years[year:] - year

    def log_discounts(self, spread: Spread, year: int) -> Function:
        """Give the log discount factors as a function of the `curve_variables`."""
        curve, today, terms = self.flows.market.rates, self.flows.today, self._terms(year)
        assert curve is not None
        return lambda variables: log_discount(spread.log_growth(curve, year, variables, terms[-1] + 1), today.lag)[
            terms
        ]

    def later_increases(self, year: int) -> Function:
        """Give the products of the increases to come as a function of the `inflation_variables`, tranche by tranche."""
        outlook, terms = self.flows.market.inflation, self._terms(year)
        all_bounds = [bounds for bounds in self.flows.tranches.bounds if bounds is not None]
        assert outlook is not None

        def increases(variables: Array) -> Array:
            expectations = variables[1] if len(variables) > 1 else 0.0
            indices = [outlook.index(year, variables[0], expectations, terms[-1] + 1, bounds) for bounds in all_bounds]
            return np.vstack([index[terms] for index in indices])

        return increases

    def discount(self, discounting: Discounting, state: State, year: int, credit_year: int | None = None) -> Array:
        """Give the value of 1 paid in each later year. On a curve that no scenario moves, it has one column."""
        spread, today = discounting.spread, self.flows.today
        if spread is None:
            return discount_on(discounting.today, year, today.years - year, today.lag)[self._terms(year), None]
        logs = self.log_discounts(spread, year)(curve_variables(state, year, spread, credit_year))
        return np.exp(logs, out=logs)

    def increases(self, state: State, year: int) -> Array:
        """Give the increases to come, with floors and caps as options, (`indexed` tranches, later years, scenarios)."""
        if not self.indexed:
            return np.ones((0, len(self._terms(year)), 1))
        increases = self.later_increases(year)(inflation_variables(state, year))
        return increases.reshape(len(self.indexed), -1, increases.shape[1])

    @cached_property
    def _per_year_of_distance(self) -> float:
        """What a unit step of the walk does to the logarithm of a benefit, for each year that it is further off."""
        today = self.flows.today
        values = (today.owed(2)[1] * today.curve.discount(today.years - 1))[1:]
        return float(values.sum() / (values @ np.arange(1, today.years)))

    def longevity(self, state: State, year: int, terms: Array | None = None) -> Array | None:
        """Give the benefits over those that today's mortality gives, if longevity moves. Its mean is 1.

        The step of the walk in year s scales the benefit of year k by exp(c (k - s) step). The constant c is 1 over
        the liability's mean of k - 1, so that year 1's step moves the liability by its own size. The rows may be for
        other `terms`.
        """
        if self.flows.market.longevity is None or state.longevity is None:
            return None
        scale, walk = self._per_year_of_distance, state.longevity[:, : year + 1]
        later = self._terms(year).astype(float) if terms is None else terms
        distances = later[:, None] + np.arange(1, year + 1)
        variance = (scale * self.flows.market.longevity.volatility) ** 2 * (distances**2).sum(axis=1)
        loadings = np.column_stack([scale * later, np.full_like(later, scale), -variance / 2])
        logs = loadings @ np.array([walk[:, -1], walk.sum(axis=1), np.ones(len(walk))])
        return np.exp(logs, out=logs)
