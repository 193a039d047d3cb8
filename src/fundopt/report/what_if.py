"""Projections, stresses and the split of the first year's risk, for people."""

import pandas as pd

from fundopt.report.formats import Column, Readable, money_format, rounded, share_in_words
from fundopt.scenarios.stress import EXPECTED
from fundopt.study.funding.what_if import TODAY
from fundopt.study.results import Result

_RATIO = "{:.1%}".format
_DRIVERS = {"rates": "Interest rates", "credit": "Corporate spread", "inflation": "Inflation", "longevity": "Longevity"}


def projection_table(projections: pd.DataFrame, fans: pd.DataFrame) -> Readable:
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
    money, unit = money_format(rows[["contribution", "benefits", "investment_return"]])
    columns: list[Column] = [("year", "Year", str)]
    columns += [(name, header, money) for name, header in steps.items() if name == "contribution" or rows[name].any()]
    columns += [("funded_ratio", "Funded ratio", _RATIO), ("funded_ratio_p50", "Median of the scenarios", _RATIO)]
    notes = ["Each asset earns its median return, and nothing else surprises."]
    if (rows["benefits"] < rows["benefits_paid"] * (1 - 1e-9)).any():
        notes.append("Benefits are at their value at the start of the year.")
    if "bought_out" in rows and rows["bought_out"].any():
        notes.append(f"The plan is bought out at the end of year {rows['year'].max()}.")
    return rounded(rows, columns, *notes, "Every step is in projections.csv.", unit)


def stresses_table(result: Result, point: int) -> Readable:
    """Give each policy at one point, on each path."""
    rows = result.to_frame("stresses").query("point == @point")
    rows = rows.sort_values("path", key=lambda paths: pd.Series(pd.factorize(paths)[0], paths.index), kind="stable")
    amounts = {"cost": "Cost", "contributions": "Paid in all", "largest_contribution": "Most paid in a year"}
    if rows["largest_unpaid"].any():
        amounts["largest_unpaid"] = "Most unpaid in a year"
    money, unit = money_format(rows[list(amounts)])
    columns: list[Column] = [("path", "Path", str), ("policy", "Policy", str)]
    columns += [(name, header, money) for name, header in amounts.items()]
    columns += [
        ("lowest_funded_ratio", "Lowest funded ratio", _RATIO),
        ("lowest_year", "In year", str),
        ("years_under_floor", "Years under the floor", "{:.0f}".format),
        ("closing_funded_ratio", "Closing funded ratio", _RATIO),
    ]
    if rows["years"].min() < result.summary()["scenarios"]["years"]:
        columns.append(("years", "Years to the horizon or a buy-out", str))
    caption = "A path has no probability. Its cost is the value today, and the other sums are as they are paid."
    return rounded(rows, columns, f"Point {point} of each policy.", caption, unit)


def risk_table(result: Result, point: int) -> Readable | None:
    """Give the parts of the first year's tail loss, with a column for today's mix and for each policy at one point."""
    rows = result.to_frame("risk")
    rows = rows[(rows["mix"] == TODAY) | (rows["point"] == point).fillna(False)]
    if rows.empty:
        return None
    holders = [own for _, own in rows.groupby("policy", sort=False, dropna=False)]
    losses = pd.DataFrame([[*own["tail_loss"], own["tail_loss"].sum()] for own in holders]).T
    money, unit = money_format(losses)
    sources = [_DRIVERS.get(part["source"], part["asset"]) for part in holders[0].to_dict("records")]
    headers = ["Today's mix" if own["mix"].iloc[0] == TODAY else own["policy"].iloc[0] for own in holders]
    cells = [
        [source, *map(money, parts)] for source, parts in zip([*sources, "In all"], losses.to_numpy(), strict=True)
    ]
    caption = (
        f"How far the surplus falls short of the expected path after one year, on average in the worst "
        f"{share_in_words(1 - result.summary()['tail'])} of scenarios, at point {point}."
    )
    if rows["asset"].isna().any():
        caption += " Bond funds and swaps count with the rates and inflation that move them, against the liability."
    return Readable(f"{caption} {unit}".strip(), ["Source", *headers], cells)
