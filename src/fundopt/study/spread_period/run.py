"""A study of the spread period with its inputs read, ready to solve."""

import math
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fundopt.errors import InputError
from fundopt.findings import in_words
from fundopt.run_log import RunLog, note_demand, warn
from fundopt.simulation.spread_period import StationaryPlan
from fundopt.study.results import SOLVED, Row, frame_of
from fundopt.study.running.out_of_memory import scenarios_demand
from fundopt.study.spread_period.keys import Simulation, SpreadPeriodKeys
from fundopt.study.spread_period.points import STEADIEST_CONTRIBUTION, PeriodSolver, criteria_of
from fundopt.study.spread_period.result import SpreadPeriodResult, yearly
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census import figures

if TYPE_CHECKING:
    from fundopt.models.spread_period.search import Simulated

MAX_SIMULATED = 200_000_000  # scenarios x years x periods shown
LONGEST_SHOWN = 1000  # the longest period whose years are shown

_SEARCH_AS_PERIODS = 5  # a search counts as so many periods towards `MAX_SIMULATED`
_OTHER_RATE = 5e-4  # a mean return that is further than this from the liabilities' rate is refused
_FIGURES = ("period", "period_low", "period_high", "share", "funded_sd", "contribution_sd", "gap")


def _finite(value: float | None) -> float | None:
    """Give a figure for the summary, in which JSON can hold no infinity."""
    return value if value is not None and math.isfinite(value) else None


def _valuation(study: SpreadPeriodKeys) -> dict[str, Any]:
    """Give the summary of any liabilities, with the normal cost as a share of the liability.

    That share is today's, or for an open census that of its stationary plan.
    """
    liabilities, assets = study.liabilities, study.plan.assets
    if liabilities is None:
        return {}
    if isinstance(liabilities, CashFlows):
        flows = liabilities.value()
        valuation = flows.summary(assets) | {"normal_cost": float(flows.cost_at_start[0])}
        stationary = None
    else:
        valued = liabilities.valued(assets)
        valuation = figures.summary(valued, assets)
        stationary = figures.stationary(valued)
    plan: dict[str, Any] = stationary or valuation
    if not plan["accrued_liability"] > 0:
        raise InputError("the liability must be positive", "liabilities")
    if not stationary:
        warn("the model takes the plan to be stationary, with today's ratio of normal cost to liability for ever")
    return valuation | {"normal_cost_share": plan["normal_cost"] / plan["accrued_liability"]}


def _mean_return(study: SpreadPeriodKeys, valuation_rate: float | None) -> float:
    """Give the mean return, which is by default the liabilities' rate."""
    mean = valuation_rate if study.returns.mean is None else study.returns.mean
    if mean is None:
        raise InputError("this key is required", "returns.mean")
    if valuation_rate is not None and abs(valuation_rate - mean) > _OTHER_RATE:
        cause = f"is {mean:.2%} and the liabilities' rate {valuation_rate:.2%}, but the model has one rate for both"
        raise InputError(
            f"{cause}; write mean = {valuation_rate:.4f}, or value the liabilities at {mean:g}", "returns.mean"
        )
    return mean


def _stationary_plan(study: SpreadPeriodKeys, mean_return: float, normal_cost: float | None) -> StationaryPlan:
    """Give the model of the plan, in terms that grow with pay."""
    least = -math.inf  # of the contribution, less the normal cost
    if study.spread.non_negative:
        if normal_cost is None:
            cause = "this key is required with spread.non_negative, unless there are [liabilities]"
            raise InputError(cause, "plan.normal_cost")
        least = -normal_cost
    pay_growth = 1 + study.plan.salary_growth
    return StationaryPlan(
        growth=(1 + mean_return) / pay_growth,
        volatility=study.returns.volatility / pay_growth,
        share_sd=study.spread.share_sd,
        autocorrelation=study.returns.autocorrelation,
        correlation=study.spread.correlation,
        least=least,
    )


def _require_small(simulation: Simulation, plan: StationaryPlan, periods: int) -> None:
    """Refuse too many scenarios for the years of so many given periods, and for any search."""
    from fundopt.models.spread_period.search import horizon  # SciPy's splines are slow to import

    years = max(periods, 1) * simulation.years
    if not plan.closed_form:
        searched_years, _ = horizon(plan, simulation.years)
        years += _SEARCH_AS_PERIODS * searched_years
    if simulation.count * years > MAX_SIMULATED:
        cause = f"is too many for these years and periods; the most is {MAX_SIMULATED // years:,}"
        raise InputError(cause, "simulation.count")


class SpreadRun:
    """A spread-period study with its inputs read. Making one refuses what is wrong with them."""

    def __init__(self, study: SpreadPeriodKeys) -> None:
        self._study = study
        self._valuation = _valuation(study)
        self._normal_cost = study.plan.normal_cost  # as a share of the liability, if it is known
        if self._normal_cost is None:
            self._normal_cost = self._valuation.get("normal_cost_share")
        mean_return = _mean_return(study, self._valuation.get("single_rate"))
        self.plan = _stationary_plan(study, mean_return, self._normal_cost)
        self._given_periods: list[float] = np.ravel(study.spread.period).tolist()
        _require_small(study.simulation, self.plan, len(self._given_periods))
        bytes_per_scenario = 200 if self.plan.closed_form else 2000  # a search follows many periods at once
        note_demand(scenarios_demand("simulation.count", study.simulation.count, bytes_per_scenario))

    @property
    def _opening(self) -> float:
        """Today's funded ratio: as it is stated, or as the liabilities give it, or else 1."""
        stated = self._study.plan.funded_ratio
        return self._valuation.get("funded_ratio", 1.0) if stated is None else stated

    def known(self) -> dict[str, Any]:
        """Give the part of the summary that needs no solver."""
        spread, simulation = self._study.spread, self._study.simulation
        has_exact_limit = not (spread.non_negative or spread.correlation)
        facts: dict[str, Any] = {
            "stability_limit": _finite(self.plan.stability_limit()) if has_exact_limit else None,
            "normal_cost": self._normal_cost,
            "simulation": {"years": simulation.years, "count": simulation.count},
            "seeds": {"simulation": simulation.seed},
        }
        if self._valuation:
            facts["valuation"] = self._valuation
        return facts

    def _simulated(self) -> "Simulated | None":
        """Simulate the variances on a grid of periods, unless they have a closed form."""
        from fundopt.models.spread_period.search import Simulated  # SciPy's splines are slow to import

        if self.plan.closed_form or not self.plan.volatility:
            return None
        simulation = self._study.simulation
        years = simulation.years
        simulated = Simulated.of(self.plan, self._opening, years=years, count=simulation.count, seed=simulation.seed)
        if self._study.spread.non_negative:
            late = f"those of years {years // 2 + 1} to {years}, and change with simulation.years"
            warn(f"with no refunds a surplus can grow without end, so the variances are {late}")
        return simulated

    def _rows(self, solver: PeriodSolver) -> list[Row]:
        """Give a row for each point that is optimised, and then for each period that is given."""
        rows: list[Row] = []
        for name, criteria in criteria_of(self._study).items():
            for number, criterion in enumerate(criteria):
                started = perf_counter()
                row = {"policy": name, "point": number, "lambda": criterion.lambda_} | solver.optimise(criterion)
                rows.append(row | {"seconds": perf_counter() - started})
        for number, period in enumerate(self._given_periods):
            started = perf_counter()
            row = {"policy": "given", "point": number, "lambda": None} | solver.evaluate(period)
            rows.append(row | {"seconds": perf_counter() - started})
        return rows

    def result(self) -> SpreadPeriodResult:
        """Solve every point, and give the result. Its years are those of the given periods, or else of the optimal."""
        started = perf_counter()
        solver = PeriodSolver(self.plan, self._study.solver, self._simulated())
        rows = self._rows(solver)
        optimal = solver.optimise(STEADIEST_CONTRIBUTION)
        set_up_seconds = perf_counter() - started - sum(row["seconds"] for row in rows)
        rows[0]["seconds"] += set_up_seconds
        if self._given_periods:
            periods = self._given_periods
        elif optimal["status"] in SOLVED:
            periods = [min(optimal["period"], LONGEST_SHOWN)]
        else:
            periods = [1.0]
        return self.result_of(RunLog(), rows, optimal=optimal, periods=periods, simulated=solver.simulated is not None)

    def result_of(
        self, run_log: RunLog, rows: list[Row], *, optimal: Row, periods: list[float], simulated: bool
    ) -> SpreadPeriodResult:
        """Give the result with these `rows` as its frontier, and the years of these `periods`.

        `optimal` is the row of the period with the steadiest contribution, which the summary names.
        """
        facts: dict[str, Any] = {"optimal_period": _finite(optimal.get("period"))}
        for key in ("period_low", "period_high"):
            if key in optimal:
                facts[f"optimal_{key}"] = optimal[key]
        facts["method"] = "simulation" if simulated else "closed form"
        by_year = [
            yearly(
                self.plan, period, self._study.simulation, opening=self._opening, normal_cost=self._normal_cost or 0.0
            )
            for period in periods
        ]
        findings = [row | finding.row for row in rows for finding in row.get("findings", ())]
        rows = [row | {"message": in_words(row.get("findings", ()))} for row in rows]
        frontier = frame_of(rows, ["policy", "point", "lambda", "status", "objective", *_FIGURES, "seconds", "message"])
        tables = {"frontier": frontier, "years": pd.concat(by_year, ignore_index=True)}
        tables["findings"] = frame_of(findings, ["policy", "point", "code", "key", "message", "figures"])
        return SpreadPeriodResult(self._study.title, run_log, facts | self.known(), tables)
