"""The tables of a valuation from a census, for people. No row shows one member's age, pay or pension.

Small statuses are merged first, alike in `members` and `reconciliation`, and then the small groups within each. So no
row of one table can be taken from a row of the other to leave a small group.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fundopt.charts.words import Money
from fundopt.errors import InputError
from fundopt.people import ACTIVE, STATUSES
from fundopt.report.wording import Readable, page_unit, picked, tabulated
from fundopt.study.metrics import METRICS, Metric, Unit
from fundopt.study.results import Result

FEWEST_SHOWN = 5  # members in a row of the report, the workbook or the terminal
FEWEST_IN_CSV = 2
OTHERS = "(others)"

_MEANS = ("mean_age", "mean_service")


def _pool(sizes: "pd.Series[float]", fewest: int) -> list[str]:
    """The labels that are too small, with the next smallest if they are still too few together."""
    ordered = sizes.round(6).sort_values(kind="stable")
    small = int((ordered < fewest).sum())
    if not small:
        return []
    enough_together = int((ordered.cumsum() < fewest).sum()) + 1
    return list(ordered.index[: max(small, enough_together)])


def _merged_statuses(headcounts: "pd.Series[float]", fewest: int) -> dict[str, str]:
    """The row that each status goes to. Those who have left are merged with each other before they are with actives."""
    rows = {status: status for status in STATUSES}
    for apart in ([STATUSES[ACTIVE]], []):
        pool = _pool(headcounts.drop(apart, errors="ignore").rename(rows).groupby(level=0).sum(), fewest)
        statuses = [status for status, row in rows.items() if row in pool]
        rows |= dict.fromkeys(statuses, ", ".join(statuses))
    return rows


def _summed(members: pd.DataFrame) -> pd.DataFrame:
    """One row for each group and status. A mean is over the members who have it."""
    rows = [members["group"], members["status"]]
    sums = members.drop(columns=["group", "status"]).groupby(rows, sort=False).sum(min_count=1)
    for name in _MEANS:
        weights = members["headcount"].where(members[name].notna())
        sums[name] = (members[name] * weights).groupby(rows).sum() / weights.groupby(rows).sum()
    return sums.reset_index()


def census_tables(result: Result, fewest: int) -> dict[str, pd.DataFrame]:
    """The tables `members` and `reconciliation`, if the result has them, with at least so many members in each row."""
    if "members" not in result.tables:
        return {}
    members, reconciliation = result.to_frame("members"), result.to_frame("reconciliation")
    if members["headcount"].round(6).min() >= fewest:
        return {"members": members, "reconciliation": reconciliation}

    # Only actives have pay, and only the others pensions. If either side is too few, no merging hides its columns.
    # Its members then count for nothing towards the size of a group, since they hide nobody on the other side.
    counted, is_active = members["headcount"].copy(), members["status"] == STATUSES[ACTIVE]
    for side, money in ((is_active, "payroll"), (~is_active, "pensions")):
        if 0 < round(counted[side].sum(), 6) < fewest:
            counted[side] = 0
            members[money] = np.nan
            members.loc[side, "mean_service"] = np.nan
            reconciliation[[f"{money}_in_file", f"{money}_valued"]] = np.nan
    if not counted.any():
        members["mean_age"] = np.nan

    statuses = _merged_statuses(members.groupby("status")["headcount"].sum(), fewest)
    for table in (members, reconciliation):
        table["status"] = table["status"].map(statuses)
    for status in members["status"].unique():
        rows = members["status"] == status
        pooled = rows & members["group"].isin(_pool(counted[rows].groupby(members["group"]).sum(), fewest))
        members.loc[pooled, "group"] = "" if pooled.equals(rows) else OTHERS
    return {
        "members": _summed(members),
        "reconciliation": reconciliation.groupby("status", sort=False, as_index=False).sum(min_count=1),
    }


def require_whole_census(result: Result) -> None:
    """Refuse a loaded result whose members were merged when it was saved, since it cannot tell what else to hide."""
    if "members" in result.tables:
        members = result.to_frame("members")
        if not members["status"].isin(STATUSES).all() or members[["payroll", "pensions"]].isna().any(axis=None):
            raise InputError(
                "this result was loaded from a folder that hides a small group of members, so a new report might show "
                "what that one hides; copy the folder, or run its study again"
            )


def _rounded(figures: Any, sums: list[float]) -> Any:
    """Give a table or plain data in which each figure that is one of these sums has two significant digits."""
    if isinstance(figures, pd.DataFrame):
        columns = {str(name): figures[name].tolist() for name in figures.select_dtypes(float)}
        return figures.assign(**_rounded(columns, sums))
    if isinstance(figures, dict):
        return {key: _rounded(value, sums) for key, value in figures.items()}
    if isinstance(figures, list):
        return [_rounded(value, sums) for value in figures]
    if isinstance(figures, float) and any(math.isclose(figures, each, rel_tol=1e-6) for each in sums):
        return float(f"{figures:.2g}")
    return figures


def without_lone_members(result: Result) -> Result:
    """Round the totals that are one person's: the payroll of a sole active, or the benefits of a sole pensioner."""
    if "members" not in result.tables:
        return result
    by_status = result.to_frame("members").groupby("status")[["headcount", "payroll", "pensions"]].sum()
    alone = by_status[by_status["headcount"].round(6) == 1]
    sums = [each for each in (*alone["payroll"], *alone["pensions"]) if each > 0]
    if not sums:
        return result
    return replace(result, _facts=_rounded(dict(result._facts), sums), _tables=_rounded(dict(result._tables), sums))


def members(result: Result) -> Readable:
    frame = census_tables(result, FEWEST_SHOWN)["members"]
    is_merged = not frame.equals(result.to_frame("members"))
    if len(frame) > 1:
        totals = frame.drop(columns=["group", "status", "mean_age", "mean_service"]).sum(min_count=1)
        frame = pd.concat([frame, pd.DataFrame([{"status": "all", **totals}])], ignore_index=True)
    frame = frame.drop(columns=[name for name in ("payroll", "pensions") if not frame[name].any()])
    frame["group"] = frame["group"].where(frame["group"] != "")
    note = f"By {result.summary()['valuation']['method']}. PVFB is the value of all of today's members' benefits."
    if is_merged:
        note += f" Groups of fewer than {FEWEST_SHOWN} members are merged with others, or their details left out."
    return tabulated(frame, result.metrics("members").values(), note, money=page_unit(result))


def _reconciliation(result: Result) -> Readable:
    """Its sums are ticked against the file, so they keep their digits."""
    frame, metrics = census_tables(result, FEWEST_SHOWN)["reconciliation"], result.metrics("reconciliation").values()
    unit = page_unit(result)
    money = unit.finer if unit else Money()
    raised = (frame["payroll_valued"] > frame["payroll_in_file"] * (1 + 1e-9)).any()
    return tabulated(frame, metrics, "Last year's pay was raised by a year's growth." if raised else "", money=money)


def _sensitivities(result: Result) -> Readable:
    frame, metrics = result.to_frame("sensitivities"), list(result.metrics("sensitivities").values())
    liability = frame["accrued_liability"]
    frame["effect"] = (liability / (liability[0] or float("nan")) - 1)[1:]
    metrics.insert(3, Metric("effect", Unit.RATIO, "Effect", "On the liability"))
    return tabulated(frame, metrics, shows={"effect": "{:+.1%}".format})


def liabilities(result: Result) -> Readable:
    summary = result.summary()
    valuation, spread = summary["valuation"], summary.get("distribution")
    rows = [("Accrued benefits, on pay to date", valuation["accrued_benefits"]), ("Wind-up", valuation.get("wind_up"))]
    rows += [(f"By {valuation['method']}", valuation["accrued_liability"])]
    note = ""
    if spread:
        rows.append(("Median", spread["median"]))
        rows.append((f"Enough with probability {spread['level']:.1%}", spread["value_at_risk"]))
        note = f"The last two are by {spread['method']}, and cover only the chance in members' own lives."
    frame = pd.DataFrame(rows, columns=["measure", "liability"]).dropna()
    return tabulated(frame, picked(METRICS, *frame), note)


def methods(result: Result) -> Readable:
    metrics = result.metrics("methods")
    names = [name for name in metrics if name not in ("accrued_liability", "pv_contributions")]
    cover = "Cover is the assets over the value of the accrued benefits."
    deviation = "The deviation is that of the yearly contributions."
    return tabulated(result.to_frame("methods"), picked(metrics, *names), cover, deviation)


def back_test(result: Result) -> Readable:
    return tabulated(result.to_frame("back-test"), result.metrics("back-test").values())


def _stationary(result: Result) -> Readable:
    frame = pd.DataFrame([result.summary()["stationary"]])
    note = "The plan today, had the profile's entrants joined every year for ever."
    metrics = picked(METRICS, *frame, headcount="Active members")
    return tabulated(frame, metrics, note, shows={"headcount": "{:,.1f}".format})


def sections(result: Result) -> Iterator[tuple[str, Readable]]:
    every = (
        ("members", "Members", members),
        ("reconciliation", "Reconciliation with the file", _reconciliation),
        ("sensitivities", "Measures of the liability", liabilities),
        ("sensitivities", "Sensitivities", _sensitivities),
        ("methods", "Cost methods compared", methods),
        ("back-test", "Back-test", back_test),
        ("stationary", "Stationary plan", _stationary),
    )
    present = {*result.tables, *result.summary()}
    return ((heading, table(result)) for name, heading, table in every if name in present)
