"""The plan's later payments and their value, in some scenarios at one date."""

from typing import Any

import numpy as np

from fundopt.arrays import Array
from fundopt.valuation.discounting import Discounting
from fundopt.valuation.factors import Factors
from fundopt.valuation.market import State


def present_value(discount: Array, payments: Array) -> Array:
    """Give the value in each scenario. Both are (terms, scenarios), or have one column that all share."""
    return np.einsum("ks,ks->s", discount, payments)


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

    def indexed(self, flows: Array) -> Array:
        """Give the payments with their increases so far and to come, but on today's mortality."""
        key = "indexed", flows[:, self.factors.year :].tobytes()
        if key not in self._kept:
            later, indexed = self.factors.equivalent(flows), self.factors.flows.tranches.indexed
            payments = np.einsum("jk,jks->ks", later[indexed], self._increases)
            payments += np.delete(later, indexed, axis=0).sum(axis=0)[:, None]
            self._kept[key] = payments
        return self._kept[key]

    def payments(self, flows: Array) -> Array:
        """Give the payments that are expected at this date."""
        if self._longevity is None:
            return self.indexed(flows)
        key = "payments", flows[:, self.factors.year :].tobytes()
        if key not in self._kept:
            self._kept[key] = self.indexed(flows) * self._longevity
        return self._kept[key]

    def value(self, flows: Array, discounting: Discounting) -> Array:
        """Give the value of all the later flows in each scenario."""
        return present_value(self.discount(discounting), self.payments(flows))

    def value_after_payment(self, flows: Array, discounting: Discounting) -> Array:
        """Give the same without the coming year's flow, which the fund sets aside at the year's start."""
        return present_value(self.discount(discounting)[1:], self.payments(flows)[1:])

    def coming(self, flows: Array) -> Array:
        """Give the coming year's flow as it is paid, which is known by now."""
        paid = flows[:, self.factors.year] @ self.indices
        return paid if self._longevity is None else paid * self._longevity[0]
