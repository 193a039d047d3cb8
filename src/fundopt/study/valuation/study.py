"""A study that values cash flows or a census."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.charts.style import figure
from fundopt.charts.yearly import flows_chart
from fundopt.errors import InputError, under
from fundopt.plan.problem import Plan
from fundopt.run_log import RunLog, note_demand
from fundopt.study.base import Study, Whole
from fundopt.study.results import Result, some_flows
from fundopt.study.running.out_of_memory import scenarios_demand
from fundopt.study.running.work import PreparedStudy
from fundopt.study.valuation.distribution import Distribution
from fundopt.study.valuation.methods import RollForward, back_test_tables, methods_of
from fundopt.study.valuation.wind_up import WindUp
from fundopt.valuation.bases import StatedBases, values_today, with_bases
from fundopt.valuation.cash_flows import CashFlows
from fundopt.valuation.census import figures
from fundopt.valuation.census.back_test import BackTest
from fundopt.valuation.census.methods import Method
from fundopt.valuation.census.plan import Valued
from fundopt.valuation.choice import StatedLiabilities
from fundopt.valuation.market import Market
from fundopt.valuation.table import valuation_table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class ValuationResult(Result):
    """Its main table is `valuation`, and a census has more. The liability is in `summary()["valuation"]`."""

    kind = "valuation"
    _main_table = "valuation"

    def plot(self) -> "Figure":
        """Plot the cash flows by year."""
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
        """Refuse a section that lacks another which it needs."""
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
        """The names of the tables that its result will have."""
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
        """Give the facts and the tables that only a census has."""
        facts: dict[str, Any] = {"valuation": figures.summary(valued, assets)}
        tables = figures.tables(valued) | {
            "sensitivities": figures.sensitivities(valued),
            "accrued": figures.accrued(valued),
        }
        stationary = figures.stationary(valued)
        if stationary:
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

    def _work(self) -> PreparedStudy[ValuationResult]:
        if self.distribution:
            note_demand(scenarios_demand("distribution.count", self.distribution.count, bytes_per_scenario=100))
        return Whole("valuation", self._result)

    def _result(self) -> ValuationResult:
        """Read the liabilities, and value them on every basis."""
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
