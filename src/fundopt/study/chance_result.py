"""The result of a chance study, and the tables that it is made of."""

from typing import TYPE_CHECKING

import pandas as pd

from fundopt.arrays import Array
from fundopt.charts.frontier import chance_frontier
from fundopt.charts.style import figure
from fundopt.policies.account import AccountCheck
from fundopt.policies.risk import estimate_frequency
from fundopt.study.results import Result, Row, frame_of, with_interval

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from fundopt.models.chance_fit import ChanceSolution

POLICY = "chance"

_FITTED = ("status", "objective", "expected_fund", "cost", "gap")
_CHECKED = with_interval("check_expected_fund", "check_breach", "check_breach_ever")
_PLACE = ("policy", "point", "constraint", "year")


class ChanceResult(Result):
    """Its tables are `frontier`, `constraints` and `shadow-prices`."""

    kind = "chance"

    def plot(self) -> "Figure":
        """The expected closing fund against its cost."""
        return figure(chance_frontier(self.to_frame()))


class ChanceTables:
    def __init__(self, assets: tuple[str, ...], swept: list[str]) -> None:
        self._assets, self._swept = assets, swept
        self.frontier: list[Row] = []
        self._constraints: list[Row] = []
        self._prices: list[Row] = []
        self._decisions: list[Row] = []

    def add(self, row: Row, allowed: Array, solution: "ChanceSolution", checked: AccountCheck | None) -> None:
        place = {"policy": POLICY, "point": len(self.frontier)}
        self.frontier.append(row := place | row | {key: getattr(solution, key) for key in (*_FITTED, "message")})
        if solution.paid is None or solution.miss_chances is None:
            return
        self._prices += [place | price._asdict() for price in solution.prices]
        for t, amounts in enumerate(solution.paid):
            year = place | {"year": t + 1}
            self._decisions.append(
                year | {"contribution": amounts.sum()} | dict(zip(self._assets, amounts, strict=True))
            )
            chances = {"constraint": "confidence", "allowed": allowed[t], "probability": solution.miss_chances[t]}
            fresh = estimate_frequency(checked.misses[t], checked.count).columns("check_frequency") if checked else {}
            self._constraints.append(year | chances | fresh)
        if checked:
            row |= checked.fund.columns("check_expected_fund")
            row |= estimate_frequency(checked.misses.max(), checked.count, len(allowed)).columns("check_breach")
            row |= estimate_frequency(checked.ever, checked.count).columns("check_breach_ever")

    def frames(self) -> dict[str, pd.DataFrame]:
        frontier = ["policy", "point", "lambda", *self._swept, *_FITTED, *_CHECKED, "seconds", "message"]
        constraints = [*_PLACE, "allowed", "probability", *with_interval("check_frequency")]
        return {
            "frontier": frame_of(self.frontier, frontier),
            "constraints": frame_of(self._constraints, constraints),
            "shadow-prices": frame_of(self._prices, [*_PLACE, "slack", "shadow_price", "price_per_point"]),
        }

    def decisions(self) -> dict[str, pd.DataFrame]:
        return {POLICY: frame_of(self._decisions, ["point", "year", "contribution", *self._assets])}
