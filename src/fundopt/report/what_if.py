"""Projections, stresses and the split of the first year's risk, for people."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fundopt.charts.style import capitalised, spaced
from fundopt.report.formats import Readable, on_basis, picked, sentences
from fundopt.report.wording import Wording
from fundopt.scenarios.stress import EXPECTED
from fundopt.study.funding.what_if import TODAY
from fundopt.study.results import Result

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


def projection(result: Result, projections: pd.DataFrame, fans: pd.DataFrame, wording: Wording) -> Readable:
    """Give one point's expected path, beside the median of its scenarios. A step that moves no money is left out."""
    rows = projections[projections["path"] == EXPECTED].merge(fans[["year", "funded_ratio_p50"]], on="year")
    rows["expenses"] += rows["premium"] + rows["trading_cost"]
    sums = ["opening_assets", "cash_minimum", "contribution", "benefits", "expenses", *wording.summary["steps"]]
    sums += ["investment_return", "hedge_gain", "assets", "liability"]
    sums = [name for name in sums if name == "contribution" or rows[name].any()]
    labels = {"cash_minimum": "Minimum due", "expenses": "Running costs", "funded_ratio_p50": "Median of the scenarios"}
    known = result.metrics("fans") | result.metrics("projections")
    metrics = picked(known, "year", *sums, "funded_ratio", "funded_ratio_p50", **labels)
    notes = ["Each asset earns its median return, or its compound growth if far from that. Nothing else surprises."]
    if (rows["benefits"] < rows["benefits_paid"] * (1 - 1e-9)).any():
        notes.append("Benefits are at their value at the start of the year.")
    if wording.summary["steps"]:
        notes.append("Each of the study's own steps has all that it takes, from the fund or from the sponsor.")
    if "bought_out" in rows and rows["bought_out"].any():
        notes.append(f"The plan is bought out at the end of {wording.year(rows['year'].max())}.")
    return wording.table(rows, metrics, *notes, "The workbook has every step.")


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


def stresses(result: Result, point: int, wording: Wording) -> Readable:
    keys = wording.summary["study"]
    paths = [EXPECTED, *(stress["name"] for stress in keys["stress"])]
    rows = result.to_frame("stresses").query("point == @point")
    rows = rows.sort_values("path", key=lambda names: names.map(paths.index), kind="stable")
    names = ["path", "policy", "cost", "contributions", "largest_contribution"]
    names += ["largest_unpaid"] if rows["largest_unpaid"].any() else []
    names += ["lowest_funded_ratio", "lowest_year", "years_under_floor", "closing_funded_ratio"]
    names += ["years"] if rows["years"].min() < wording.horizon else []
    under_floor = f"Years under the floor{on_basis(wording.constraints.get('basis'))}"
    labels = {"years_under_floor": under_floor, "years": "Years to the horizon or a buy-out"}
    caption = "A path has no probability. Its cost is the value today, and the other sums are as they are paid."
    described = [_described(stress, wording) for stress in keys["stress"]]
    return wording.table(rows, picked(result.metrics("stresses"), *names, **labels), caption, *described)


def risk(result: Result, point: int, wording: Wording) -> Readable | None:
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
    caption = f"How far the surplus falls short of the expected path after one year, on average in {wording.worst}."
    if rows["asset"].isna().any():
        caption += " Bond funds and swaps count with the rates and inflation that move them, against the liability."
    if wording.summary["steps"]:
        caption += " The study's own steps are left out."
    return Readable(sentences(caption, wording.money.caption), headers, cells)
