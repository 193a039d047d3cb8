"""A study that values cash flows or a census.

For a census it may also follow cost methods through the years or through a history of rates, give the cost of winding
the plan up, and simulate how the liability varies with the members' lifetimes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.charts.plots import Chart, flows_chart
from fundopt.errors import InputError, under
from fundopt.io.rate_history import RateHistory
from fundopt.io.source import NO_COUNTER
from fundopt.plan.problem import Plan
from fundopt.risk.tails import require_tail
from fundopt.run_log import RunLog
from fundopt.scenarios.sample import Seed
from fundopt.spec import (
    AS_WHOLE,
    MAX_TERM,
    ByYear,
    Chance,
    Share,
    Spec,
    in_context,
    is_list,
    list_of,
    one_or_list,
    rate,
)
from fundopt.study.base import Study, UnsplitStudy
from fundopt.study.results import Result, some_flows
from fundopt.study.running.work import PreparedStudy
from fundopt.valuation.bases import StatedBases, valuation_table, values_today, with_bases
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census import figures
from fundopt.valuation.census.census import StatedLiabilities
from fundopt.valuation.census.future import Future
from fundopt.valuation.census.lifetimes import simulate
from fundopt.valuation.census.membership import Valuation, Valued, accrued_benefits, futures_of, roll_forward
from fundopt.valuation.census.methods import CLASSICAL, UNIT_CREDIT, Carried, Method
from fundopt.valuation.lives.annuity import quantile
from fundopt.valuation.market import Market
from fundopt.valuation.stated_curve import StatedCurve, curve_of

MAX_VALUATIONS = 5_000

_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.8, 0.9, 0.95, 0.99)


def _methods(value: Any) -> tuple[Method, ...]:
    if isinstance(value, str) and value == "all":
        return tuple(map(Method.of, CLASSICAL))
    methods = list_of(Method.of)(value if is_list(value) else [value])
    by_name = {str(method): method for method in methods}
    return tuple(by_name.values())


def _yearly(valuations: Sequence[Valuation]) -> pd.DataFrame:
    return pd.DataFrame(valuations).drop(columns="bases")


def _stacked(frames: dict[Any, pd.DataFrame], names: list[str]) -> pd.DataFrame:
    return pd.concat(frames, names=names).reset_index(names).reset_index(drop=True)


def _require_years(valued: Valued, years: int) -> None:
    if years >= valued.liabilities.years:
        raise InputError(f"is {years}, but the last benefit is paid in year {valued.liabilities.years}", "years")


def _measures(valued: Valued, valuations: Sequence[Valuation]) -> dict[str, float]:
    """A method's measures of adequacy, consistency and flexibility, after Chen (1995), chapter 4."""
    rows = _yearly(valuations)
    paid = rows["contribution"]
    contribution_rate = paid / rows["payroll"].where(rows["payroll"] > 0)
    cover = (rows["assets"] / rows["accrued_benefits"].where(rows["accrued_benefits"] > 0))[1:]  # after today

    first = valuations[0]
    curve = valued.future.basis.curve
    periods = valued.membership.amortisation
    fastest_amortisation = sum(periods.instalment(periods.hastened(base), curve, 0) for base in first.bases)
    return {
        "accrued_liability": first.liability,
        "first_contribution": first.contribution,
        "largest_first_contribution": first.normal_cost + fastest_amortisation,
        "pv_contributions": paid.to_numpy() @ curve.discount(len(paid) - 1),
        "least_cover": cover.min(),
        "years_uncovered": int((cover < 1 - 1e-9).sum()),
        "contribution_sd": paid.std(ddof=0),
        "contribution_rate_sd": contribution_rate.std(ddof=0),
        "largest_change": paid.diff().abs().max(),
    }


class RollForward(Spec):
    """Valuations for so many `years`, in which the fund earns `returns`, the last of them from then on.

    By default it earns what was assumed.
    """

    years: Annotated[int, Field(ge=1, le=100), AS_WHOLE]
    returns: Annotated[ByYear, PlainValidator(one_or_list(rate))] | None = None

    def tables(self, valued: Valued, methods: Sequence[Method]) -> dict[str, pd.DataFrame]:
        with under("roll_forward"):
            _require_years(valued, self.years)
            stated = np.atleast_1d(np.nan if self.returns is None else self.returns)  # NaN earns what was assumed
            if len(stated) > self.years:
                raise InputError(f"has {len(stated)} values, but there are {self.years} years", "returns")
        returns = np.pad(stated, (0, self.years - len(stated)), mode="edge")
        rolled, _ = roll_forward(valued.membership, methods, futures_of(valued.membership), valued.assets, returns)
        measures, yearly, bases = [], {}, []
        for method, valuations in zip(methods, rolled, strict=True):
            name = str(method)
            measures.append({"method": name} | _measures(valued, valuations))
            yearly[name] = _yearly(valuations)
            for valuation in valuations:
                bases += [(name, valuation.year, *base) for base in valuation.bases]
        return {
            "methods": pd.DataFrame(measures),
            "roll-forward": _stacked(yearly, ["method"]),
            "bases": pd.DataFrame(bases, columns=["method", "year", "kind", "since", "balance", "years_left"]),
        }


class BackTest(Spec):
    """Windows of `years` start `every` so many months. Each year is valued at its first month's rate, and the
    fund earns each month's rate."""

    rates: Annotated[RateHistory, in_context(lambda value, context: RateHistory.of(value, context, NO_COUNTER))]
    years: Annotated[int, Field(ge=1, le=60), AS_WHOLE] = 10
    every: Annotated[int, Field(ge=1, le=1200), AS_WHOLE] = 12

    def tables(self, valued: Valued, methods: Sequence[Method]) -> dict[str, pd.DataFrame]:
        """The back-test of Chen (1995): a row for each method and window, and in `back-test-years` their years."""
        _require_years(valued, self.years)
        with under("rates"):
            first_month, rates, months_apart = self.rates.monthly()
        starts = range(0, len(rates) - 12 * self.years + 1, self.every)
        if not starts:
            raise InputError(f"is {self.years}, but the history has {len(rates) / 12:.3g} years", "years")
        if self.every % months_apart or len(starts) * self.years > MAX_VALUATIONS:
            cause = f"must be whole steps of the history, and leave at most {MAX_VALUATIONS:,} valuations"
            raise InputError(cause, "every")

        rows, years = [], {}
        for start in starts:
            months, window = rates[start : start + 12 * self.years].reshape(-1, 12), str(first_month + start)
            future_at = futures_of(valued.membership, np.append(months[:, 0], months[-1, -1]))
            returns = np.expm1(np.log1p(months).mean(axis=1))
            rolled, closing_assets = roll_forward(valued.membership, methods, future_at, valued.assets, returns)
            owed = accrued_benefits(future_at(self.years, self.years), self.years)  # at the last month's rate
            for method, valuations, assets in zip(methods, rolled, closing_assets, strict=True):
                yearly = years[str(method), window] = _yearly(valuations).assign(rate=months[:, 0])
                rows.append(
                    {
                        "method": str(method),
                        "start": window,
                        "assets": assets,
                        "accrued_benefits": owed,
                        "surplus": assets - owed,
                        "mean_contribution": yearly["contribution"].mean(),
                        "contribution_sd": yearly["contribution"].std(ddof=0),
                    }
                )
        return {"back-test": pd.DataFrame(rows), "back-test-years": _stacked(years, ["method", "start"])}


class WindUp(Spec):
    """The accrued benefits at `discount_rate`, plus a `margin` for the costs and risks of settling them."""

    discount_rate: StatedCurve
    margin: Share = 0.0

    def liability(self, valued: Valued) -> float:
        """Give (1 + margin) times today's value of the accrued benefits, at one curve before and after retirement.

        All are vested. An active member is owed the dearer of what leaving today gives and what staying does.
        """
        staying = valued.future.basis.all_vested().on_curve(curve_of(self.discount_rate, MAX_TERM, "discount_rate"))
        leaving = replace(staying, assumptions=tuple(assumed.all_leaving() for assumed in staying.assumptions))
        by_cell = []
        for each in (staying, leaving):
            future = Future.of(each, valued.membership.gathered)
            liabilities, _ = UNIT_CREDIT.by_cell(future, UNIT_CREDIT.costs(future, Carried()))
            by_cell.append(liabilities[future.service[:, 0] >= 0])
        return float(np.max(by_cell, axis=0).sum()) * (1 + self.margin)


class Distribution(Spec):
    """`count` simulations of every member's life. The value at risk suffices with the probability `level`."""

    count: Annotated[int, Field(ge=100, le=1_000_000), AS_WHOLE] = 10_000
    level: Chance = 0.8
    seed: Seed = 0

    def measure(self, valued: Valued) -> tuple[dict[str, Any], pd.DataFrame]:
        require_tail(self.count, min(self.level, 1 - self.level), "distribution.level", "to simulate")
        method = valued.method.pattern
        earned = method.earned(valued.future)
        values, chances = simulate(valued.membership, valued.future, earned, count=self.count, seed=self.seed)
        mean = float(values @ chances)
        facts = {
            "method": str(method),
            "mean": mean,
            "sd": float(np.sqrt((values - mean) ** 2 @ chances)),
            "median": quantile(values, chances, 0.5),
            "level": self.level,
            "value_at_risk": quantile(values, chances, self.level),
            "mean_suffices": float(chances[values <= mean].sum()),
        }
        levels = sorted({*_LEVELS, self.level})
        quantiles = [quantile(values, chances, level) for level in levels]
        return facts, pd.DataFrame({"level": levels, "liability": quantiles})


class ValuationResult(Result):
    """It has the table `valuation`, and plots its cash flows. The liability is in `summary()["valuation"]`."""

    kind = "valuation"
    _main_table = "valuation"

    def _chart(self) -> Chart:
        return flows_chart(self.to_frame())


class ValuationStudy(Study[ValuationResult]):
    """The liability of some cash flows or of a census. With a `plan`, the funded ratio too.

    `bases` value the same benefits in other ways. The other sections are for a census.
    `methods` are those that `roll_forward` and `back_test` compare.
    """

    MEMORY_ADVICE = "lower any distribution.count"

    kind: Literal["valuation"] = "valuation"
    liabilities: StatedLiabilities
    plan: Plan | None = None
    methods: Annotated[tuple[Method, ...], PlainValidator(_methods)] | None = None
    roll_forward: RollForward | None = None
    back_test: BackTest | None = None
    wind_up: WindUp | None = None
    distribution: Distribution | None = None
    bases: StatedBases = Field(default_factory=dict)

    @model_validator(mode="after")
    def _sections_fit(self) -> Self:
        for key in ("methods", "roll_forward", "back_test", "wind_up", "distribution"):
            if getattr(self, key) and isinstance(self.liabilities, CashFlows):
                raise InputError("needs a census under [liabilities]", key)
        if self.methods and not (self.roll_forward or self.back_test):
            raise InputError("are compared over some years, so they need [roll_forward] or [back_test]", "methods")
        if (self.roll_forward or self.back_test) and self.plan is None:
            raise InputError("this key is required to follow the fund; it is 0 for a new plan", "plan.assets")
        return self

    @property
    def tables(self) -> tuple[str, ...]:
        tables = ["valuation"]
        if not isinstance(self.liabilities, CashFlows):
            tables += [*figures.TABLES, "sensitivities", "accrued"]
        if self.roll_forward:
            tables += ["methods", "roll-forward", "bases"]
        if self.back_test:
            tables += ["back-test", "back-test-years"]
        if self.distribution:
            tables.append("distribution")
        return tuple(tables)

    def _census(self, valued: Valued, assets: float | None) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        facts: dict[str, Any] = {"valuation": figures.summary(valued, assets)}
        tables = figures.tables(valued)
        tables |= {"sensitivities": figures.sensitivities(valued), "accrued": figures.accrued(valued)}
        if stationary := figures.stationary(valued):
            facts["stationary"] = stationary
        if self.wind_up:
            with under("wind_up"):
                facts["valuation"]["wind_up"] = self.wind_up.liability(valued)
        if self.roll_forward:
            tables |= self.roll_forward.tables(valued, self.methods or [valued.method])
        if self.back_test:
            with under("back_test"):
                tables |= self.back_test.tables(valued, self.methods or [valued.method])
        if self.distribution:
            facts["distribution"], tables["distribution"] = self.distribution.measure(valued)
        return facts, tables

    def _prepare(self) -> PreparedStudy[ValuationResult]:
        return UnsplitStudy("valuation", self._result)

    def _result(self) -> ValuationResult:
        assets = self.plan.assets if self.plan else None
        facts: dict[str, Any]
        tables: dict[str, pd.DataFrame]
        if isinstance(self.liabilities, CashFlows):
            flows = self.liabilities.linked(Market())
            facts = {"valuation": flows.today.summary(assets)}
            tables = {}
        else:
            valued = self.liabilities.valued(assets)
            flows = self.liabilities.flows_of(valued, Market())
            facts, tables = self._census(valued, assets)
        flows = with_bases(flows, self.bases)
        facts["valuation"] |= values_today(flows)
        facts["seeds"] = {"distribution": self.distribution.seed} if self.distribution else {}
        facts["cash_flows"] = some_flows(flows.today.to_frame())
        return ValuationResult(self.title, RunLog(), facts, {"valuation": valuation_table(flows)} | tables)
