"""The rows of a point in the tables of a funding study, from what was fitted and simulated."""

import numpy as np

from fundopt.arrays import Array
from fundopt.models.solution import Solution
from fundopt.plan.constraints import Funded, JointFloor, Requirements
from fundopt.plan.hedge_terms import COLUMNS
from fundopt.plan.labels import years_named
from fundopt.plan.problem import Problem
from fundopt.policies.ladder.policy import FixedLadder
from fundopt.policies.policy_file import ladder_rows, schedule_rows, trigger_rows
from fundopt.policies.rules.rule import RulePolicy
from fundopt.policies.triggers.policy import FixedTriggers
from fundopt.risk.tails import estimate_frequency
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.sample import PERCENTILES
from fundopt.simulation.assessment import Check, FittedFigures
from fundopt.simulation.profile import Profile
from fundopt.simulation.simulator import SimulatedPolicy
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
        if isinstance(requirement, Funded):
            row["funded_ratio"] = requirement.ratio
        if isinstance(requirement, Funded | JointFloor) and requirement.basis:
            row["basis"] = problem.basis_name(requirement.basis)
        if checked:
            row |= estimate_frequency(checked.misses[place], checked.count).columns("check_frequency")
        rows.append(row)
    return rows


def binding_rows(solution: Solution, opening_liability: float) -> list[Row]:
    """Give what it would save to ease each limit that binds.

    A share is eased by one percentage point, and money by a round sum near a thousandth of the liability.
    """
    round_sum = 10.0 ** round(np.log10(opening_liability) - 3)
    rows = []
    for limit in solution.binding:
        eased_by = round_sum if limit.key.in_money else 0.01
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


def decision_rows(problem: Problem, economy: Economy, policy: SimulatedPolicy, yearly: Profile) -> list[Row]:
    """Give the rows of a policy's file. Those of a rule have its mean contributions."""
    if isinstance(policy, RulePolicy):
        columns = {name: values for name, values in yearly.means.items() if name.startswith("contribution")}
        weights = yearly.weights if policy.mix is None else np.tile(policy.mix, (problem.years, 1))
        columns |= zip(problem.assets, weights.T, strict=True)
        if policy.hedges is not None:
            columns |= zip(COLUMNS, np.tile(policy.hedges, (problem.years, 1)).T, strict=True)
        return by_year(columns)
    if isinstance(policy, FixedLadder):
        flows = economy.world.flows
        return list(ladder_rows(problem, policy, moves=bool(flows and flows.moves)))
    if isinstance(policy, FixedTriggers):
        return list(trigger_rows(problem, policy))
    return list(schedule_rows(problem, policy))
