"""What the page shows once a solved point is chosen."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from fundopt.charts.endgame import buy_out_chart, minimum_chart, thresholds_chart
from fundopt.charts.frontier import point_names, swept_columns
from fundopt.charts.style import Chart
from fundopt.charts.yearly import breach_chart, by_asset_chart, corridor_chart, fan_chart, hedges_chart
from fundopt.plan.constraints import FLOOR
from fundopt.report import policy_tables
from fundopt.report.formats import Readable
from fundopt.report.what_if import projection_table
from fundopt.simulation.minimum_years import THRESHOLDS
from fundopt.study.funding.result import fanned_bases
from fundopt.study.results import SOLVED, Result

Rows = dict[str, pd.DataFrame]  # one point's, by table
_TABLES = (
    "fans",
    "mix",
    "constraints",
    "shadow-prices",
    "rule-years",
    "binding",
    "hedges",
    "minimum-years",
    "buy-out",
    "projections",
)


def _funding_charts(rows: Rows, assets: list[str], bases: list[str]) -> Iterator[Chart]:
    goals, noted = rows["constraints"].dropna(subset="funded_ratio"), rows.get("rule-years", pd.DataFrame())
    for basis in (None, *bases):
        yield fan_chart(rows["fans"], "funded_ratio", goals, basis)
    yield fan_chart(rows["fans"], "contribution", goals)
    yield by_asset_chart(rows["mix"], assets, weights=True)
    if "hedges" in rows:
        yield hedges_chart(rows["hedges"])
    minimum = rows.get("minimum-years", pd.DataFrame())
    if len(minimum):  # a tree has none
        yield minimum_chart(minimum)
    if "attainment" in minimum:
        yield thresholds_chart(minimum, THRESHOLDS)
    if "buy-out" in rows:
        yield buy_out_chart(rows["buy-out"])
    if len(floors := goals[goals["constraint"] == FLOOR.name]):
        yield breach_chart(floors, "Chance of being under the floor")
    elif len(goals):
        yield breach_chart(goals, "Chance of missing the target")
    if "economic_capital" in noted and noted["economic_capital"].count():
        yield corridor_chart(noted)


def _shown(rows: Rows, decisions: pd.DataFrame, assets: list[str], bases: list[str]) -> tuple[list[Chart], Readable]:
    """The charts, and the constraints that bind."""
    if "fans" in rows:
        return list(_funding_charts(rows, assets, bases)), policy_tables.binding(rows["binding"])
    misses = rows["constraints"].rename(columns={"probability": "frequency"})
    charts = [by_asset_chart(decisions, assets, weights=False), breach_chart(misses, "Chance of missing the charge")]
    return charts, policy_tables.shadow_prices(rows["shadow-prices"])


def _unpriced(row: "pd.Series[Any]", priced: bool, solved_outside: bool) -> str:
    """What the table of binding limits cannot say."""
    if solved_outside and not priced:
        return "This answer was solved outside fundopt, and no limit has a price in it."
    if row["status"] == "evaluated":
        return "This policy was not optimised, so its limits have no prices."
    if pd.notna(row.get("penalty")):
        return "With a constraint or penalty of your own, some limits that bind have no price, and are not listed."
    return "" if priced else "No limit was found that it would pay to ease."


def details(result: Result) -> Iterator[dict[str, Any]]:
    summary, frontier = result.summary(), result.to_frame("frontier")
    solved, assets = frontier[frontier["status"].isin(SOLVED)], summary["scenarios"]["assets"]
    decisions = {name: dict(iter(result.decisions(name).groupby("point"))) for name in result.policies}
    tables = {name: result.to_frame(name) for name in _TABLES if name in result.tables}
    by_point = {name: dict(iter(table.groupby(["policy", "point"]))) for name, table in tables.items()}
    bases = fanned_bases(summary)
    names = point_names(solved, ["lambda", *swept_columns(frontier)])
    for row, name, policy, point in zip(solved.index, names, solved["policy"], solved["point"], strict=True):
        rows = {name: each.get((policy, point), tables[name][:0]) for name, each in by_point.items()}
        own, kind = decisions[policy][point], summary.get("kinds", {}).get(policy, result.kind)
        charts, binding = _shown(rows, own, assets, bases)
        remainder = summary.get("remainders", {}).get(policy, {})
        yield {
            "row": row,
            "place": (policy, point),
            "name": f"{policy}, point {point}: {name}",
            "charts": charts,
            "binding": binding,
            "unpriced": _unpriced(frontier.loc[row], bool(binding.rows), summary.get("solved_outside", False)),
            "projection": projection_table(rows["projections"], rows["fans"])
            if len(rows.get("projections", ()))
            else None,
            "tables": policy_tables.decisions(own, assets, kind, remainder, has_minimum="minimum" in summary),
        }
