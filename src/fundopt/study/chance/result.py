"""The result of a chance study, and the tables that it is made of."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from fundopt.arrays import Array
from fundopt.charts.frontier import chance_frontier
from fundopt.charts.style import figure
from fundopt.findings import in_words
from fundopt.risk.estimates import estimate_frequency
from fundopt.simulation.account import AccountCheck
from fundopt.study.results import Result, Row, with_interval

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from fundopt.models.chance import ChanceSolution

POLICY = "chance"

Rows = dict[str, list[Row]]  # by table

_FITTED = ("status", "objective", "expected_fund", "cost", "gap", "residual")
_CHECKED = with_interval("check_expected_fund", "check_breach", "check_breach_ever")
_PLACE = ("policy", "point", "constraint", "year")


class ChanceResult(Result):
    """The result of a chance study. Its tables are `frontier`, `constraints`, `shadow-prices` and `findings`."""

    kind = "chance"

    def plot(self) -> "Figure":
        """Plot the expected closing fund against its cost."""
        return figure(chance_frontier(self.to_frame()))


def _decision_rows(paid: Array, assets: Sequence[str]) -> list[Row]:
    return [
        {"year": year, "contribution": amounts.sum()} | dict(zip(assets, amounts, strict=True))
        for year, amounts in enumerate(paid, start=1)
    ]


def _constraint_rows(allowed: Array, miss_chances: Array, checked: AccountCheck | None) -> list[Row]:
    rows = []
    for t, probability in enumerate(miss_chances):
        row: Row = {"year": t + 1, "constraint": "confidence", "allowed": allowed[t], "probability": probability}
        if checked:
            row |= estimate_frequency(checked.misses[t], checked.count).columns("check_frequency")
        rows.append(row)
    return rows


def _check_columns(checked: AccountCheck) -> Row:
    breach = estimate_frequency(checked.misses.max(), checked.count, among=len(checked.misses))
    breach_ever = estimate_frequency(checked.ever, checked.count)
    return {
        **checked.fund.columns("check_expected_fund"),
        **breach.columns("check_breach"),
        **breach_ever.columns("check_breach_ever"),
    }


def point_rows(
    solution: "ChanceSolution",
    checked: AccountCheck | None,
    *,
    number: int,
    known: Row,
    assets: Sequence[str],
    allowed: Array,
) -> Rows:
    """Give a point's rows in each table.

    `known` is the start of its row of the frontier. `allowed` is the chance of a miss that each year may have.
    """
    row = known | {key: getattr(solution, key) for key in _FITTED} | dict(solution.figures)
    row["message"] = in_words(solution.findings)
    if checked:
        row |= _check_columns(checked)
    tables: Rows = {
        "frontier": [row],
        "findings": [finding.row for finding in solution.findings],
        "shadow-prices": [price._asdict() for price in solution.prices],
        "constraints": [],
        "decisions": [],
    }
    if solution.paid is not None and solution.miss_chances is not None:
        tables["constraints"] = _constraint_rows(allowed, solution.miss_chances, checked)
        tables["decisions"] = _decision_rows(solution.paid, assets)
    place = {"policy": POLICY, "point": number}
    return {name: [place | row for row in rows] for name, rows in tables.items()}


def frames(
    points: Sequence[Rows], assets: Sequence[str], swept: list[str]
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    penalty = ["penalty"] if any("penalty" in point["frontier"][0] for point in points) else []
    columns_by_table = {
        "frontier": ["policy", "point", "lambda", *swept, *_FITTED, *penalty, *_CHECKED, "seconds", "message"],
        "constraints": [*_PLACE, "allowed", "probability", *with_interval("check_frequency")],
        "shadow-prices": [*_PLACE, "slack", "shadow_price", "price_per_point"],
        "findings": ["policy", "point", "code", "key", "message", "figures"],
        "decisions": ["point", "year", "contribution", *assets],
    }
    tables = {}
    for name, columns in columns_by_table.items():
        tables[name] = pd.DataFrame([row for point in points for row in point[name]], columns=columns)
    decisions = tables.pop("decisions")
    return tables, decisions
