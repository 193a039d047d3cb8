"""The plan's later payments and their value, in some scenarios at one date."""

from typing import Any, NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.valuation.discounting import Discounting
from fundopt.valuation.exposures import Weights
from fundopt.valuation.factors import Factors, curve_variables
from fundopt.valuation.linked import Basis
from fundopt.valuation.market import State


def present_value(discount: Array, payments: Array) -> Array:
    """Give the value in each scenario. Both are (terms, scenarios), or have one column that all share."""
    return np.einsum("ks,ks->s", discount, payments)


class Blend(NamedTuple):
    """Flows that differ by scenario: some that all share, plus a weight times some others."""

    shared: Array
    others: Array
    weight: Array  # (scenarios,)


Flows = Array | Blend


class Dated:
    """Some scenarios at the date of some `Factors`. Whatever is worked out is kept, since bases and hedges share it.

    `flows` are amounts in today's money, (tranches, years), or a census's `Exposures`, (rows, tranches, years).
    Payments have a row for each of the factors' terms.
    """

    def __init__(self, factors: Factors, state: State, indices: Array, weights: Weights | None = None) -> None:
        """`indices` are the products of each tranche's increases so far, (tranches, scenarios)."""
        self.factors, self.state, self.indices = factors, state, indices
        self._weights = weights
        self._longevity = factors.longevity(state, factors.terms)
        self._increases = factors.increases(state)
        if len(self._increases):
            self._increases *= indices[factors.flows.tranches.indexed, None]
        self._kept: dict[Any, Array] = {}

    def discount(self, discounting: Discounting, credit_year: int | None = None) -> Array:
        """Give the value of 1 paid at each term. The corporate spread may be that of another date."""
        spread = discounting.spread
        if spread is None:
            return self.factors.discount(discounting, self.state)
        key = spread, credit_year if spread.corporate else None
        if key not in self._kept:
            self._kept[key] = self.factors.discount(discounting, self.state, credit_year)
        return self._kept[key]

    def shift(self, discounting: Discounting, credit_year: int | None = None) -> Array:
        """Give each scenario's force of interest up to the liability's mean term, less that on today's curve."""
        flows, year, spread = self.factors.flows, self.factors.year, discounting.spread
        assert spread is not None
        assert flows.market.rates is not None
        key = "shift", spread, credit_year if spread.corporate else None
        if key not in self._kept:
            term = max(round(flows.mean_distance), 1)
            variables = curve_variables(self.state, spread, year, year if credit_year is None else credit_year)
            expected = np.log1p(discounting.today.forwards(year + term)[year:])
            self._kept[key] = (
                spread.log_growth(flows.market.rates, year, variables, term).mean(axis=0) - expected.mean()
            )
        return self._kept[key]

    def _weights_of(self, flows: Array, wages_until: int | None = None) -> tuple[Array, Array]:
        """Give some flows as rows, and those rows' weights, (rows, tranches, scenarios)."""
        if flows.ndim == 2 or self._weights is None:
            return flows[None], np.ones((1, len(flows), 1))
        key = "weights", wages_until
        if key not in self._kept:
            self._kept[key] = self._weights.at(self.factors.year, wages_until)
        return flows, self._kept[key]

    def indexed(self, flows: Flows, wages_until: int | None = None) -> Array:
        """Give the payments with their increases so far and to come, but on today's mortality."""
        if isinstance(flows, Blend):
            return self.indexed(flows.shared, wages_until) + flows.weight * self.indexed(flows.others, wages_until)
        key = "indexed", wages_until, flows[..., self.factors.year :].tobytes()
        if key not in self._kept:
            rows, weights = self._weights_of(flows, wages_until)
            indexed = self.factors.flows.tranches.indexed
            later = self.factors.equivalent(rows).transpose(1, 2, 0) @ weights.transpose(1, 0, 2)
            payments = np.einsum("jks,jks->ks", later[indexed], self._increases)
            payments += np.delete(later, indexed, axis=0).sum(axis=0)
            self._kept[key] = payments
        return self._kept[key]

    def payments(self, flows: Flows) -> Array:
        """Give the payments that are expected at this date."""
        if self._longevity is None:
            return self.indexed(flows)
        if isinstance(flows, Blend):
            return self.indexed(flows) * self._longevity
        key = "payments", flows[..., self.factors.year :].tobytes()
        if key not in self._kept:
            self._kept[key] = self.indexed(flows) * self._longevity
        return self._kept[key]

    def covered_since(self, earlier: "Dated", flows: Flows) -> Array:
        """Give the payments without the news of longevity and wages since an earlier date, which no bond covers."""
        year = earlier.factors.year
        follows_pay = self._weights is not None and self._weights.follow_wages
        payments = self.indexed(flows, year if follows_pay else None)
        longevity = earlier.factors.longevity(self.state, self.factors.terms + self.factors.year - year)
        return payments if longevity is None else payments * longevity

    def value(self, flows: Flows, discounting: Discounting) -> Array:
        """Give the value of all the later flows in each scenario."""
        return present_value(self.discount(discounting), self.payments(flows))

    def value_after_payment(self, flows: Flows, discounting: Discounting) -> Array:
        """Give the same without the coming year's flow, which the fund sets aside at the year's start."""
        return present_value(self.discount(discounting)[1:], self.payments(flows)[1:])

    def coming(self, flows: Flows) -> Array:
        """Give the coming year's flow as it is paid, which is known by now."""
        if isinstance(flows, Blend):
            return self.coming(flows.shared) + flows.weight * self.coming(flows.others)
        rows, weights = self._weights_of(flows)
        paid = (np.einsum("nj,njs->js", rows[..., self.factors.year], weights) * self.indices).sum(axis=0)
        return paid if self._longevity is None else paid * self._longevity[0]


class Owed:
    """What the liability on one basis is the value of, at so many dates from today."""

    def __init__(self, basis: Basis, dates: int) -> None:
        self.discounting, self._level_costs = basis.discounting, None
        if basis.census is None:
            self._flows = basis.owed(dates)
            return
        exposures = basis.census.exposures(dates)
        self._flows, self._future_service = exposures.owed, exposures.future_service
        if basis.discounting.spread is not None:
            self._level_costs = basis.census.level_costs

    def at(
        self, year: int, seen: Dated, discounting: Discounting | None = None, credit_year: int | None = None
    ) -> Flows:
        """Give the flows that are owed at the end of `year`, with any level costs set at the rates of the date `seen`.

        Those are the basis's own, unless another `discounting` is given.
        """
        if self._level_costs is None:
            return self._flows[year]
        shift = seen.shift(discounting or self.discounting, credit_year)
        return Blend(self._flows[year], self._future_service[year], -self._level_costs.rise(year, shift))
