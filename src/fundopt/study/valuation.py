"""A study that values cash flows."""

from typing import TYPE_CHECKING, Literal

from fundopt.charts.style import figure
from fundopt.charts.yearly import flows_chart
from fundopt.policies.problem import Plan
from fundopt.study.base import Progress, Study
from fundopt.study.results import Result
from fundopt.valuation.cash_flows import CashFlows

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class ValuationResult(Result):
    """Its table is `valuation`. The liability and its duration are in `summary()["valuation"]`."""

    kind = "valuation"
    main_table = "valuation"

    def plot(self) -> "Figure":
        """The cash flows by year."""
        return figure(flows_chart(self.to_frame()))


class ValuationStudy(Study):
    """The liability of some cash flows, and its duration. With a `plan`, the funded ratio too."""

    TABLES = ("valuation",)

    kind: Literal["valuation"] = "valuation"
    liabilities: CashFlows
    plan: Plan | None = None

    def run(self, progress: Progress | None = None) -> ValuationResult:
        with self._running() as journal:
            liabilities = self.liabilities.value()
            valuation = liabilities.summary(self.plan.assets if self.plan else None)
        facts = {"valuation": valuation, "seeds": {}}
        return ValuationResult(self.title, journal, facts, {"valuation": liabilities.to_frame()})
