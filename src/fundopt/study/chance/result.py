"""The result of a chance study, and the tables that it is made of."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from fundopt.arrays import Array
from fundopt.charts.frontier import chance_frontier
from fundopt.charts.style import figure
from fundopt.simulation.account import AccountCheck
from fundopt.simulation.risk import estimate_frequency
from fundopt.study.results import Result, Row, frame_of, with_interval

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from fundopt.models.chance.answer import ChanceSolution

POLICY = "chance"

Rows = dict[str, list[Row]]  # by table

_FITTED = ("status", "objective", "expected_fund", "cost", "gap", "residual")
_CHECKED = with_interval("check_expected_fund", "check_breach", "check_breach_ever")
_PLACE = ("policy", "point", "constraint", "year")


class ChanceResult(Result):
    """Its tables are `frontier`, `constraints` and `shadow-prices`."""

    kind = "chance"

    def plot(self) -> "Figure":
        """The expected closing fund against its cost."""
        return figure(chance_frontier(self.to_frame()))


def point_rows(
    number: int,
    row: Row,
    assets: Sequence[str],
    allowed: Array,
    solution: "ChanceSolution",
    checked: AccountCheck | None,
) -> Rows:
    row = row | {key: getattr(solution, key) for key in (*_FITTED, "message")} | dict(solution.figures)
    rows: Rows = {
        "frontier": [row],
        "shadow-prices": [price._asdict() for price in solution.prices],
        "constraints": [],
        "decisions": [],
    }
    if solution.paid is not None and solution.miss_chances is not None:
        for t, amounts in enumerate(solution.paid):
            rows["decisions"].append(
                {"year": t + 1, "contribution": amounts.sum()} | dict(zip(assets, amounts, strict=True))
            )
            chances = {"constraint": "confidence", "allowed": allowed[t], "probability": solution.miss_chances[t]}
            fresh = estimate_frequency(checked.misses[t], checked.count).columns("check_frequency") if checked else {}
            rows["constraints"].append({"year": t + 1} | chances | fresh)
    if checked:
        row |= checked.fund.columns("check_expected_fund")
        row |= estimate_frequency(checked.misses.max(), checked.count, len(allowed)).columns("check_breach")
        row |= estimate_frequency(checked.ever, checked.count).columns("check_breach_ever")
    return {table: [{"policy": POLICY, "point": number} | each for each in own] for table, own in rows.items()}


def frames(
    points: Sequence[Rows], assets: Sequence[str], swept: list[str]
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """The tables, and the decisions."""
    penalty = ["penalty"] if any("penalty" in point["frontier"][0] for point in points) else []
    columns = {
        "frontier": ["policy", "point", "lambda", *swept, *_FITTED, *penalty, *_CHECKED, "seconds", "message"],
        "constraints": [*_PLACE, "allowed", "probability", *with_interval("check_frequency")],
        "shadow-prices": [*_PLACE, "slack", "shadow_price", "price_per_point"],
        "decisions": ["point", "year", "contribution", *assets],
    }
    tables = {name: frame_of([row for point in points for row in point[name]], each) for name, each in columns.items()}
    return tables, tables.pop("decisions")
