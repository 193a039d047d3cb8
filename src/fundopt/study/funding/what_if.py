"""A point on single paths, and the risk of its first year: its rows in projections.csv, stresses.csv and risk.csv."""

from collections.abc import Sequence

from fundopt.arrays import Array
from fundopt.errors import full_key, under
from fundopt.plan.constraints import FLOOR, Requirements
from fundopt.plan.policy import Policy
from fundopt.plan.problem import Problem
from fundopt.plan.year import Year
from fundopt.run_log import warn
from fundopt.scenarios.generator import Economy
from fundopt.scenarios.stress import EXPECTED, Stress, single_path
from fundopt.simulation.assessment import ROUNDING, ConstraintMonitor
from fundopt.simulation.paths import projected, years_on
from fundopt.simulation.risk_split import Portfolio, RiskSplit
from fundopt.study.results import Row

TODAY, FIRST_YEAR = "today", "first year"  # whose mix a row of risk.csv is about


def _years_under_floor(requirements: Requirements, years: Sequence[Year]) -> int | None:
    if requirements.floor is None:
        return None
    monitor = ConstraintMonitor(requirements)
    count = 0
    for year in years:
        for miss in monitor.misses(year):
            if miss.requirement.key == FLOOR and (miss.amounts > ROUNDING * year.inputs.closing_liability).all():
                count += 1
    return count


def _stress_outcome(rows: Sequence[Row]) -> Row:
    lowest = min(rows, key=lambda row: row["funded_ratio"])
    last = rows[-1]
    return {
        "years": len(rows),
        "cost": last["cost"],
        "contributions": sum(row["contribution"] for row in rows),
        "largest_contribution": max(row["contribution"] for row in rows),
        "largest_unpaid": max(row["unpaid"] for row in rows),
        "lowest_funded_ratio": lowest["funded_ratio"],
        "lowest_year": lowest["year"],
        "closing_funded_ratio": last["funded_ratio"],
    }


class WhatIf:
    """The paths of a study, and the first year of its economy. Making one refuses a stress that does not fit."""

    def __init__(self, problem: Problem, economy: Economy, stresses: Sequence[Stress]) -> None:
        self._problem = problem
        world = economy.world
        self._paths = [single_path(Stress(name=EXPECTED), economy)]
        for place, stress in enumerate(stresses, start=1):
            with under(f"stress[{place}]"):
                self._paths.append(single_path(stress, economy))
        self._risk = RiskSplit(problem, world, economy.judged)
        self._has_yearly_returns = world.source.tree is None or world.source.tree.ends[1] == 1

    def _risk_rows(self, mix: str, portfolio: Portfolio) -> list[Row]:
        if not self._has_yearly_returns:
            return []
        parts = self._risk.parts(portfolio)
        total = sum(part.tail_loss for part in parts)
        is_riskless = abs(total) < ROUNDING * self._problem.opening_liability
        return [
            {"mix": mix, **part._asdict(), "share": None if is_riskless else part.tail_loss / total} for part in parts
        ]

    def todays_risk(self) -> list[Row]:
        """Give the risk of today's mix, with no swaps, once the normal cost and the year's benefits are paid."""
        problem, flows = self._problem, self._problem.liabilities
        if problem.mix is None:
            return []
        fund = max(problem.opening_assets + flows.normal_cost[0] - flows.outgo[0], 0)
        return self._risk_rows(TODAY, Portfolio(fund * problem.mix))

    def risk_of(self, holdings: Array | None) -> list[Row]:
        return [] if holdings is None else self._risk_rows(FIRST_YEAR, Portfolio(holdings))

    def rows(self, requirements: Requirements, policy: Policy) -> dict[str, list[Row]]:
        """Give a policy's rows, by table. A path on which it cannot run does not end the run."""
        tables: dict[str, list[Row]] = {"projections": [], "stresses": [], "risk": []}
        for path in self._paths:
            try:
                years = years_on(self._problem, policy, path)
            except policy.failures as error:
                warn(f'{full_key()} cannot run on the single path "{path.name}", so that was left out: {error}')
                continue
            rows = [{"path": path.name, "year": year.number, **projected(self._problem, year)} for year in years]
            tables["projections"] += rows
            under_floor = _years_under_floor(requirements, years)
            tables["stresses"].append({"path": path.name, **_stress_outcome(rows), "years_under_floor": under_floor})
            if path.name == EXPECTED:
                first = years[0]
                portfolio = Portfolio(first.holdings[:, 0], first.hedges.ratios[:, 0] if first.hedges else None)
                tables["risk"] = self._risk_rows(FIRST_YEAR, portfolio)
        return tables
