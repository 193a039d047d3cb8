"""A result's figures, rounded and headed for people. The page and the terminal both show these."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from fundopt.charts.frontier import swept_columns
from fundopt.charts.style import money_unit
from fundopt.study.results import Result

Format = Callable[[Any], str]


class Readable(NamedTuple):
    caption: str
    headers: list[str]
    rows: list[list[str]]


def percent(value: float) -> str:
    return "<0.01%" if 0 < value < 5e-5 else f"{value:.2%}"


def _rate(value: float) -> str:
    return f"{value:z.3%}"


def _plain(value: float) -> str:
    return f"{value:,.12g}"


def money_format(amounts: pd.DataFrame) -> tuple[Format, str]:
    """A format that shows the largest amount to four or five digits, and a caption that names its unit."""
    largest = float(amounts.abs().fillna(0).to_numpy().max(initial=0))
    unit, in_units = money_unit(largest)
    places = min(max(3 - math.floor(math.log10(largest / unit)), 1), 12) if largest else 0
    return lambda value: f"{value / unit:z,.{places}f}", f"Money is in {in_units.strip(' ()')}." if in_units else ""


def rounded(frame: pd.DataFrame, columns: Sequence[tuple[str, str, Format]], *notes: str) -> Readable:
    """Columns that hold nothing are left out."""
    shown = [column for column in columns if column[0] in frame and frame[column[0]].notna().any()]
    rows = [
        ["" if pd.isna(row[name]) else show(row[name]) for name, _, show in shown] for row in frame.to_dict("records")
    ]
    return Readable(" ".join(filter(None, notes)), [header for _, header, _ in shown], rows)


def _targets(result: Result) -> pd.DataFrame:
    """How often each target is reached, by policy and point."""
    rows = result.to_frame("constraints")
    rows = rows[rows["constraint"].astype(str).str.startswith("targets")]
    named = rows.assign(
        name=[
            f"{100 * ratio:g}% in year {year}" for ratio, year in zip(rows["funded_ratio"], rows["year"], strict=True)
        ],
        reached=1 - rows["check_frequency"].fillna(rows["frequency"]),
    )
    return named.pivot_table("reached", ["policy", "point"], "name", sort=False)


def points(result: Result, brief: bool = False) -> Readable:
    """A row for each point of the frontier. A `brief` table fits a terminal."""
    frame = result.to_frame("frontier")
    targets = _targets(result) if result.kind == "funding" else pd.DataFrame()
    frame = frame.join(targets, on=["policy", "point"]) if len(targets) else frame
    columns: list[tuple[str, str, Format]] = [("policy", "Policy", str)] if frame["policy"].nunique() > 1 else []
    columns += [
        ("point", "Point", str),
        ("lambda", "Lambda", "{:.4g}".format),
        *((name, name, _plain) for name in swept_columns(frame)),
    ]
    columns.append(("status", "Status", str))
    if "feasible" in frame:
        frame["status"] = frame["status"].mask(
            (frame["status"] == "evaluated") & ~frame["feasible"], "evaluated, breaches"
        )
    if "sample" in frame and (inside := frame["sample"] == "tree").any():
        frame["status"] = frame["status"].mask(inside, frame["status"] + ", in the tree")
        for name in ("expected_cost", "tail_cost", "breach") if frame["check_expected_cost"].count() else ():
            frame[f"check_{name}"] = frame[f"check_{name}"].mask(inside, frame[name])
    columns += [("period", "Period", "{:.2f}".format), ("blend", "Blend", "{:.2f}".format)]
    if result.kind == "spread-period":
        columns += [(f"period_{end}", header, "{:.2f}".format) for end, header in (("low", "From"), ("high", "To"))]
        columns += [("funded_sd", "Fund", percent), ("contribution_sd", "Contribution", _rate)]
        return rounded(frame, columns, "Standard deviations, as shares of the liability.")
    if result.kind == "chance":
        amounts = {"objective": "Objective", "expected_fund": "Expected fund", "cost": "Cost"}
        checked, note = "check_", "Breach is the worst year's, by simulation." * bool(frame["check_breach"].count())
    else:
        checked = "check_" if frame["check_expected_cost"].count() else ""
        amounts = {
            "objective": "Objective",
            f"{checked}expected_cost": "Expected cost",
            f"{checked}tail_cost": "Tail cost",
        }
        note = "The objective is the fit's; the other figures are on fresh scenarios."
        note = note if checked else "All figures are on the fitted scenarios; none is checked."
        if "nodes" in result.tables:
            amounts |= {
                "value_of_stochastic_solution": "Value of the stochastic solution",
                "value_of_perfect_information": "Of perfect information",
            }
            note = f"{note * bool(checked)} A tree's figures hold inside the tree only.".strip()
    money, unit = money_format(frame[list(amounts)])
    columns += [(name, header, money) for name, header in amounts.items()]
    columns.append((f"{checked}breach", "Breach", percent))
    columns += [(name, name, percent) for name in targets.columns]
    if not brief:
        columns += [("check_breach_ever", "Breach in any year", percent), ("gap", "Gap", percent)]
        columns += (
            [("check_top_up", "Fund runs dry", percent)]
            if "check_top_up" in frame and frame["check_top_up"].any()
            else []
        )
    return rounded(frame, columns, unit, note * result.solved)


def comparison(result: Result) -> Readable:
    """Each saving, beside how much the contributions move."""
    frame = result.to_frame("comparison")
    frame["error"] = frame["saving_high"] - frame["saving"]
    amounts = {"saving": "Saving", "error": "Give or take"}
    moves = {"contribution_volatility": "Contribution volatility", "baseline_volatility": "The other's"}
    money, unit = money_format(frame[[*amounts, *moves]])
    columns: list[tuple[str, str, Format]] = [
        ("policy", "Policy", str),
        ("point", "Point", str),
        ("baseline", "Against", str),
    ]
    columns += [
        *((name, header, money) for name, header in amounts.items()),
        ("saving_share", "Share", "{:z.1%}".format),
    ]
    columns += [(name, header, money) for name, header in moves.items()]
    return rounded(frame, columns, "Savings in the objective on the same fresh scenarios, with 95% confidence.", unit)


def headline(result: Result) -> list[tuple[str, str]]:
    """The valuation's figures, as labels and values."""
    summary = result.summary()
    valuation = summary.get("valuation", {}) | {key: summary.get(key) for key in ("optimal_period", "stability_limit")}

    def money(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.6g}"

    figures: list[tuple[str, str, Format]] = [
        ("optimal_period", "Optimal period", "{:.2f} years".format),
        ("stability_limit", "Stability limit", "{:.2f} years".format),
        ("accrued_liability", "Liability", money),
        ("assets", "Assets", money),
        ("funded_ratio", "Funded ratio", "{:.1%}".format),
        ("normal_cost", "Normal cost", money),
        ("normal_cost_rate", "Of payroll", "{:.2%}".format),
        ("duration", "Duration", "{:.2f} years".format),
        ("single_rate", "Single discount rate", "{:.3%}".format),
    ]
    return [(name, show(valuation[key])) for key, name, show in figures if valuation.get(key) is not None]


def messages(result: Result) -> list[str]:
    """Each distinct message once, with the points that it is about."""
    frame, notes = result.to_frame("frontier"), []
    for (policy, status, message), rows in frame.groupby(["policy", "status", "message"], sort=False):
        if message:
            numbers = ", ".join(map(str, rows["point"].head(12))) + (", ..." if len(rows) > 12 else "")
            notes.append(f"{policy}, point{'s' * (len(rows) > 1)} {numbers} ({status}): {message}")
    return notes


def moments(result: Result, brief: bool = False) -> Readable:
    """A row for each series of a set of scenarios."""
    columns: list[tuple[str, str, Format]] = [("series", "Series", str), ("today", "Today", _rate)]
    for name, header in (("mean", "Mean"), ("volatility", "Volatility"), ("geometric_mean", "Geometric")):
        columns += [(name, header, _rate), (f"target_{name}", "Target", _rate)]
        columns += [("standard_error", "Standard error", _rate)] * (name == "mean" and not brief)
    columns += [("least", "Least", _rate), ("most", "Most", _rate)] * (not brief)
    return rounded(result.to_frame("moments"), columns, "Over all scenarios and years. A target is a closed form.")


def correlations(result: Result) -> Readable:
    """Achieved correlations below the diagonal, and their targets above it."""
    pairs = result.to_frame("correlations")
    names = [name for name in result.to_frame("moments")["series"] if name in {*pairs["series"], *pairs["other"]}]
    cells = {(name, name): "\u00b7" for name in names}
    for first, second, target, achieved in pairs.itertuples(index=False):
        cells[second, first], cells[first, second] = f"{achieved:z.2f}", "" if pd.isna(target) else f"{target:z.2f}"
    caption = (
        "Achieved below the diagonal, and targets above it. Rates, inflation and wages enter by their yearly shocks."
    )
    return Readable(caption, ["", *names], [[row, *(cells[row, column] for column in names)] for row in names])


def measures(result: Result) -> Readable:
    """What every policy reports, beyond its cost and its breaches."""
    frame = result.to_frame("measures")
    amounts = {
        "contribution_volatility": "Contribution volatility",
        "largest_rise": "Largest rise",
        "shortfall": "Closing deficit",
    }
    money, unit = money_format(frame[list(amounts)])
    columns: list[tuple[str, str, Format]] = [("policy", "Policy", str), ("point", "Point", str)]
    columns += [(name, header, money) for name, header in amounts.items()]
    columns += [
        ("funded_ratio", "Closing funded ratio", "{:.1%}".format),
        ("funded_ratio_sd", "Its deviation", "{:.1%}".format),
    ]
    return rounded(
        frame, columns, "Means over the scenarios. Volatility is the root mean square of yearly changes.", unit
    )
