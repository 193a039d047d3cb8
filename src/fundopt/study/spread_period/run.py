"""A study of the spread period with its inputs read, and its result."""

import math
from time import perf_counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fundopt.charts.frontier import spread_frontier
from fundopt.charts.style import figure
from fundopt.errors import InputError
from fundopt.journal import Journal, note_demand, warn
from fundopt.simulation.spread_period import StationaryPlan
from fundopt.study.results import SOLVED, Result, Row, frame_of
from fundopt.study.running.out_of_memory import scenarios_demand
from fundopt.study.spread_period.keys import SpreadPeriodKeys
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census import figures

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from fundopt.study.spread_period.points import Points

MAX_SIMULATED = 200_000_000  # scenarios x years x periods shown; a search counts as five
LONGEST_SHOWN = 1000  # the longest period whose years are shown
_FIGURES = ("period", "period_low", "period_high", "share", "funded_sd", "contribution_sd", "gap")


class SpreadPeriodResult(Result):
    """Its tables are `frontier` and `years`. The periods are in `summary()`."""

    kind = "spread-period"

    def plot(self) -> "Figure":
        """The contribution's deviation against the fund's."""
        return figure(spread_frontier(self.to_frame()))


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


class Asked(NamedTuple):
    """The lambda of a point that is optimised, and its limits."""

    weight: float
    funded_sd: float = math.inf
    contribution_sd: float = math.inf


def asked_by(study: SpreadPeriodKeys) -> dict[str, list[Asked]]:
    """Give the points of each policy that a study optimises."""
    policies = {"spread": [Asked(weight) for weight in study.frontier.weights]}
    if study.spread.max_funded_sd:
        policies["steadiest"] = [Asked(0.0, funded_sd=study.spread.max_funded_sd)]
    if study.spread.max_contribution_sd:
        policies["shortest"] = [Asked(1.0, contribution_sd=study.spread.max_contribution_sd)]
    return policies


class SpreadRun:
    """Making one refuses what is wrong with the inputs."""

    def __init__(self, study: SpreadPeriodKeys) -> None:
        from fundopt.models.spread_period.search import horizon

        self._study, simulation = study, study.simulation
        self._valued = self._valuation()
        self.plan, self._normal_cost = self._stationary(self._valued)
        self._periods: list[float] = np.ravel(study.spread.period).tolist()
        searched = 0 if self.plan.closed_form else 5 * horizon(self.plan, simulation.years)[0]
        if simulation.count * (shown := max(len(self._periods), 1) * simulation.years + searched) > MAX_SIMULATED:
            cause = f"is too many for these years and periods; the most is {MAX_SIMULATED // shown:,}"
            raise InputError(cause, "simulation.count")
        bytes_each = 200 if self.plan.closed_form else 2000  # a search follows many periods at once
        note_demand(scenarios_demand("simulation.count", simulation.count, bytes_each))

    def _valuation(self) -> dict[str, Any]:
        """With the first year's normal cost. An open census gives that of its stationary plan."""
        if self._study.liabilities is None:
            return {}
        if isinstance(self._study.liabilities, CashFlows):
            flows, steady = self._study.liabilities.value(), None
            valuation = flows.summary(self._study.plan.assets) | {
                "normal_cost": float(flows.at_start(flows.normal_cost)[0])
            }
        else:
            valued = self._study.liabilities.valued(self._study.plan.assets)
            valuation, steady = figures.summary(valued, self._study.plan.assets), figures.stationary(valued)
        plan: dict[str, Any] = steady or valuation
        if not plan["accrued_liability"] > 0:
            raise InputError("the liability must be positive", "liabilities")
        if not steady:
            warn("the model takes the plan to be stationary, with today's ratio of normal cost to liability for ever")
        return valuation | {"normal_cost_share": plan["normal_cost"] / plan["accrued_liability"]}

    def _stationary(self, valuation: dict[str, Any]) -> tuple[StationaryPlan, float | None]:
        """In terms that grow with pay; and its normal cost, if that is known."""
        rate, growth = valuation.get("single_rate"), 1 + self._study.plan.salary_growth
        if (mean := rate if self._study.returns.mean is None else self._study.returns.mean) is None:
            raise InputError("this key is required", "returns.mean")
        if rate is not None and abs(rate - mean) > 5e-4:
            warn(
                f"returns.mean is {mean:.2%} and the liabilities' rate {rate:.2%}; the model takes them to be the same"
            )
        normal_cost = (
            valuation.get("normal_cost_share") if self._study.plan.normal_cost is None else self._study.plan.normal_cost
        )
        if self._study.spread.non_negative and normal_cost is None:
            raise InputError(
                "this key is required with spread.non_negative, unless there are [liabilities]", "plan.normal_cost"
            )
        least = -normal_cost if self._study.spread.non_negative and normal_cost is not None else -math.inf
        keys = self._study.spread.share_sd, self._study.returns.autocorrelation, self._study.spread.correlation, least
        return StationaryPlan((1 + mean) / growth, self._study.returns.volatility / growth, *keys), normal_cost

    def _rows(self, points: "Points", periods: list[float]) -> list[Row]:
        """Give a row for each point that is optimised, and then for each period that is given."""
        rows: list[Row] = []
        for name, optimised in asked_by(self._study).items():
            for number, asked in enumerate(optimised):
                started, row = perf_counter(), {"policy": name, "point": number, "lambda": asked.weight}
                found = points.best(asked.weight, asked.funded_sd, asked.contribution_sd)
                rows.append(row | found | {"seconds": perf_counter() - started})
        for number, period in enumerate(periods):
            started, row = perf_counter(), {"policy": "given", "point": number, "lambda": None}
            rows.append(row | points.at(period) | {"seconds": perf_counter() - started})
        return rows

    def known(self) -> dict[str, Any]:
        spread, simulation = self._study.spread, self._study.simulation
        exact = not (spread.non_negative or spread.correlation)
        return {
            "stability_limit": _finite(self.plan.stability_limit()) if exact else None,
            "normal_cost": self._normal_cost,
            "simulation": {"years": simulation.years, "count": simulation.count},
            "seeds": {"simulation": simulation.seed},
        } | ({"valuation": self._valued} if self._valued else {})

    @property
    def _opening(self) -> float:
        """Today's funded ratio."""
        stated = self._study.plan.funded_ratio
        return self._valued.get("funded_ratio", 1.0) if stated is None else stated

    def result(self) -> SpreadPeriodResult:
        from fundopt.models.spread_period.search import Simulated
        from fundopt.study.spread_period.points import Points

        study, plan, periods, started = self._study, self.plan, self._periods, perf_counter()
        opening, run = self._opening, (study.simulation.years, study.simulation.count, study.simulation.seed)
        simulated = Simulated.of(plan, opening, *run) if plan.volatility and not plan.closed_form else None
        if simulated and study.spread.non_negative:
            late = f"those of years {run[0] // 2 + 1} to {run[0]}, and change with simulation.years"
            warn(f"with no refunds a surplus can grow without end, so the variances are {late}")
        points = Points(plan, study.solver, simulated)
        rows, optimal = self._rows(points, periods), points.best(0)
        rows[0]["seconds"] += perf_counter() - started - sum(row["seconds"] for row in rows)  # the set-up
        if optimal["status"] in SOLVED and not periods:
            periods = [min(optimal["period"], LONGEST_SHOWN)]
        return self.result_of(Journal(), rows, optimal, periods or [1.0], simulated is not None)

    def result_of(
        self, journal: Journal, rows: list[Row], optimal: Row, periods: list[float], simulated: bool
    ) -> SpreadPeriodResult:
        """Give the result with these `rows` as its frontier, and the years of these `periods`."""
        from fundopt.study.spread_period.points import yearly

        simulation = self._study.simulation
        run = simulation.years, simulation.count, simulation.seed
        by_year = [yearly(self.plan, period, self._opening, self._normal_cost or 0.0, run) for period in periods]
        facts = {
            "optimal_period": _finite(optimal.get("period")),
            **{f"optimal_{key}": optimal[key] for key in ("period_low", "period_high") if key in optimal},
            "method": "simulation" if simulated else "closed form",
        }
        frontier = frame_of(rows, ["policy", "point", "lambda", "status", "objective", *_FIGURES, "seconds", "message"])
        tables = {"frontier": frontier, "years": pd.concat(by_year, ignore_index=True)}
        return SpreadPeriodResult(self._study.title, journal, facts | self.known(), tables)
