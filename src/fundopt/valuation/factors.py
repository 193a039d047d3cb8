"""What a scenario does to each later payment at one date: its discount factor, its increases, and its longevity."""

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.valuation.discounting import Discounting, Spread, discount_on, log_discount
from fundopt.valuation.interpolation import Function
from fundopt.valuation.linked import LinkedFlows
from fundopt.valuation.market import State


def curve_variables(state: State, spread: Spread, year: int, credit_year: int) -> Array:
    """Give what `Spread.log_growth` takes: the rates at one date, and any corporate spread at that or another."""
    assert state.rates is not None
    if not spread.corporate:
        return state.rates[:, year].T
    assert state.credit is not None
    return np.vstack([state.rates[:, year].T, state.credit[:, credit_year]])


def discount_along(flows: LinkedFlows, state: State) -> Array | None:
    """Give v[0..T] in each scenario, (scenarios, years + 1), or None if the liability is not on the scenarios' curves.

    v[t] = v[t-1] / (1 + the one-year rate at the start of year t on the liability's basis, with its spread).
    """
    spread, curve = flows.spread, flows.market.rates
    if spread is None or curve is None or state.rates is None:
        return None
    count, dates = state.rates.shape[:2]
    log_growth = np.zeros((dates, count))
    for year in range(dates - 1):
        log_growth[year + 1] = spread.log_growth(curve, year, curve_variables(state, spread, year, year), 1)[0]
    return np.exp(-log_growth.cumsum(axis=0)).T


def inflation_variables(state: State, year: int) -> Array:
    """Give a row with inflation in each scenario, and one with any slow factor."""
    return np.array([values[:, year] for values in (state.inflation, state.expectations) if values is not None])


class Factors:
    """The exact factors at the end of `year`, which is 0 for today.

    Each has a column for each scenario, and a row for each of `terms`: the whole years until a payment's year starts.
    The first term is always 0.
    """

    def __init__(self, flows: LinkedFlows, year: int) -> None:
        self.flows, self.year = flows, year
        self.terms: Indices = np.arange(flows.today.years - year)

    def equivalent(self, flows: Array) -> Array:
        """Give payments at the `terms` that are worth as much as some later flows, (..., tranches, years)."""
        return flows[..., self.year :]

    def log_discounts(self, spread: Spread, wait: int) -> Function:
        """Give the log discount factors, after a wait of 0 years or 1, as a function of the `curve_variables`."""
        curve, lag, terms = self.flows.market.rates, self.flows.today.lag, self.terms[wait:] - wait
        assert curve is not None

        def log_discounts(variables: Array) -> Array:
            return log_discount(spread.log_growth(curve, self.year + wait, variables, terms[-1] + 1), lag)[terms]

        return log_discounts

    def later_increases(self) -> Function:
        """Give the products of the increases to come as a function of the `inflation_variables`, tranche by tranche."""
        outlook, count = self.flows.market.inflation, self.terms[-1] + 1
        all_bounds = [bounds for bounds in self.flows.tranches.bounds if bounds is not None]
        assert outlook is not None

        def increases(variables: Array) -> Array:
            expectations = variables[1] if len(variables) > 1 else 0.0
            indices = [outlook.index(self.year, variables[0], expectations, count, bounds) for bounds in all_bounds]
            return np.vstack([index[self.terms] for index in indices])

        return increases

    def discount(self, discounting: Discounting, state: State, credit_year: int | None = None) -> Array:
        """Give the value of 1 paid at each term. On a curve that no scenario moves, it has one column.

        The corporate spread may be that of another date.
        """
        spread, year = discounting.spread, self.year
        if spread is None:
            return discount_on(discounting.today, year, self.terms[-1] + 1, self.flows.today.lag)[self.terms, None]
        variables = curve_variables(state, spread, year, year if credit_year is None else credit_year)
        logs = self.log_discounts(spread, wait=0)(variables)
        return np.exp(logs, out=logs)

    def discount_a_year_on(self, spread: Spread, state: State) -> Array:
        """Give the next date's value of 1 paid at each term but the first, were the corporate spread to stay."""
        logs = self.log_discounts(spread, wait=1)(curve_variables(state, spread, self.year + 1, self.year))
        return np.exp(logs, out=logs)

    def increases(self, state: State) -> Array:
        """Give the increases to come, with floors and caps as options, (indexed tranches, terms, scenarios)."""
        indexed = self.flows.tranches.indexed
        if not indexed:
            return np.ones((0, len(self.terms), 1))
        return self.later_increases()(inflation_variables(state, self.year)).reshape(len(indexed), len(self.terms), -1)

    def longevity(self, state: State, terms: Array | Indices) -> Array | None:
        """Give the benefits at any terms over those that today's mortality gives, if longevity moves. Its mean is 1.

        The step of the walk in year s scales the benefit of year k by exp((k - s) step / d). As d is the liability's
        mean of k - 1, year 1's step moves the liability by its own size.
        """
        if self.flows.market.longevity is None or state.longevity is None:
            return None
        scale, walk = 1 / self.flows.mean_distance, state.longevity[:, : self.year + 1]
        distances = terms[:, None] + np.arange(1, self.year + 1)
        variance = (scale * self.flows.market.longevity.volatility) ** 2 * (distances**2).sum(axis=1)
        # Summed by parts, the steps times their distances are term * (the walk now) + (the sum of the walk so far).
        loadings = np.column_stack([scale * terms, np.full(len(terms), scale), -variance / 2])
        logs = loadings @ np.array([walk[:, -1], walk.sum(axis=1), np.ones(len(walk))])
        return np.exp(logs, out=logs)
