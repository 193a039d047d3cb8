"""The tables of a valuation from a census, for people."""

from collections.abc import Iterator

import pandas as pd

from fundopt.charts.money import Money
from fundopt.report.formats import Readable, picked, tabulated
from fundopt.report.small_groups import FEWEST_SHOWN, census_tables
from fundopt.report.wording import Wording
from fundopt.study.metrics import METRICS, Metric, Unit
from fundopt.study.results import Result


def _page_unit(result: Result) -> Money | None:
    return Wording(result).money if result.kind == "funding" else None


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
    return tabulated(frame, result.metrics("members").values(), note, money=_page_unit(result))


def _reconciliation(result: Result) -> Readable:
    """Its sums are ticked against the file, so they keep their digits."""
    frame, metrics = census_tables(result, FEWEST_SHOWN)["reconciliation"], result.metrics("reconciliation").values()
    page_unit = _page_unit(result)
    money = page_unit.finer if page_unit else Money()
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
    note = (
        "Cover is the assets over the value of the accrued benefits. The deviation is that of the yearly contributions."
    )
    return tabulated(result.to_frame("methods"), picked(metrics, *names), note)


def back_test(result: Result) -> Readable:
    return tabulated(result.to_frame("back-test"), result.metrics("back-test").values())


def _stationary(result: Result) -> Readable:
    frame = pd.DataFrame([result.summary()["stationary"]])
    note = "The plan today, had the profile's entrants joined every year for ever."
    metrics = picked(METRICS, *frame, headcount="Active members")
    return tabulated(frame, metrics, note, shows={"headcount": "{:,.1f}".format})


def sections(result: Result) -> Iterator[tuple[str, Readable]]:
    """Each heading and table that the result has."""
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
