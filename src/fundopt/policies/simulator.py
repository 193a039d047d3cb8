"""The one simulator. It applies a policy year by year, and knows nothing of how the policy was found."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from fundopt.arrays import Array
from fundopt.policies.constraints import Funded, Requirement, Weighted
from fundopt.policies.problem import Problem
from fundopt.scenarios.sample import Paths


class Policy(Protocol):
    def contribute(self, year: int, assets: Array) -> Array:
        """C[t], given A[t-1] in each scenario."""

    def committed(self, year: int) -> float:
        """What the policy invests whether or not the fund holds it."""

    def invest(self, year: int, fund: Array) -> Array:
        """Holdings that add up to F[t], (scenarios, assets)."""


class Year(NamedTuple):
    """One year in every scenario."""

    number: int
    contribution: Array  # with the top-up
    top_up: Array
    fund: Array  # F[t], once the contribution and the outgo are paid
    committed: float
    holdings: Array
    assets: Array  # A[t]
    liability: Array | float  # L[t]
    cost: Array  # so far; in the last year, with the closing deficit or surplus

    def miss(self, requirement: Requirement) -> Array:
        """The money by which a requirement of this year is missed; negative where it is met."""
        if isinstance(requirement, Funded):
            return requirement.ratio * self.liability - self.assets
        if isinstance(requirement, Weighted):
            limit = requirement.limit
            return limit.sign * (self.holdings @ limit.members - limit.share * self.fund)
        return self.committed - self.fund


def simulate(problem: Problem, policy: Policy, paths: Paths, top_up: bool) -> Iterator[Year]:
    """Roll the fund through some scenarios, on their own liabilities if they have any.

    With `top_up`, the sponsor pays whatever the fund lacks to pay the year's benefits.
    """
    returns = paths.returns
    owed = problem.liabilities.liability if paths.liability is None else paths.liability
    outgo = problem.liabilities.outgo if paths.outgo is None else paths.outgo
    assets, cost = np.full(len(returns), problem.opening_assets), np.zeros(len(returns))
    for t in range(1, problem.years + 1):
        contribution = policy.contribute(t, assets)
        fund = assets + contribution - outgo[..., t - 1]
        extra = np.maximum(-fund, 0) if top_up else np.zeros_like(fund)
        contribution, fund = contribution + extra, fund + extra
        holdings = policy.invest(t, fund)
        assets = fund + np.einsum("sa,sa->s", holdings, returns[:, t - 1])
        liability = owed[..., t]
        cost = cost + problem.discount[t - 1] * contribution
        if t == problem.years:
            deficit, surplus = np.maximum(liability - assets, 0), np.maximum(assets - liability, 0)
            cost += problem.discount[t] * (deficit - problem.surplus_value * surplus)
        yield Year(t, contribution, extra, fund, policy.committed(t), holdings, assets, liability, cost)
