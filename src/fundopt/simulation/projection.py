"""Every step of a year as a figure: the columns of projections.csv and of `Paths`. Each year rolls forward:

assets = opening_assets + contribution - benefits - expenses - premium - trading_cost + investment_return + hedge_gain

A step that moves the assets in another way adds a column through `Year.notes`. That of an analyst's is `from_fund`.
"""

from collections.abc import Iterable

import numpy as np

from fundopt.arrays import Values, namespace
from fundopt.plan.hedge_terms import COLUMNS
from fundopt.plan.payments import FallShort
from fundopt.plan.policy import Policy
from fundopt.plan.problem import Problem, exogenous_in
from fundopt.plan.year import Terms, Year
from fundopt.scenarios.single_path import SinglePath
from fundopt.simulation.simulator import run_years

# The columns that every projection has, in the order of the year's steps.
STEPS = (
    "opening_assets",
    "opening_liability",
    "normal_cost",
    "proposed",
    "within_limits",
    "minimum",
    "cash_minimum",
    "unpaid",
    "top_up",
    "contribution",
    "benefits",
    "expenses",
    "premium",
    "trading_cost",
    "invested",
    "investment_return",
    "hedge_gain",
    "assets",
    "liability",
    "funded_ratio",
    "cost",
)
WEIGHT, RETURN = "weight_", "return_"  # an asset's name follows each


def years_on(problem: Problem, policy: Policy, path: SinglePath) -> list[Year]:
    """Give the record of each year on a path, as far as the horizon or a buy-out. The last has the whole cost."""
    terms = Terms.of(problem, policy.clips).with_step(FallShort.name, path.shares_paid)
    inputs = exogenous_in(problem, path.paths, policy.valuation(path.paths), policy.is_own)
    years = list(run_years(terms, policy, inputs))
    *earlier, last = (year for year in years if year.opening.running is None or year.opening.running.any())
    return [*earlier, last.with_closing(cost=years[-1].closing.cost)]


def _or_nothing(values: Values) -> Values:
    return 0.0 if values is None else values


def _steps(problem: Problem, year: Year) -> dict[str, Values]:
    """Give the figures that are named in `STEPS`. The minimum is the study's, or else a rule's own."""
    inputs, closing = year.inputs, year.closing
    premium = _or_nothing(year.premium)
    minimum = cash_minimum = _or_nothing(year.proposal.minimum)
    if year.assessed:
        minimum, cash_minimum = namespace(closing.assets).maximum(year.assessed.minimum, 0), year.assessed.cash_minimum
    return {
        "opening_assets": year.opening.assets,
        "opening_liability": inputs.opening_liability,
        "normal_cost": inputs.normal_cost,
        "proposed": year.proposal.contribution,
        "within_limits": year.within_limits,
        "minimum": minimum,
        "cash_minimum": cash_minimum,
        "unpaid": closing.unpaid,
        "top_up": closing.top_up,
        "contribution": year.contribution,
        "benefits": inputs.outgo,
        "expenses": year.opening.expenses - premium,
        "premium": premium,
        "trading_cost": _or_nothing(year.trading_charge),
        "invested": year.fund,
        "investment_return": (year.holdings * inputs.returns).sum(axis=0),
        "hedge_gain": year.hedges.gain if year.hedges else 0.0,
        "assets": closing.assets,
        "liability": inputs.closing_liability,
        "funded_ratio": year.funded_ratio,
        "cost": closing.cost,
    }


def _investments(problem: Problem, year: Year) -> dict[str, Values]:
    """Give the weights, the returns and any hedges."""
    weights = year.weights
    if year.proposal.amounts is not None:  # only a schedule has any, and it runs only in NumPy
        weights = np.divide(year.holdings, year.fund, out=weights + 0 * year.holdings, where=year.fund != 0)
    figures = {WEIGHT + name: weight for name, weight in zip(problem.assets, weights, strict=True)}
    figures |= {RETURN + name: earned for name, earned in zip(problem.assets, year.inputs.returns, strict=True)}
    if year.hedges:
        figures |= dict(zip(COLUMNS, year.hedges.ratios, strict=True)) | {"hedge_cost": year.hedges.cost}
    return figures


def _other_bases(problem: Problem, year: Year) -> dict[str, Values]:
    """Give the closing liability and funded ratio on each other basis, and any buy-out."""
    figures = {}
    for name in problem.goal_bases:
        basis = problem.goal_basis(name, "bases")
        liability = year.liability_on(basis)
        figures[f"liability_{name}"] = liability
        figures[f"funded_ratio_{name}"] = year.assets_on(basis) / liability
    if problem.buy_out:
        figures["bought_out"] = 1 - year.closing.running
    return figures


def _other_flows(problem: Problem, year: Year) -> dict[str, Values]:
    inputs = year.inputs
    figures = {"benefits_paid": inputs.outgo}
    if problem.flows and inputs.liability_growth is not None:
        figures["benefits_paid"] = inputs.outgo * inputs.liability_growth**problem.flows.today.lag
    return figures if inputs.payroll is None else figures | {"payroll": inputs.payroll}


def _notes(problem: Problem, year: Year) -> dict[str, Values]:
    return dict(year.notes)


def _ledger(problem: Problem, year: Year) -> dict[str, Values]:
    if year.assessed is None:
        return {}
    notes = {name: values for name, values in year.assessed.notes.items() if name not in STEPS}
    return notes | year.law.ledger(year, year.assessed)


def _rules_notes(problem: Problem, year: Year) -> dict[str, Values]:
    return {f"rule_{name}": values for name, values in (year.proposal.notes or {}).items()}


# Each gives some of a year's columns, in NumPy or under JAX. Those of a group are worked out together.
GROUPS = (_steps, _other_flows, _notes, _other_bases, _investments, _ledger, _rules_notes)


def repeated_columns(problem: Problem, year: Year, others: Iterable[str]) -> set[str]:
    """Give the names of the steps' own columns that another column has too, or one of the `others`."""
    taken = {*others, *(name for group in GROUPS if group is not _notes for name in group(problem, year))}
    return taken & year.notes.keys()


def projected(problem: Problem, year: Year) -> dict[str, float]:
    """Give all the figures of one year on a path, by their columns."""
    figures: dict[str, Values] = {}
    for group in GROUPS:
        figures |= group(problem, year)
    return {name: float(np.asarray(values).item()) for name, values in figures.items()}
