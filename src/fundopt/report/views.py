"""How the policies fare if the assumptions are wrong, in sentences and as a table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fundopt.errors import quoted
from fundopt.report.formats import (
    Column,
    Readable,
    money_format,
    money_in_words,
    objective_in_words,
    percent,
    rounded,
    share_in_words,
)
from fundopt.study.funding.point import HEADLINE
from fundopt.study.funding.view_rows import TARGET
from fundopt.study.results import Result, Row


def _shift_in_words(shift: float) -> str:
    points = f"{abs(100 * shift):.3g}"
    return f"{points} {'point' if points == '1' else 'points'} {'lower' if shift < 0 else 'higher'}"


def described(keys: Mapping[str, Any]) -> str:
    """Say what a view changes, from its keys."""
    shift, scale = keys.get("mean_shift", 0), keys.get("volatility_scale", 1)
    changes = []
    others = [key for key in keys if key not in ("mean_shift", "volatility_scale")]
    if others:
        changes.append(f"its own {quoted(others, most=4)}")
    if isinstance(shift, Mapping):
        for size in dict.fromkeys(filter(None, shift.values())):
            names = [name for name, own in shift.items() if own == size]
            changes.append(f"mean returns on {', '.join(names)} {_shift_in_words(size)}")
    elif shift:
        changes.append(f"mean returns {_shift_in_words(shift)}")
    if scale != 1:
        changes.append(f"volatilities {share_in_words(abs(scale - 1))} {'lower' if scale < 1 else 'higher'}")
    return " and ".join(changes) or "no change"


def _named(result: Result, view: str) -> str:
    return f'"{view}" ({described(result.summary()["views"][view])})'


def _rows_of(result: Result, row: Row) -> pd.DataFrame:
    """Give a point's rows of views.csv."""
    rows = result.to_frame("views")
    return rows[(rows["policy"] == row["policy"]) & (rows["point"] == row["point"])]


def beside_the_promise(result: Result, row: Row) -> str:
    """Give the lead's sentence on a point's breach as assumed, and in the worst view."""
    if pd.isna(row.get("worst_view_breach")):
        return ""
    assumed = share_in_words(row["check_breach" if row["sample"] == "check" else "breach"])
    return (
        f'In its worst year "{row["policy"]}" is under the floor in {assumed} of scenarios if the assumptions are '
        f"right, and in {share_in_words(row['worst_view_breach'])} in the worst view, "
        f"{_named(result, row['worst_view'])}."
    )


def at_worst(result: Result, row: Row) -> str:
    """Give a point's breach, targets and cost, each in the view that is worst for it."""
    if pd.isna(row.get("worst_view")):
        return ""
    rows = _rows_of(result, row).set_index("view")
    said: dict[str, list[str]] = {}  # by view
    if pd.notna(row["worst_view_breach"]):
        often = share_in_words(row["worst_view_breach"])
        said[row["worst_view"]] = [f"is under the floor in {often} of scenarios in its worst year"]
    targets = rows.filter(like=TARGET)
    for number, (_, missed) in enumerate(targets.items(), start=1):
        target = "the target" if len(targets.columns) == 1 else f"target {number}"
        reached = f"reaches {target} in {share_in_words(1 - missed.max())} of scenarios"
        said.setdefault(str(missed.idxmax()), []).append(reached)
    costs = rows["check_expected_cost"]
    said.setdefault(str(costs.idxmax()), []).append(f"costs about {money_in_words(costs.max())} on average")
    sentences = [f"in {_named(result, view)} it {' and '.join(parts)}" for view, parts in said.items()]
    return f"At worst among the views: {'; '.join(sentences)}."


def price_of_safety(result: Result, row: Row) -> str:
    """Say what it costs a point to keep its floors and targets in some views too, and which of them binds."""
    if pd.isna(row.get("safety_cost")):
        return ""
    names = " and ".join(f'"{name}"' for name in result.summary()["study"]["constraints"]["views"])
    holding = f"Keeping to the floors and targets in {names} too"
    binds: str = f' Of the views, "{row["binding_view"]}" binds most.' if pd.notna(row["binding_view"]) else ""
    if row["safety_cost"] == 0:
        return f"{holding} costs nothing."
    if row["safety_cost_low"] <= 0:
        return f"{holding} costs too little to measure.{binds}"
    share = f" ({row['safety_cost_share']:.1%})" if row["safety_cost_share"] < 1 else ""
    how = objective_in_words(row["lambda"], result.summary()["tail"])
    cost = money_in_words(row["safety_cost"], 2)
    return f"{holding} costs about {cost}{share} more {how}, if the assumptions are right.{binds}"


def held_but_missed(result: Result, row: Row) -> list[str]:
    """Name the views in which a point must keep its floors and targets, and does not."""
    if "views" not in result.tables:
        return []
    return [
        view["view"] for view in _rows_of(result, row).to_dict("records") if view["held"] and not view["keeps_goals"]
    ]


def _as_assumed(result: Result, point: int) -> pd.DataFrame:
    """Give rows like those of views.csv for the main economy."""
    rows = result.to_frame("measures").rename(columns={name: f"check_{name}" for name in HEADLINE})
    rows = rows[(rows["point"] == point) & (rows["sample"] != "tree")].assign(view="(as assumed)")
    rows["opening_funded_ratio"] = result.summary()["valuation"]["funded_ratio"]
    goals = result.to_frame("constraints")
    for number in range(1, len(result.summary()["study"].get("constraints", {}).get("targets", ())) + 1):
        target = goals[(goals["constraint"] == f"targets[{number}]") & (goals["point"] == point)].set_index("policy")
        rows[f"{TARGET}{number}"] = rows["policy"].map(target["check_frequency"].fillna(target["frequency"]))
    return rows


def views_table(result: Result, point: int) -> Readable:
    """Give each policy at one point, as assumed and in each view."""
    views, summary = result.to_frame("views"), result.summary()
    frame = pd.concat([_as_assumed(result, point), views[views["point"] == point]])
    frame = frame.sort_values("policy", key=lambda names: names.map(result.policies.index), kind="stable")
    money, unit = money_format(frame[["check_expected_cost", "check_tail_cost"]])
    columns: list[Column] = [
        ("policy", "Policy", str),
        ("view", "View", str),
        ("held", "Must hold there", lambda held: "yes" if held else ""),
        ("opening_funded_ratio", "Funded ratio today", "{:.1%}".format),
        ("check_expected_cost", "Expected cost", money),
        ("check_tail_cost", "Tail cost", money),
        ("check_breach", "Breach", percent),
    ]
    if not views["held"].any():
        frame = frame.drop(columns="held")
    if frame["opening_funded_ratio"].round(4).nunique() == 1:
        frame = frame.drop(columns="opening_funded_ratio")
    for name in views.filter(like=TARGET):
        columns.append((str(name), f"Target {str(name).removeprefix(TARGET)} missed", percent))
    notes = [f'"{name}" has {described(keys)}.' for name, keys in summary["views"].items()]
    return rounded(frame, columns, f"Point {point} of each policy, unchanged, in other economies.", *notes, unit)
