"""The tables of a frontier's points, for people."""

import pandas as pd

from fundopt.charts.frontier import swept_columns
from fundopt.report.formats import Column, Readable, fine_percent, money_format, on_basis, percent, rounded
from fundopt.simulation.minimum_years import THRESHOLDS, ever_under
from fundopt.study.results import Result


def _targets(result: Result) -> pd.DataFrame:
    """How often each target is reached, by policy and point."""
    rows = result.to_frame("constraints")
    rows = rows[rows["constraint"].astype(str).str.startswith("targets")]
    named = rows.assign(
        name=[
            f"{100 * row['funded_ratio']:g}%{on_basis(row.get('basis'))} in year {row['year']}"
            for row in rows.to_dict("records")
        ],
        reached=1 - rows["check_frequency"].fillna(rows["frequency"]),
    )
    return named.pivot_table("reached", ["policy", "point"], "name", sort=False)


def points(result: Result, brief: bool = False) -> Readable:
    """A row for each point of the frontier. A `brief` table fits a terminal."""
    frame = result.to_frame("frontier")
    targets = _targets(result) if result.kind == "funding" else pd.DataFrame()
    frame = frame.join(targets, on=["policy", "point"]) if len(targets) else frame
    columns: list[Column] = [("policy", "Policy", str)] if frame["policy"].nunique() > 1 else []
    columns += [
        ("point", "Point", str),
        ("lambda", "Lambda", "{:.4g}".format),
        *((name, name, "{:,.12g}".format) for name in swept_columns(frame)),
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
        columns += [("funded_sd", "Fund", percent), ("contribution_sd", "Contribution", fine_percent)]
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
        if "safety_cost" in frame:
            amounts["safety_cost"] = "Cost of holding in views"
    money, unit = money_format(frame[list(amounts)])
    columns += [(name, header, money) for name, header in amounts.items()]
    columns.append((f"{checked}breach", "Breach", percent))
    columns.append(("worst_view_breach", "In the worst view", percent))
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
    moves = {"contribution_volatility": "Contribution volatility", "baseline_volatility": "Baseline volatility"}
    money, unit = money_format(frame[[*amounts, *moves]])
    columns: list[Column] = [
        ("policy", "Policy", str),
        ("point", "Point", str),
        ("baseline", "Baseline", str),
    ]
    columns += [
        *((name, header, money) for name, header in amounts.items()),
        ("saving_share", "Share", "{:z.1%}".format),
    ]
    columns += [(name, header, money) for name, header in moves.items()]
    frame["note"] = (
        frame["policy"].map(lambda _: "inside the sampling error").where(frame["saving"].abs() <= frame["error"])
    )
    columns.append(("note", "", str))
    return rounded(frame, columns, "Savings in the objective on the same fresh scenarios, with 95% confidence.", unit)


def messages(result: Result) -> list[str]:
    """Each distinct message once, with the points that it is about."""
    frame, notes = result.to_frame("frontier"), []
    for (policy, status, message), rows in frame.groupby(["policy", "status", "message"], sort=False):
        if message:
            numbers = ", ".join(map(str, rows["point"].head(12))) + (", ..." if len(rows) > 12 else "")
            notes.append(f"{policy}, point{'s' * (len(rows) > 1)} {numbers} ({status}): {message}")
    return notes


def measures(result: Result) -> Readable:
    """What every policy reports, beyond its cost and its breaches."""
    frame = result.to_frame("measures")
    amounts = {
        "contribution_volatility": "Contribution volatility",
        "largest_rise": "Largest rise",
        "shortfall": "Closing deficit",
    }
    trades = frame["trading_cost"].any()
    if trades:
        amounts["trading_cost"] = "Trading cost"
    if "hedge_cost" in frame and frame["hedge_cost"].any():
        amounts["hedge_cost"] = "Hedging cost"
    if "premium_cost" in frame and frame["premium_cost"].any():
        amounts["premium_cost"] = "Premiums"
    money, unit = money_format(frame[list(amounts)])
    columns: list[Column] = [("policy", "Policy", str), ("point", "Point", str)]
    columns += [(name, header, money) for name, header in amounts.items()]
    if trades:
        columns.append(("turnover", "Yearly turnover", "{:.1%}".format))
    columns += [
        ("hedge_rates", "Swaps on rates", "{:.0%}".format),
        ("hedge_inflation", "Swaps on inflation", "{:.0%}".format),
        ("hedge_cut", "Years cut by collateral", "{:.1%}".format),
        *((ever_under(level), f"Statutory: ever under {level}%", "{:.1%}".format) for level in THRESHOLDS),
        ("bought_out", "Bought out", "{:.1%}".format),
        ("funded_ratio", "Closing funded ratio", "{:.1%}".format),
        ("funded_ratio_sd", "Standard deviation", "{:.1%}".format),
    ]
    caption = "Means over the scenarios. Volatility is the root mean square of yearly changes."
    if "bases" in result.summary()["valuation"]:
        caption += " Closing figures are on the study's own liability."
    return rounded(frame, columns, caption, unit)
