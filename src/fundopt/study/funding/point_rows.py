"""The rows of a point in the tables of a funding study, from what was fitted and simulated."""

import numpy as np

from fundopt.arrays import Array
from fundopt.models.solution import Solution
from fundopt.plan.constraints import Requirements
from fundopt.plan.hedge_terms import COLUMNS
from fundopt.plan.labels import years_named
from fundopt.plan.policy import Policy, Realised, entries_of
from fundopt.plan.problem import Problem
from fundopt.risk.estimates import estimate_frequency
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import PERCENTILES
from fundopt.simulation.assessment import Check, FittedFigures
from fundopt.simulation.profile import Profile
from fundopt.study.results import Row


def by_year(columns: dict[str, Array]) -> list[Row]:
    """Turn columns of the shape (years,) into a row for each year, from 1."""
    return [
        {"year": year, **dict(zip(columns, values, strict=True))}
        for year, values in enumerate(zip(*columns.values(), strict=True), start=1)
    ]


def constraint_rows(
    problem: Problem, requirements: Requirements, fit: FittedFigures, checked: Check | None
) -> list[Row]:
    """Give how often each uncertain requirement is missed in the fit, and on fresh scenarios if it was `checked`."""
    rows = []
    for place, requirement in enumerate(requirements.uncertain):
        if np.isnan(fit.frequencies[place]):  # as it is in a year that ends no stage of a tree
            continue
        row: Row = {
            "constraint": requirement.key.name,
            "year": requirement.year,
            "allowed": requirement.chance,
            "frequency": fit.frequencies[place],
        }
        if requirement.ratio is not None:
            row["funded_ratio"] = requirement.ratio
        if requirement.basis:
            row["basis"] = problem.basis_name(requirement.basis)
        if checked:
            row |= estimate_frequency(checked.misses[place], checked.count).columns("check_frequency")
        rows.append(row)
    return rows


def risk_limit_rows(requirements: Requirements, fit: FittedFigures, checked: Check | None) -> list[Row]:
    """Give each year of each limit on a risk measure in the fit, and out of sample if it was `checked`."""
    rows = []
    for label, fitted in fit.limits.items():
        limit = requirements.limits[label.key]
        row = {"constraint": label.key.name, "measure": repr(limit.measure), "year": label.year, "max": limit.max}
        row["value"] = fitted.value
        rows.append(row | checked.limits[label].columns("check_value") if checked else row)
    return rows


def parameter_rows(policy: Policy) -> list[Row]:
    rows = []
    for name, values in policy.parameters.items():
        rows += [{"name": entry, "value": value} for entry, value in entries_of(name, values).items()]
    return rows


def binding_rows(solution: Solution, opening_liability: float) -> list[Row]:
    """Give what it would save to ease each limit that binds.

    A share is eased by one percentage point, and any other amount by a round one near a thousandth of its size, which
    for money is the liability.
    """
    rows = []
    for limit in solution.binding:
        size = limit.size or (opening_liability if limit.key.in_money else None)
        eased_by = 10.0 ** round(np.log10(size) - 3) if size else 0.01
        _, _, years = years_named(list(limit.years)).partition(" ")  # "1-3" of "years 1-3"
        row: Row = {
            "constraint": limit.key.name,
            "years": years,
            "eased_by": eased_by,
            "saving": limit.saving * eased_by,
        }
        if limit.key.view is not None:
            row["view"] = limit.key.view
        rows.append(row)
    return rows


def fan_rows(yearly: Profile) -> list[Row]:
    """Give each year's percentiles of every series that has a fan."""
    columns = {}
    for name, fan in yearly.fans.items():
        for level, values in zip(PERCENTILES, fan.T, strict=True):
            columns[f"{name}_p{level}"] = values
    return by_year(columns)


def hedge_measures(yearly: Profile) -> Row:
    """Give the means over all years of the hedges and of the chance of a cut, and the value today of their cost."""
    if not yearly.hedges:
        return {}
    means = {name: float(yearly.hedges[name].mean()) for name in COLUMNS}
    return means | {
        "hedge_cut": yearly.hedges["cut"].mean(),
        "hedge_cost": yearly.present_values["hedge_cost"],
    }


def legal_measures(problem: Problem, checked: Check, yearly: Profile) -> Row:
    """Give the value today of the premiums, and the chances of the statutory thresholds and of a buy-out."""
    figures: Row = dict(yearly.ever_under)
    if problem.expenses:
        figures["premium_cost"] = yearly.present_values["premium_cost"]
    if problem.buy_out:
        figures["bought_out"] = checked.settled[-1]
    return figures


def decision_rows(problem: Problem, economy: Economy, policy: Policy, yearly: Profile) -> list[Row]:
    payments = {name: means for name, means in yearly.means.items() if name.startswith("contribution")}
    flows = economy.world.flows
    return list(policy.table(problem, Realised(payments, yearly.weights, flows_move=bool(flows and flows.moves))))
