"""The plan's later payments and their value, in some scenarios at one date."""

from typing import Any, NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.valuation.discounting import Discounting
from fundopt.valuation.factors import Factors, curve_variables
from fundopt.valuation.linked import Basis
from fundopt.valuation.market import State


def present_value(discount: Array, payments: Array) -> Array:
    """Give the value in each scenario. Both are (terms, scenarios), or have one column that all share."""
    return np.einsum("ks,ks->s", discount, payments)


class Blend(NamedTuple):
    """Flows that differ by scenario: some that all share, plus a weight times some others."""

    shared: Array  # (tranches, years)
    others: Array  # (tranches, years)
    weight: Array  # (scenarios,)


Flows = Array | Blend


class Dated:
    """Some scenarios at the date of some `Factors`. Whatever is worked out is kept, since bases and hedges share it.

    `flows` are amounts in today's money, (tranches, years). Payments have a row for each of the factors' terms.
    """

    def __init__(self, factors: Factors, state: State, indices: Array) -> None:
        """`indices` are the products of each tranche's increases so far, (tranches, scenarios)."""
        self.factors, self.state, self.indices = factors, state, indices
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

    def indexed(self, flows: Flows) -> Array:
        """Give the payments with their increases so far and to come, but on today's mortality."""
        if isinstance(flows, Blend):
            return self.indexed(flows.shared) + flows.weight * self.indexed(flows.others)
        key = "indexed", flows[:, self.factors.year :].tobytes()
        if key not in self._kept:
            later, indexed = self.factors.equivalent(flows), self.factors.flows.tranches.indexed
            payments = np.einsum("jk,jks->ks", later[indexed], self._increases)
            payments += np.delete(later, indexed, axis=0).sum(axis=0)[:, None]
            self._kept[key] = payments
        return self._kept[key]

    def payments(self, flows: Flows) -> Array:
        """Give the payments that are expected at this date."""
        if self._longevity is None:
            return self.indexed(flows)
        if isinstance(flows, Blend):
            return self.indexed(flows) * self._longevity
        key = "payments", flows[:, self.factors.year :].tobytes()
        if key not in self._kept:
            self._kept[key] = self.indexed(flows) * self._longevity
        return self._kept[key]

    def payments_on_mortality_of(self, earlier: "Dated", flows: Flows) -> Array:
        """Give the payments without the news of longevity since an earlier date, which no bond or swap covers."""
        longevity = earlier.factors.longevity(self.state, self.factors.terms + self.factors.year - earlier.factors.year)
        return self.indexed(flows) if longevity is None else self.indexed(flows) * longevity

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
        paid = flows[:, self.factors.year] @ self.indices
        return paid if self._longevity is None else paid * self._longevity[0]


class Owed:
    """What the liability on one basis is the value of, at so many dates from today."""

    def __init__(self, basis: Basis, dates: int) -> None:
        self._basis, self._flows = basis, basis.owed(dates)
        self._level_costs = basis.level_costs(dates) if basis.level_costs else None

    def at(
        self, year: int, seen: Dated, discounting: Discounting | None = None, credit_year: int | None = None
    ) -> Flows:
        """Give the flows that are owed at the end of `year`, with any level costs set at the rates of the date `seen`.

        Those are the basis's own, unless another `discounting` is given.
        """
        if self._level_costs is None:
            return self._flows[year]
        shift = seen.shift(discounting or self._basis.discounting, credit_year)
        return Blend(self._flows[year], self._level_costs.future_service[year], -self._level_costs.rise(year, shift))
