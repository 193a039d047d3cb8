"""Valuations year after year, with the contributions, bases, and gains and losses that they give.

Members behave as assumed. Only the fund's returns, the valuation rates and the benefit can surprise.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.valuation.census.amortisation import Base
from fundopt.valuation.census.future import Future
from fundopt.valuation.census.methods import UNIT_CREDIT, Carried, Costs, Method, later_value, value_of
from fundopt.valuation.census.plan import Membership
from fundopt.valuation.curve import Curve

Views = Callable[[int, int], Future]  # the future on one year's rates, and on the benefit as known in another


class Valuation(NamedTuple):
    """At the start of a year. The normal cost and the contribution are the sponsor's, and may be negative."""

    year: int
    assets: float
    liability: float
    accrued_benefits: float  # their value
    normal_cost: float
    amortisation: float
    contribution: float
    outgo: float
    payroll: float
    amendment: float  # the new bases
    loss: float
    bases: list[Base]


def views(membership: Membership, rates: Array | None = None) -> Views:
    """With `rates`, each year's valuation is at that one rate."""

    @lru_cache(maxsize=3)
    def future(rate: float | None, known_in: int) -> Future:
        basis = membership.known(known_in)
        return membership.future(basis if rate is None else replace(basis, curve=Curve.flat(rate), retired_curve=None))

    def view(year: int, known_in: int) -> Future:
        same = next(t for t in range(known_in + 1) if membership.known(t).tiers == membership.known(known_in).tiers)
        return future(None if rates is None else float(rates[year]), same)

    return view


class _Account:
    """One method's fund and bases."""

    def __init__(self, membership: Membership, method: Method, view: Views, assets: float) -> None:
        self._membership, self._method, self._view, self.assets = membership, method, view, assets
        self._bases: list[Base] = []
        self._reserves: Array | None = None  # as of the valuation's date

    def _amendment(self, t: int, carried: Carried) -> float:
        after, before, measure = self._view(t, t), self._view(t, t - 1), self._method.measure
        if measure is None or after is before:
            return 0.0
        return measure.costs(after, carried).liability - measure.costs(before, carried).liability

    def _revalue(self, t: int, future: Future) -> tuple[Costs, float, float]:
        """With the bases for an amendment and for a loss. A spread of the fund's shortfall leaves no loss."""
        periods, owed = self._membership.amortisation, sum(base.balance for base in self._bases)
        carried = Carried(
            t, self.assets + owed, None if self._reserves is None else self._reserves * future.discount[t]
        )
        amendment = self._amendment(t, carried)
        costs = self._method.costs(future, carried._replace(funds=carried.funds + amendment))
        loss = costs.liability - carried.funds - amendment
        loss *= abs(loss) > 1e-10 * future.pvfb(0) / future.discount[t]  # or else it is rounding
        new = (("amendment", amendment, periods.amendment), ("loss", loss, periods.loss))
        self._bases += [Base(kind, t + 1, balance, years) for kind, balance, years in new if balance]
        return costs, amendment, loss

    def year(self, t: int, accrued: float, earned: float | None) -> Valuation:
        """Value, pay, and earn the return, which is by default the valuation's rate."""
        future, membership, amendment, loss = self._view(t, t), self._membership, 0.0, 0.0
        if t:
            costs, amendment, loss = self._revalue(t, future)
        else:
            costs, self._bases = membership.opening(self._method, future, self.assets)
        curve = future.basis.curve
        (payroll, paid_in, expenses) = (float(each[t]) for each in membership.other_flows(future))
        normal_cost, outgo = (float(each[t]) + expenses - paid_in for each in (costs.normal_cost, future.benefits))
        instalments = sum(membership.amortisation.instalment(base, curve, t) for base in self._bases)
        paid = (normal_cost, instalments, normal_cost + instalments, outgo, payroll)
        valuation = Valuation(t + 1, self.assets, costs.liability, accrued, *paid, amendment, loss, self._bases)

        self.assets = (self.assets + valuation.contribution - outgo) * (
            1 + (curve.forwards(t + 1)[-1] if earned is None else earned)
        )
        if earned is None and (retired := future.basis.retired_curve) and self._method.name != "pay-as-you-go":
            reserve = (
                future.in_payment[t] + future.capital[t] - future.benefits[t]
            )  # it is assumed to earn the other rate
            self.assets += reserve * (retired.forwards(t + 1)[-1] - curve.forwards(t + 1)[-1])
        self._bases = membership.amortisation.next_year(self._bases, curve, t)
        if costs.by_cell is not None:
            self._reserves = (later_value(future, t + 1) - value_of(future, costs.by_cell, t + 1)) / future.discount[
                t + 1
            ]
        return valuation


def accrued_benefits(future: Future, year: int) -> float:
    return UNIT_CREDIT.costs(future, Carried(year)).liability


def roll_forward(
    membership: Membership, methods: Sequence[Method], view: Views, assets: float, returns: Array
) -> tuple[list[list[Valuation]], list[float]]:
    """Each method's valuations and closing assets. A return of NaN is the one that was assumed."""
    accounts = [_Account(membership, method, view, assets) for method in methods]

    def years() -> Iterator[list[Valuation]]:
        for t, earned in enumerate(returns.tolist()):
            accrued = accrued_benefits(view(t, t), t)
            yield [account.year(t, accrued, None if np.isnan(earned) else earned) for account in accounts]

    valuations = [list(each) for each in zip(*years(), strict=True)]
    return valuations, [account.assets for account in accounts]
