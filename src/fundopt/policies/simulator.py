"""The one simulator. It applies a policy year by year, and knows nothing of how the policy was found."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from fundopt.arrays import Array
from fundopt.policies.constraints import Ever, Funded, Requirement, Requirements, Weighted
from fundopt.policies.problem import Problem
from fundopt.scenarios.sample import Paths


class Opening(NamedTuple):
    """What is known at the start of a year. Each array has a value for every scenario, and must not be changed."""

    year: int  # from 1
    assets: Array  # A[t-1]
    liability: Array  # L[t-1]
    normal_cost: Array
    outgo: Array
    payroll: Array | None
    last_contribution: Array  # without any top-up; NaN in year 1
    last_top_up: Array
    last_payroll: Array | None  # None in year 1 too
    last_return: Array  # of the fund; NaN in year 1
    rates: Array | None  # those that give the economy's curve, (scenarios, rates)
    inflation: Array | None  # over the year just ended
    increases: Array  # benefits so far over those that were expected
    memory: dict[str, Any]  # the policy's own, kept from year to year
    notes: dict[str, Array]  # figures of this year whose means the policy wants reported


class Policy(Protocol):
    def contribute(self, opening: Opening) -> Array:
        """C[t] in each scenario."""

    def committed(self, year: int) -> float:
        """What the policy invests whether or not the fund holds it."""

    def invest(self, opening: Opening, fund: Array) -> Array:
        """Holdings that add up to F[t], (scenarios, assets)."""


class Year(NamedTuple):
    """One year in every scenario."""

    opening: Opening
    contribution: Array  # with the top-up
    top_up: Array
    fund: Array  # F[t], once the outgo and any contribution at the start are paid
    committed: float
    holdings: Array
    assets: Array  # A[t]
    liability: Array  # L[t]
    cost: Array  # so far; in the last year, with the closing deficit or surplus

    @property
    def number(self) -> int:
        return self.opening.year


class Watch:
    """Follows a simulation, and gives the money by which each requirement is missed; negative where it is met."""

    def __init__(self, requirements: Requirements, kinds: tuple[type[Requirement], ...] = (Requirement,)) -> None:
        self._floor, self._worst = requirements.floor, np.array(-np.inf)
        self._by_year: dict[int, list[tuple[int, Requirement]]] = {}
        for k, each in enumerate(requirements.uncertain):
            if isinstance(each, kinds):
                self._by_year.setdefault(each.year, []).append((k, each))
        self._joint = any(isinstance(each, Ever) for each in requirements.uncertain)

    def _miss(self, year: Year, requirement: Requirement) -> Array:
        if isinstance(requirement, Ever):
            return self._worst
        if isinstance(requirement, Funded):
            return requirement.ratio * year.liability - year.assets
        if isinstance(requirement, Weighted):
            limit = requirement.limit
            return limit.sign * (year.holdings @ limit.members - limit.share * year.fund)
        return year.committed - year.fund

    def misses(self, year: Year) -> list[tuple[int, Requirement, Array]]:
        """Those of this year, each with its place among the uncertain requirements. It must see every year."""
        if self._joint and self._floor is not None:
            self._worst = np.maximum(self._worst, self._floor[year.number - 1] * year.liability - year.assets)
        return [(k, each, self._miss(year, each)) for k, each in self._by_year.get(year.number, ())]


def simulate(problem: Problem, policy: Policy, paths: Paths, top_up: bool) -> Iterator[Year]:
    """Roll the fund through some scenarios, on their own liabilities if they have any.

    With `top_up`, the sponsor pays whatever the fund lacks to pay the year's benefits.
    """
    count, expected, late = len(paths.returns), problem.liabilities, problem.paid_at_end

    def by_year(own: Array | None, shared: Array) -> Array:
        return np.broadcast_to(shared if own is None else own, (count, len(shared))).T

    owed, outgo = by_year(paths.liability, expected.liability), by_year(paths.outgo, expected.outgo)
    index = by_year(paths.increases, np.ones(problem.years + 1))
    normal_cost = by_year(
        None if paths.increases is None else expected.normal_cost * paths.increases[:, :-1], expected.normal_cost
    )
    payroll = None if expected.payroll is None else by_year(paths.payroll, expected.payroll)
    assets, cost = np.full(count, problem.opening_assets), np.zeros(count)
    extra = nothing = np.zeros(count)
    paid = earned = np.full(count, np.nan)
    memory: dict[str, Any] = {"_shared": {} if paths.shared is None else paths.shared}
    for t in range(problem.years):
        pay, rates, inflation = (
            None if each is None else each[t] for each in (payroll, _by_date(paths.rates), _by_date(paths.inflation))
        )
        last = paid, extra, payroll[t - 1] if t and payroll is not None else None, earned
        opening = Opening(
            t + 1, assets, owed[t], normal_cost[t], outgo[t], pay, *last, rates, inflation, index[t], memory, {}
        )
        paid, fund = policy.contribute(opening), assets - outgo[t]
        if not late:
            fund += paid
        cost, extra, total, dry = cost + problem.discount[t + late] * paid, nothing, paid, not fund.min() > 0
        if top_up and dry:
            extra = np.maximum(-fund, 0)
            fund, cost, total = fund + extra, cost + problem.discount[t] * extra, paid + extra
        holdings = policy.invest(opening, fund)
        earned = np.einsum("sa,sa->s", holdings, paths.returns[:, t])
        assets = fund + earned + paid if late else fund + earned
        earned /= np.where(fund, fund, np.inf) if dry else fund
        if t + 1 == problem.years:
            deficit, surplus = np.maximum(owed[-1] - assets, 0), np.maximum(assets - owed[-1], 0)
            cost += problem.discount[-1] * (deficit - problem.surplus_value * surplus)
        yield Year(opening, total, extra, fund, policy.committed(t + 1), holdings, assets, owed[t + 1], cost)


def _by_date(values: Array | None) -> Array | None:
    return None if values is None else values.swapaxes(0, 1)
