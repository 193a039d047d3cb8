"""The tables of a valuation from a census, rounded and headed for people."""

from collections.abc import Iterator

import pandas as pd

from fundopt.report.formats import Format, Readable, money_format, percent, rounded
from fundopt.report.money import Money
from fundopt.report.small_groups import FEWEST_SHOWN, census_tables
from fundopt.report.wording import Wording
from fundopt.study.results import Result

Plain = dict[str, tuple[str, Format]]  # a header and a format, by column

_COUNT = "{:,.0f}".format
_YEARS = "{:.1f}".format


def _page_unit(result: Result) -> Money | None:
    return Wording.of(result).money if result.kind == "funding" else None


def _table(
    frame: pd.DataFrame, note: str, plain: Plain, amounts: dict[str, str], page_unit: Money | None = None
) -> Readable:
    money, unit = money_format(frame.reindex(columns=list(amounts)))
    if page_unit:
        money, unit = page_unit.figure, page_unit.caption
    columns = {name: (header, money) for name, header in amounts.items()} | plain
    return rounded(
        frame, [(name, columns[name][0], columns[name][1]) for name in frame.columns if name in columns], note, unit
    )


def members(result: Result) -> Readable:
    frame = census_tables(result, FEWEST_SHOWN)["members"]
    is_merged = not frame.equals(result.to_frame("members"))
    if len(frame) > 1:
        totals = frame.drop(columns=["group", "status", "mean_age", "mean_service"]).sum(min_count=1)
        frame = pd.concat([frame, pd.DataFrame([{"status": "all", **totals}])], ignore_index=True)
    frame = frame.drop(columns=[name for name in ("payroll", "pensions") if not frame[name].any()])
    plain: Plain = {"group": ("Group", str), "status": ("Status", str), "headcount": ("Members", _COUNT)}
    plain |= {"mean_age": ("Age", _YEARS), "mean_service": ("Service", _YEARS)}
    amounts = {"payroll": "Payroll", "pensions": "Pensions", "pvfb": "PVFB", "accrued_liability": "Liability"}
    note = f"By {result.summary()['valuation']['method']}. PVFB is the value of all of today's members' benefits."
    if is_merged:
        note += f" Groups of fewer than {FEWEST_SHOWN} members are merged with others, or their details left out."
    return _table(
        frame.assign(group=frame["group"].where(frame["group"] != "")),
        note,
        plain,
        amounts | {"normal_cost": "Normal cost"},
        _page_unit(result),
    )


def _reconciliation(result: Result) -> Readable:
    frame = census_tables(result, FEWEST_SHOWN)["reconciliation"]
    page_unit = _page_unit(result)
    formats: dict[str, Format] = {"status": str}
    if page_unit:
        formats |= {name: page_unit.fine_figure for name in frame.columns if name.startswith(("payroll", "pension"))}
    columns = [(name, name.replace("_", " ").capitalize(), formats.get(name, _COUNT)) for name in frame.columns]
    raised = (frame["payroll_valued"] > frame["payroll_in_file"] * (1 + 1e-9)).any()
    note = "Last year's pay was raised by a year's growth." if raised else ""
    return rounded(frame, columns, note, page_unit.caption if page_unit else "")


def _sensitivities(result: Result) -> Readable:
    frame = result.to_frame("sensitivities")
    liability = frame["accrued_liability"]
    frame.insert(3, "effect", (liability / (liability[0] or float("nan")) - 1)[1:])
    amounts = {"pvfb": "PVFB", "accrued_liability": "Liability", "normal_cost": "Normal cost"}
    return _table(frame, "", {"change": ("Change", str), "effect": ("Effect", "{:+.1%}".format)}, amounts)


def liabilities(result: Result) -> Readable:
    summary = result.summary()
    valuation, spread = summary["valuation"], summary.get("distribution")
    rows = [("Accrued benefits, on pay to date", valuation["accrued_benefits"]), ("Wind-up", valuation.get("wind_up"))]
    rows += [(f"By {valuation['method']}", valuation["accrued_liability"])]
    note = ""
    if spread:
        rows += [
            ("Median", spread["median"]),
            (f"Enough with probability {spread['level']:.1%}", spread["value_at_risk"]),
        ]
        note = f"The last two are by {spread['method']}, and cover only the chance in members' own lives."
    frame = pd.DataFrame(rows, columns=["measure", "liability"]).dropna()
    return _table(frame, note, {"measure": ("Measure", str)}, {"liability": "Liability"})


def methods(result: Result) -> Readable:
    plain: Plain = {"method": ("Method", str), "least_cover": ("Least cover", "{:.0%}".format)}
    plain |= {"years_uncovered": ("Years short", _COUNT), "contribution_rate_sd": ("Deviation, of pay", percent)}
    amounts = {"first_contribution": "First payment", "largest_first_contribution": "At most"}
    amounts |= {"contribution_sd": "Deviation", "largest_change": "Largest change"}
    note = (
        "Cover is the assets over the value of the accrued benefits. The deviation is that of the yearly contributions."
    )
    return _table(result.to_frame("methods"), note, plain, amounts)


def back_test(result: Result) -> Readable:
    amounts = {"assets": "Closing assets", "accrued_benefits": "Accrued benefits", "surplus": "Surplus"}
    amounts |= {"mean_contribution": "Mean contribution", "contribution_sd": "Its deviation"}
    return _table(result.to_frame("back-test"), "", {"method": ("Method", str), "start": ("From", str)}, amounts)


def _stationary(result: Result) -> Readable:
    amounts = {
        "accrued_liability": "Liability",
        "normal_cost": "Normal cost",
        "benefits": "Benefits",
        "payroll": "Payroll",
    }
    note = "The plan today, had the profile's entrants joined every year for ever."
    return _table(
        pd.DataFrame([result.summary()["stationary"]]),
        note,
        {"headcount": ("Active members", "{:,.1f}".format)},
        amounts,
    )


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
