"""A membership with its basis and method, valued today or on any other basis."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.valuation.census.amortisation import Amortisation, Base
from fundopt.valuation.census.basis import Basis
from fundopt.valuation.census.cells import Cells
from fundopt.valuation.census.entrants import Entrants
from fundopt.valuation.census.future import Future, padded
from fundopt.valuation.census.methods import (
    PATTERNS,
    UNFUNDED,
    UNIFORM,
    UNIT_CREDIT,
    Carried,
    Costs,
    Method,
    level_multiples,
)
from fundopt.valuation.liabilities import Earned, Liabilities
from fundopt.valuation.lives.payments import late_share


def future_service(future: Future, dates: int) -> Array:
    """The members' benefits for service after each date, were each earned evenly, (dates, years)."""
    return future.members_flows(dates) - future.earned_flows(UNIFORM.earned(future), dates)


@dataclass(frozen=True)
class Membership:
    basis: Basis  # with every amendment
    gathered: Cells
    groups: tuple[str, ...]
    as_read: pd.DataFrame  # the rows, headcount, payroll and pensions of each table and status
    entrants: Entrants | None
    intake: Cells | None  # one year's entrants, as if they joined today
    expenses: float
    expense_rate: float
    amortisation: Amortisation

    def known(self, year: int) -> Basis:
        """The basis as it is known after so many years."""
        return replace(self.basis, tiers=tuple(rules.known(year) for rules in self.basis.tiers))

    def future(self, basis: Basis) -> Future:
        future = Future.of(basis, self.gathered)
        return self.entrants.in_numbers(future) if self.entrants else future

    def other_flows(self, future: Future) -> tuple[Array, Array, Array]:
        """The payroll, the members' contributions and the expenses of each year."""
        rates = np.array([rules.benefit.member_rate for rules in future.basis.tiers])[future.cells["tier"]]
        payroll, paid_in = (
            padded(each @ future.careers.payroll, future.years) for each in (np.ones(len(rates)), rates)
        )
        running = np.cumsum((future.benefits + payroll)[::-1])[::-1] > 0
        return payroll, paid_in, self.expenses * running + self.expense_rate * payroll

    def opening(self, method: Method, future: Future, assets: float) -> tuple[Costs, list[Base]]:
        """Today's valuation, and its amortisation bases. A frozen liability is the study's bases, if it gives any."""
        measured = method.measure.costs(future, Carried()) if method.measure else None
        frozen = measured is None or (method.needs_assets and bool(self.amortisation.bases))
        bases = self.amortisation.opening(None if frozen or measured is None else measured.liability - assets)
        if measured is not None and not method.needs_assets:
            return measured, bases
        bases = bases if measured else []
        return method.costs(future, Carried(funds=assets + sum(base.balance for base in bases))), bases


@dataclass(frozen=True)
class Valued:
    """Today's valuation by one method."""

    membership: Membership
    method: Method
    future: Future
    assets: float

    @cached_property
    def _opening(self) -> tuple[Costs, list[Base]]:
        return self.membership.opening(self.method, self.future, self.assets)

    @property
    def costs(self) -> Costs:
        return self._opening[0]

    @property
    def bases(self) -> list[Base]:
        return self._opening[1]

    def on(self, basis: Basis) -> "Valued":
        return replace(self, future=self.membership.future(basis))

    def charges(self, years: int) -> dict[str, tuple[float, ...]]:
        """Those of a funding standard account in each year, were every assumption met."""
        periods, curve = self.membership.amortisation, self.future.basis.curve
        _, paid_in, expenses = self.membership.other_flows(self.future)
        charges = {"normal_cost": padded(self.costs.normal_cost - paid_in, years), "expenses": padded(expenses, years)}
        for key, bases in (
            ("min_amortisation", self.bases),
            ("max_amortisation", [*map(periods.hastened, self.bases)]),
        ):
            charges[key] = np.zeros(years)
            for t in range(years):
                charges[key][t] = sum(periods.instalment(base, curve, t) for base in bases)
                bases = periods.next_year(bases, curve, t)
        charges["max_amortisation"] = np.maximum(charges["max_amortisation"], charges["min_amortisation"])
        return {key: tuple(each.tolist()) for key, each in charges.items()}

    @cached_property
    def level_multiples(self) -> tuple[Array, Array]:
        assert self.costs.by_cell is not None
        return level_multiples(self.future, self.costs.by_cell)

    def outgo(self, future: Future) -> Array:
        """Each year's benefits and expenses, less the members' contributions. `future` is as for `owed`."""
        payroll, paid_in, _ = self.membership.other_flows(future)
        own_payroll, _, expenses = self.membership.other_flows(self.future)
        return future.benefits + expenses + self.membership.expense_rate * (payroll - own_payroll) - paid_in

    def owed(self, future: Future, dates: int) -> Array:
        """The flows that the liability is the value of, (dates, years). `valuation/level_costs.py` has a spread's.

        `future` is its own, or a part of that, or the same on other pay.
        """
        if self.method.name in PATTERNS:
            return future.earned_flows(self.method.earned(future), dates)
        if self.method.name in UNFUNDED:
            if self.method.name == "terminal-funding":
                return future.started_flows(dates)
            return np.zeros((dates, future.years))
        multiples, other_costs = (padded(each, dates)[:, None] for each in self.level_multiples)
        costs = multiples * future_service(future, dates) + other_costs * np.eye(dates, future.years)
        return future.members_flows(dates) - costs

    def on_wind_up(self, dates: int) -> Array:
        """The accrued flows at each date, were all who are still in service to vest then, (dates, years)."""
        own, basis = self.future, self.future.basis
        vested = self.membership.future(replace(basis, tiers=tuple(rules.all_vested() for rules in basis.tiers)))
        nothing = np.zeros_like(own.service)  # is earned by those still in service, which leaves those who have left
        in_service = vested.earned_flows(UNIT_CREDIT.earned(vested), dates) - vested.earned_flows(nothing, dates)
        return (own.earned_flows(nothing, dates) + in_service)[:, : self.liabilities.years]

    @cached_property
    def liabilities(self) -> Liabilities:
        """The outgo is net of members' contributions and has the expenses. So is the normal cost, the sponsor's."""
        future, basis = self.future, self.future.basis
        payroll, paid_in, expenses = self.membership.other_flows(future)
        years = int(np.flatnonzero(future.benefits + payroll).max(initial=0)) + 1
        extra = (expenses - paid_in)[:years]
        dual = basis.retired_curve and self.method.name != "pay-as-you-go"
        accrued = cache(lambda dates: future.earned_flows(UNIT_CREDIT.earned(future), dates)[:, :years])
        return Liabilities(
            benefits=future.benefits[:years] + extra,
            normal_cost=self.costs.normal_cost[:years] + extra,
            payroll=payroll[:years] if payroll.any() else None,
            curve=basis.curve,
            timing="start",
            earned=Earned(
                accrued=accrued,
                accruing=lambda dates: np.triu(np.diff(accrued(dates + 1), axis=0), 1),
                owed=cache(lambda dates: self.owed(future, dates)[:, :years]),
                past_service=lambda: future.earned_flows(self.method.pattern.earned(future), 1)[0, :years],
                other_cost=extra,
                lag=late_share(basis.tiers[0].benefit.payments_per_year),
                retired_curve=basis.retired_curve if dual else None,
                in_payment=(future.benefits - future.capital)[:years],
            ),
        )
