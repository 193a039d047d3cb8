"""A study of the spread period: how fast a stationary plan should pay off a deficit."""

import math
from time import perf_counter
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.charts.frontier import spread_frontier
from fundopt.charts.style import figure
from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.policies.spread_period import StationaryPlan
from fundopt.scenarios.sample import Seed
from fundopt.solving.settings import Solver
from fundopt.spec import Amount, Share, Spec, decimal, funded_ratio, one_or_list, whole
from fundopt.study.base import Progress, Step, Study
from fundopt.study.frontier import Weights
from fundopt.study.results import SOLVED, Result, Row, frame_of
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census import figures
from fundopt.valuation.choice import StatedLiabilities

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from fundopt.study.spread_points import Points

MAX_SIMULATED = 200_000_000  # scenarios x years x periods shown; a search counts as five
_FIGURES = ("period", "period_low", "period_high", "share", "funded_sd", "contribution_sd", "gap")

Correlation = Annotated[float, PlainValidator(decimal(-1, 1, "()"))]
Deviation = Annotated[float, PlainValidator(decimal(0, 1, "[)"))]
FundedRatio = Annotated[float, PlainValidator(funded_ratio)]
Growth = Annotated[float, PlainValidator(decimal(-0.2, 0.3))]


class Returns(Spec):
    """`mean` is also the valuation rate, and is by default that of the study's liabilities."""

    mean: Growth | None = None
    volatility: Deviation = 0.0
    autocorrelation: Correlation = 0.0


class SpreadKeys(Spec):
    """`period` is one or more to evaluate. `correlation` is that of the share with the last year's return."""

    share_sd: Deviation = 0.0
    correlation: Correlation = 0.0
    non_negative: Annotated[bool, Field(strict=True)] = False
    period: Annotated[float | tuple[float, ...], PlainValidator(one_or_list(decimal(1, 1000)))] = ()
    max_funded_sd: Annotated[float, PlainValidator(decimal(0, 2, "(]"))] | None = None
    max_contribution_sd: Annotated[float, PlainValidator(decimal(0, 1, "(]"))] | None = None


class SpreadPlan(Spec):
    """`normal_cost` is a share of the liability. With `[liabilities]`, that gives it, and `assets` the funded ratio."""

    funded_ratio: FundedRatio | None = None
    assets: Amount | None = None
    normal_cost: Share | None = None
    salary_growth: Growth = 0.0


class Simulation(Spec):
    count: Annotated[int, PlainValidator(whole(200, 1_000_000))] = 10_000
    years: Annotated[int, PlainValidator(whole(2, 300))] = 100
    seed: Seed = 0


class SpreadPeriodResult(Result):
    """Its tables are `frontier` and `years`. The periods are in `summary()`."""

    kind = "spread-period"

    def plot(self) -> "Figure":
        """The contribution's deviation against the fund's."""
        return figure(spread_frontier(self.to_frame()))


class SpreadPeriodStudy(Study):
    """Minimise (1 - lambda) * Var(contribution) + lambda * Var(fund), over the period that a deficit is spread over."""

    kind: Literal["spread-period"] = "spread-period"
    returns: Returns
    spread: SpreadKeys = SpreadKeys()
    plan: SpreadPlan = SpreadPlan()
    liabilities: StatedLiabilities | None = None
    simulation: Simulation = Simulation()
    frontier: Weights = Weights()
    solver: Solver = Solver()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.plan.assets is not None and (self.liabilities is None or self.plan.funded_ratio is not None):
            raise InputError("needs [liabilities], and stands in place of funded_ratio", "plan.assets")
        if self.spread.correlation and not self.spread.share_sd:
            raise InputError("has no effect without share_sd", "spread.correlation")
        if self.solver.name == "highs":
            raise InputError("HiGHS takes no cones, and this model has them; use clarabel, ecos or scs", "solver.name")
        return self

    @property
    def tables(self) -> tuple[str, ...]:
        return ("frontier", "years")

    def _valuation(self) -> dict[str, Any]:
        """With the first year's normal cost. An open census gives that of its stationary plan."""
        if self.liabilities is None:
            return {}
        if isinstance(self.liabilities, CashFlows):
            flows, steady = self.liabilities.value(), None
            valuation = flows.summary(self.plan.assets) | {"normal_cost": float(flows.at_start(flows.normal_cost)[0])}
        else:
            valued = self.liabilities.valued(self.plan.assets)
            valuation, steady = figures.summary(valued, self.plan.assets), figures.stationary(valued)
        plan: dict[str, Any] = steady or valuation
        if not plan["accrued_liability"] > 0:
            raise InputError("the liability must be positive", "liabilities")
        if not steady:
            warn("the model takes the plan to be stationary, with today's ratio of normal cost to liability for ever")
        return valuation | {"normal_cost_share": plan["normal_cost"] / plan["accrued_liability"]}

    def _stationary(self, valuation: dict[str, Any]) -> tuple[StationaryPlan, float | None]:
        """In terms that grow with pay; and its normal cost, if that is known."""
        rate, growth = valuation.get("single_rate"), 1 + self.plan.salary_growth
        if (mean := rate if self.returns.mean is None else self.returns.mean) is None:
            raise InputError("this key is required", "returns.mean")
        if rate is not None and abs(rate - mean) > 5e-4:
            warn(
                f"returns.mean is {mean:.2%} and the liabilities' rate {rate:.2%}; the model takes them to be the same"
            )
        normal_cost = valuation.get("normal_cost_share") if self.plan.normal_cost is None else self.plan.normal_cost
        if self.spread.non_negative and normal_cost is None:
            raise InputError(
                "this key is required with spread.non_negative, unless there are [liabilities]", "plan.normal_cost"
            )
        least = -normal_cost if self.spread.non_negative and normal_cost is not None else -math.inf
        keys = self.spread.share_sd, self.returns.autocorrelation, self.spread.correlation, least
        return StationaryPlan((1 + mean) / growth, self.returns.volatility / growth, *keys), normal_cost

    def _rows(self, points: "Points", periods: list[float], progress: Progress | None) -> list[Row]:
        limits, rows = self.spread, list[Row]()
        asked: list[tuple[str, float | None, Any]] = [
            ("spread", w, lambda w=w: points.best(w)) for w in self.frontier.weights
        ]
        if most_fund := limits.max_funded_sd:
            asked.append(("steadiest", 0.0, lambda: points.best(0, funded_sd=most_fund)))
        if most_paid := limits.max_contribution_sd:
            asked.append(("shortest", 1.0, lambda: points.best(1, contribution_sd=most_paid)))
        asked += [("given", None, lambda period=period: points.at(period)) for period in periods]
        for name, weight, solve in asked:
            if progress:
                progress(Step(name, len(rows), len(asked)))
            started, place = perf_counter(), {"policy": name, "point": sum(row["policy"] == name for row in rows)}
            rows.append(place | {"lambda": weight} | solve() | {"seconds": perf_counter() - started})
        return rows

    def run(self, progress: Progress | None = None) -> SpreadPeriodResult:
        from fundopt.models.spread_search import Simulated, horizon
        from fundopt.study.spread_points import Points, yearly

        with self._running() as journal:
            plan, normal_cost = self._stationary(valuation := self._valuation())
            opening = valuation.get("funded_ratio", 1.0) if self.plan.funded_ratio is None else self.plan.funded_ratio
            run, periods = (
                (self.simulation.years, self.simulation.count, self.simulation.seed),
                np.ravel(self.spread.period).tolist(),
            )
            shown = max(len(periods), 1) * run[0] + (0 if plan.closed_form else 5 * horizon(plan, run[0])[0])
            if run[1] * shown > MAX_SIMULATED:
                raise InputError(
                    f"is too many for these years and periods; the most is {MAX_SIMULATED // shown:,}",
                    "simulation.count",
                )
            simulated = Simulated.of(plan, opening, *run) if plan.volatility and not plan.closed_form else None
            if simulated and self.spread.non_negative:
                late = f"those of years {run[0] // 2 + 1} to {run[0]}, and change with simulation.years"
                warn(f"with no refunds a surplus can grow without end, so the variances are {late}")
            points = Points(plan, self.solver.or_default("clarabel"), simulated)
            rows, optimal = self._rows(points, periods, progress), points.best(0)
            if optimal["status"] in SOLVED and not periods:
                periods = [min(optimal["period"], 1000)]
            by_year = [yearly(plan, period, opening, normal_cost or 0.0, run) for period in periods or [1.0]]

        def finite(value: float | None) -> float | None:
            return value if value is not None and math.isfinite(value) else None

        exact_limit = not (self.spread.non_negative or self.spread.correlation)
        facts = {
            "optimal_period": finite(optimal.get("period")),
            **{f"optimal_{key}": optimal[key] for key in ("period_low", "period_high") if key in optimal},
            "stability_limit": finite(plan.stability_limit()) if exact_limit else None,
            "method": "simulation" if simulated else "closed form",
            "normal_cost": normal_cost,
            "simulation": {"years": run[0], "count": run[1]},
            "seeds": {"simulation": run[2]},
        } | ({"valuation": valuation} if valuation else {})
        frontier = frame_of(rows, ["policy", "point", "lambda", "status", "objective", *_FIGURES, "seconds", "message"])
        return SpreadPeriodResult(
            self.title, journal, facts, {"frontier": frontier, "years": pd.concat(by_year, ignore_index=True)}
        )
