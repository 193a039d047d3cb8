"""Projections, stresses and the split of the first year's risk, for people."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fundopt.charts.style import spaced
from fundopt.report.formats import Column, Readable, capitalised, on_basis, rounded, share_in_words
from fundopt.report.wording import Wording
from fundopt.scenarios.stress import EXPECTED
from fundopt.study.funding.what_if import TODAY
from fundopt.study.results import Result

_RATIO = "{:.1%}".format
_DRIVERS = {"rates": "Interest rates", "credit": "Corporate spread", "inflation": "Inflation", "longevity": "Longevity"}
_MOST_VALUES = 3  # of one series that the description of a stress spells out

# What each key of a stress says, with a place for its value.
_LISTED = {
    "rates": "interest rates change by {}",
    "credit": "the corporate spread changes by {}",
    "inflation": "inflation is {}",
    "wages": "wages grow by {}",
    "longevity": "longer lives add {}",
    "paid": "the share of the contribution that is paid is {}",
}


def projection_table(projections: pd.DataFrame, fans: pd.DataFrame, wording: Wording) -> Readable:
    """Give one point's expected path, beside the median of its scenarios. A step that moves no money is left out."""
    rows = projections[projections["path"] == EXPECTED].merge(fans[["year", "funded_ratio_p50"]], on="year")
    rows["costs"] = rows["expenses"] + rows["premium"] + rows["trading_cost"]
    steps = {
        "opening_assets": "Opening assets",
        "cash_minimum": "Minimum due",
        "contribution": "Contribution",
        "benefits": "Benefits",
        "costs": "Running costs",
        "investment_return": "Return",
        "hedge_gain": "Swaps",
        "assets": "Closing assets",
        "liability": "Liability",
    }
    money = wording.money.figure
    columns: list[Column] = [("year", "Year", wording.year_figure)]
    columns += [(name, header, money) for name, header in steps.items() if name == "contribution" or rows[name].any()]
    columns += [("funded_ratio", "Funded ratio", _RATIO), ("funded_ratio_p50", "Median of the scenarios", _RATIO)]
    notes = ["Each asset earns its median return, or its compound growth if far from that. Nothing else surprises."]
    if (rows["benefits"] < rows["benefits_paid"] * (1 - 1e-9)).any():
        notes.append("Benefits are at their value at the start of the year.")
    if "bought_out" in rows and rows["bought_out"].any():
        notes.append(f"The plan is bought out at the end of {wording.year(rows['year'].max())}.")
    return rounded(rows, columns, *notes, "The workbook has every step.", wording.money.caption)


def _by_year_in_words(values: Mapping[str, float], wording: Wording) -> str:
    """Give the values that a stress lists for one series, such as "-35% in year 1 and 5% in years 2-3"."""
    years_by_value: dict[str, list[int]] = {}
    for year, value in values.items():
        years_by_value.setdefault(f"{100 * value:z.3g}%", []).append(int(year))
    if len(years_by_value) > _MOST_VALUES:
        least, most = 100 * min(values.values()), 100 * max(values.values())
        return f"between {least:z.3g}% and {most:z.3g}% in {wording.years(map(int, values))}"
    return " and ".join(f"{value} in {wording.years(years)}" for value, years in years_by_value.items())


def _described(stress: Mapping[str, Any], wording: Wording) -> str:
    """Say what a stress holds, from its keys."""
    parts = []
    if "history" in stress:
        first_year = stress["history"].get("first_year")
        parts.append(f"history repeats from {first_year}" if first_year else "history repeats")
    for asset, returns in stress.get("returns", {}).items():
        if returns:
            parts.append(f"{spaced(asset)} earns {_by_year_in_words(returns, wording)}")
    for key, words in _LISTED.items():
        if stress.get(key):
            parts.append(words.format(_by_year_in_words(stress[key], wording)))
    return f'In "{stress["name"]}" {"; ".join(parts) or "all goes as expected"}.'


def stresses_table(result: Result, point: int, wording: Wording) -> Readable:
    """Give each policy at one point, on each path."""
    keys = wording.summary["study"]
    paths = [EXPECTED, *(stress["name"] for stress in keys["stress"])]
    rows = result.to_frame("stresses").query("point == @point")
    rows = rows.sort_values("path", key=lambda names: names.map(paths.index), kind="stable")
    floor_basis = on_basis(keys.get("constraints", {}).get("basis"))
    amounts = {"cost": "Cost", "contributions": "Paid in all", "largest_contribution": "Most paid in a year"}
    if rows["largest_unpaid"].any():
        amounts["largest_unpaid"] = "Most unpaid in a year"
    money = wording.money.figure
    columns: list[Column] = [("path", "Path", str), ("policy", "Policy", wording.label)]
    columns += [(name, header, money) for name, header in amounts.items()]
    columns += [
        ("lowest_funded_ratio", "Lowest funded ratio", _RATIO),
        ("lowest_year", "In year", wording.year_figure),
        ("years_under_floor", f"Years under the floor{floor_basis}", "{:.0f}".format),
        ("closing_funded_ratio", "Closing funded ratio", _RATIO),
    ]
    if rows["years"].min() < wording.summary["scenarios"]["years"]:
        columns.append(("years", "Years to the horizon or a buy-out", str))
    caption = "A path has no probability. Its cost is the value today, and the other sums are as they are paid."
    described = [_described(stress, wording) for stress in keys["stress"]]
    return rounded(rows, columns, caption, wording.money.caption, *described)


def risk_table(result: Result, point: int, wording: Wording) -> Readable | None:
    """Give the parts of the first year's tail loss, with a column for today's mix and for each policy at one point."""
    rows = result.to_frame("risk")
    rows = rows[(rows["mix"] == TODAY) | (rows["point"] == point).fillna(False)]
    if rows.empty:
        return None
    money = wording.money.figure
    headers, columns = ["Source"], []
    for policy, parts in rows.groupby("policy", sort=False, dropna=False):
        headers.append("Today's mix" if pd.isna(policy) else wording.label(str(policy)))
        columns.append([*map(money, parts["tail_loss"]), money(parts["tail_loss"].sum())])
    named = rows.drop_duplicates(["source", "asset"])
    sources = [_DRIVERS.get(part["source"], capitalised(spaced(part["asset"]))) for part in named.to_dict("records")]
    cells = [list(row) for row in zip([*sources, "In all"], *columns, strict=True)]
    caption = (
        f"How far the surplus falls short of the expected path after one year, on average in the worst "
        f"{share_in_words(1 - wording.summary['tail'])} of scenarios."
    )
    if rows["asset"].isna().any():
        caption += " Bond funds and swaps count with the rates and inflation that move them, against the liability."
    return Readable(f"{caption} {wording.money.caption}".strip(), headers, cells)
