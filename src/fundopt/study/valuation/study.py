"""A study that values cash flows or a census."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.charts.style import figure
from fundopt.charts.yearly import flows_chart
from fundopt.errors import InputError, under
from fundopt.journal import Journal, note_demand, warn
from fundopt.plan.problem import Plan
from fundopt.scenarios.sample import Seed
from fundopt.simulation.risk import require_tail
from fundopt.spec import Chance, Share, Spec, whole
from fundopt.study.base import Study, Whole
from fundopt.study.results import Result, some_flows
from fundopt.study.running.out_of_memory import scenarios_demand
from fundopt.study.running.work import Work
from fundopt.study.valuation.methods import RollForward, back_test_tables, methods_of
from fundopt.valuation.bases import StatedBases, values_today, with_bases
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census import figures
from fundopt.valuation.census.back_test import BackTest
from fundopt.valuation.census.lifetimes import simulate
from fundopt.valuation.census.methods import Method
from fundopt.valuation.census.plan import Valued
from fundopt.valuation.census.roll_forward import accrued_benefits
from fundopt.valuation.choice import StatedLiabilities
from fundopt.valuation.curve import MAX_YEARS
from fundopt.valuation.curve_table import StatedCurve, curve_of
from fundopt.valuation.lives.payments import quantile
from fundopt.valuation.market import Market
from fundopt.valuation.table import valuation_table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.8, 0.9, 0.95, 0.99)


class WindUp(Spec):
    """The accrued benefits at `discount_rate`, plus a `margin` for the costs and risks of settling them."""

    discount_rate: StatedCurve
    margin: Share = 0.0

    def liability(self, valued: Valued) -> float:
        curve = curve_of(self.discount_rate, MAX_YEARS, "discount_rate")
        settled = valued.on(replace(valued.future.basis, curve=curve, retired_curve=None))
        return accrued_benefits(settled.future, 0) * (1 + self.margin)


class Distribution(Spec):
    """`count` simulations of every member's life. The value at risk suffices with the probability `level`."""

    count: Annotated[int, PlainValidator(whole(100, 1_000_000))] = 10_000
    level: Chance = 0.8
    seed: Seed = 0

    def measure(self, valued: Valued) -> tuple[dict[str, Any], pd.DataFrame]:
        require_tail(self.count, min(self.level, 1 - self.level), "distribution.level", "to simulate")
        method = valued.method.pattern
        values, chances = simulate(
            valued.membership, valued.future, method.earned(valued.future), self.count, self.seed
        )
        mean, levels = float(values @ chances), sorted({*_LEVELS, self.level})
        facts = {
            "method": str(method),
            "mean": mean,
            "sd": float(np.sqrt((values - mean) ** 2 @ chances)),
            "median": quantile(values, chances, 0.5),
            "level": self.level,
            "value_at_risk": quantile(values, chances, self.level),
            "mean_suffices": float(chances[values <= mean].sum()),
        }
        return facts, pd.DataFrame({"level": levels, "liability": [quantile(values, chances, each) for each in levels]})


class ValuationResult(Result):
    """Its main table is `valuation`, and a census has more. The liability is in `summary()["valuation"]`."""

    kind = "valuation"
    _main_table = "valuation"

    def plot(self) -> "Figure":
        """The cash flows by year."""
        return figure(flows_chart(self.to_frame()))


class ValuationStudy(Study[ValuationResult]):
    """The liability of some cash flows or of a census. With a `plan`, the funded ratio too.

    `bases` value the same benefits in other ways. The other sections are for a census.
    `methods` are those that `roll_forward` and `back_test` compare.
    """

    kind: Literal["valuation"] = "valuation"
    liabilities: StatedLiabilities
    plan: Plan | None = None
    methods: Annotated[tuple[Method, ...], PlainValidator(methods_of)] | None = None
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
        census = (*figures.TABLES, "sensitivities", "accrued") * (not isinstance(self.liabilities, CashFlows))
        years: tuple[str, ...] = ("methods", "roll-forward", "bases") * bool(self.roll_forward)
        years += ("back-test", "back-test-years") * bool(self.back_test)
        return ("valuation", *census, *years, *["distribution"] * bool(self.distribution))

    def _census(self, valued: Valued, assets: float | None) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        facts: dict[str, Any] = {"valuation": figures.summary(valued, assets)}
        tables = figures.tables(valued) | {
            "sensitivities": figures.sensitivities(valued),
            "accrued": figures.accrued(valued),
        }
        if stationary := figures.stationary(valued):
            facts["stationary"] = stationary
        if self.wind_up:
            with under("wind_up"):
                facts["valuation"]["wind_up"] = self.wind_up.liability(valued)
        if self.roll_forward:
            tables |= self.roll_forward.tables(valued, self.methods or [valued.method])
        if self.back_test:
            tables |= back_test_tables(self.back_test, valued, self.methods or [valued.method])
        if self.distribution:
            facts["distribution"], tables["distribution"] = self.distribution.measure(valued)
        return facts, tables

    def _work(self) -> Work[ValuationResult]:
        if self.distribution:
            note_demand(scenarios_demand("distribution.count", self.distribution.count, 100))
        return Whole("valuation", self._result)

    def _result(self) -> ValuationResult:
        assets = self.plan.assets if self.plan else None
        for key in ("mix", "closing_basis"):
            if self.plan and getattr(self.plan, key):
                warn(f"plan.{key} has no effect on a valuation")
        if isinstance(self.liabilities, CashFlows):
            flows, tables = self.liabilities.linked(Market()), dict[str, pd.DataFrame]()
            facts: dict[str, Any] = {"valuation": flows.today.summary(assets)}
        else:
            valued = self.liabilities.valued(assets)
            flows, (facts, tables) = self.liabilities.flows_of(valued, Market()), self._census(valued, assets)
        flows = with_bases(flows, self.bases)
        facts["valuation"] |= values_today(flows)
        facts["seeds"] = {"distribution": self.distribution.seed} if self.distribution else {}
        facts["cash_flows"] = some_flows(flows.today.to_frame())
        return ValuationResult(self.title, Journal(), facts, {"valuation": valuation_table(flows)} | tables)
