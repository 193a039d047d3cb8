"""What a scenario does to each later payment at each date: its discount factor, its increases, and its longevity.

Each is a smooth function of a few variables. A large sample therefore interpolates the first two, around the
scenarios of a pilot sample.
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from fundopt.arrays import Array
from fundopt.valuation.discounting import Discounting, Spread, discount_on, log_discount
from fundopt.valuation.interpolation import Function, interpolated
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import State
from fundopt.valuation.outlook import Bounds


def curve_variables(state: State, year: int, spread: Spread, credit_year: int | None = None) -> Array:
    """Give what `Spread.log_growth` takes. The corporate spread may be that of another year."""
    assert state.rates is not None
    if not spread.corporate:
        return state.rates[:, year].T
    assert state.credit is not None
    return np.vstack([state.rates[:, year].T, state.credit[:, year if credit_year is None else credit_year]])


def _inflation_variables(state: State, year: int) -> Array:
    return np.array([values[:, year] for values in (state.inflation, state.expectations) if values is not None])


class Factors:
    """Each factor is (later years, scenarios), from the year after the date. Without a `pilot` all are exact."""

    def __init__(self, flows: LinkedFlows, pilot: State | None) -> None:
        self.flows, self._pilot = flows, pilot
        self._interpolants: dict[Hashable, Function] = {}

    def discount(self, discounting: Discounting, state: State, year: int, credit_year: int | None = None) -> Array:
        """Give the value of 1 paid in each later year. On a curve that no scenario moves, it has one column."""
        spread, curve, today = discounting.spread, self.flows.market.rates, self.flows.today
        if spread is None or curve is None:
            return discount_on(discounting.today, year, today.years - year, today.lag)[:, None]

        def exact(variables: Array) -> Array:
            return log_discount(spread.log_growth(curve, year, variables, today.years - year), today.lag)

        key = "discount", spread, year
        if self._pilot and key not in self._interpolants:
            self._interpolants[key] = interpolated(exact, curve_variables(self._pilot, year, spread), relative=False)
        logs = self._interpolants.get(key, exact)(curve_variables(state, year, spread, credit_year))
        return np.exp(logs, out=logs)

    def increases(self, bounds: Bounds, state: State, year: int) -> Array:
        """Give the product of the increases still to come before each payment, with floors and caps as options."""
        outlook = self.flows.market.inflation
        assert outlook is not None

        def exact(variables: Array) -> Array:
            expectations = variables[1] if len(variables) > 1 else 0.0
            return outlook.index(year, variables[0], expectations, self.flows.today.years - year, bounds)

        key = "increases", bounds, year
        if self._pilot and key not in self._interpolants:
            self._interpolants[key] = interpolated(exact, _inflation_variables(self._pilot, year), relative=True)
        return self._interpolants.get(key, exact)(_inflation_variables(state, year))

    @cached_property
    def _per_year_of_distance(self) -> float:
        """What a unit step of the walk does to the logarithm of a benefit, for each year that it is further off."""
        today = self.flows.today
        values = (today.owed(2)[1] * today.curve.discount(today.years - 1))[1:]
        return float(values.sum() / (values @ np.arange(1, today.years)))

    def longevity(self, state: State, year: int) -> Array | None:
        """Give the benefits over those that today's mortality gives, if longevity moves. Its mean is 1.

        The step of the walk in year s scales the benefit of year k by exp(c (k - s) step). The constant c is 1 over
        the liability's mean of k - 1, so that year 1's step moves the liability by its own size.
        """
        if self.flows.market.longevity is None or state.longevity is None:
            return None
        scale, walk = self._per_year_of_distance, state.longevity[:, : year + 1]
        later = np.arange(self.flows.today.years - year, dtype=float)
        distances = later[:, None] + np.arange(1, year + 1)
        variance = (scale * self.flows.market.longevity.volatility) ** 2 * (distances**2).sum(axis=1)
        loadings = np.column_stack([scale * later, np.full_like(later, scale), -variance / 2])
        logs = loadings @ np.array([walk[:, -1], walk.sum(axis=1), np.ones(len(walk))])
        return np.exp(logs, out=logs)
