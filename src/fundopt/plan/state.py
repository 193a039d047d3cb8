"""What the steps of a year work on.

Scenarios are the last axis of every array. That axis has length 1 where all scenarios share a value.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from fundopt.arrays import Array, MoneyValues, Values
from fundopt.plan.problem import Problem
from fundopt.scenarios.sample import Paths
from fundopt.valuation.swaps import Swaps


class State(NamedTuple):
    """What each scenario carries from one step to the next, and from one year to the next."""

    assets: Values
    cost: Values  # the value today of all that the sponsor has paid
    contribution: Values  # the latest, without any top-up; 0 before the first
    top_up: Values  # the latest
    fund_return: Values  # the latest
    holdings: Values  # at the last year's end, (assets, scenarios); None if no step looks at them
    account: Any  # whatever the policy keeps


class Given(NamedTuple):
    """What no policy can change in one year. For all the years together, each array has them as its first axis."""

    t: Values  # the year, counted from 0
    returns: Values  # (assets, scenarios)
    opening_liability: MoneyValues
    closing_liability: MoneyValues
    outgo: MoneyValues
    normal_cost: MoneyValues
    payroll: MoneyValues  # None if the plan has none
    last_payroll: MoneyValues  # 0 in the first year
    opening_discount: Values  # from the year's start to today
    closing_discount: Values
    valuation: Any  # the figures that a rule needs of the scenarios, such as a liability at its own rates
    opening_bases: MoneyValues = None  # the liability on each named basis, (bases, scenarios)
    closing_bases: MoneyValues = None
    swaps: Swaps | None = None

    def opening_on(self, basis: int) -> Values:
        """Give the liability at the year's start on a basis. The study's own is 0."""
        return self.opening_liability if basis == 0 else self.opening_bases[..., basis - 1, :]

    def closing_on(self, basis: int) -> Values:
        """Give the liability at the year's end on a basis."""
        return self.closing_liability if basis == 0 else self.closing_bases[..., basis - 1, :]


class Proposal(NamedTuple):
    """What a policy asks for at the start of a year."""

    contribution: Values
    weights: Values  # (assets, scenarios)
    amounts: Values = None  # that are held whatever the fund is, (assets, 1); the weights then share what is left
    minimum: Values = None  # a contribution that no limit overrides
    account: Any = None  # to keep until next year
    notes: dict[str, Values] | None = None  # figures whose means are reported
    hedges: Values = None  # of rates and of inflation, (risks, scenarios), if the study has any


class Policy(Protocol):
    """A way to decide each year's contribution and weights."""

    def opening_account(self, zero: Values) -> Any:
        """Give what the policy keeps, as it stands today. `zero` has a 0 for each scenario."""

    def propose(self, state: State, given: Given) -> Proposal:
        """Decide at the start of a year."""


def years_first(own: Array | None, shared: Array) -> Array:
    """Give the scenarios' `own` figures, (scenarios, years), or else those that all share, as (years, scenarios)."""
    if own is None:
        return shared[:, None]
    return own.T


def increases_of(paths: Paths, years: int) -> Array:
    """Give the benefits over those that were expected, today and at each year's end, (years + 1, scenarios)."""
    return years_first(paths.increases, np.ones(years + 1))


def given_by(problem: Problem, paths: Paths, valuation: Any = None) -> Given:
    """Lay out all the years of some scenarios, on their own liabilities if they have any. No large array is copied."""
    expected = problem.liabilities
    liability = years_first(paths.liability, expected.liability)
    increases = increases_of(paths, problem.years)
    bases = None
    if problem.bases:
        in_scenarios = np.column_stack(list(problem.bases.values()))[None] if paths.bases is None else paths.bases
        bases = in_scenarios.transpose(1, 2, 0)
    normal_cost = expected.normal_cost[:, None] * increases[:-1] if paths.normal_cost is None else paths.normal_cost.T
    payroll = last_payroll = None
    if expected.payroll is not None:
        payroll = years_first(paths.payroll, expected.payroll)
        last_payroll = np.insert(payroll[:-1], 0, 0.0, axis=0)
    return Given(
        t=np.arange(problem.years, dtype=np.int32),
        returns=paths.returns.transpose(1, 2, 0),
        opening_liability=liability[:-1],
        closing_liability=liability[1:],
        outgo=years_first(paths.outgo, expected.outgo),
        normal_cost=normal_cost,
        payroll=payroll,
        last_payroll=last_payroll,
        opening_discount=problem.discount[:-1],
        closing_discount=problem.discount[1:],
        valuation=valuation,
        opening_bases=None if bases is None else bases[:-1],
        closing_bases=None if bases is None else bases[1:],
        swaps=None if paths.swaps is None else Swaps(*paths.swaps.T),
    )
