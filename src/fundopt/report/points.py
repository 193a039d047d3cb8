"""The tables of a frontier's points, for people."""

import pandas as pd

from fundopt.charts.frontier import swept_columns
from fundopt.report.formats import Column, Format, Readable, fine_percent, money_format, on_basis, percent, rounded
from fundopt.report.wording import Wording
from fundopt.simulation.minimum_years import THRESHOLDS, ever_under
from fundopt.study.results import Result

_MOST_NUMBERS = 12  # of the points that a message lists


def _targets(result: Result, wording: Wording) -> pd.DataFrame:
    """Give how often each target is reached, by policy and point."""
    rows = result.to_frame("constraints")
    rows = rows[rows["constraint"].astype(str).str.startswith("targets")]
    named = rows.assign(
        name=[
            f"Reaches {100 * row['funded_ratio']:g}%{on_basis(row.get('basis'))} in {wording.year(row['year'])}"
            for row in rows.to_dict("records")
        ],
        reached=1 - rows["check_frequency"].fillna(rows["frequency"]),
    )
    return named.pivot_table("reached", ["policy", "point"], "name", sort=False)


def _first_columns(frame: pd.DataFrame, label: Format = str) -> list[Column]:
    """Give the columns that tell the points apart, in a study of any kind."""
    columns: list[Column] = [("policy", "Policy", label)] if frame["policy"].nunique() > 1 else []
    columns += [("point", "Point", str), ("lambda", "Lambda", "{:.4g}".format)]
    columns += [(name, name, "{:,.12g}".format) for name in swept_columns(frame)]
    columns += [("status", "Status", str), ("period", "Period", "{:.2f}".format), ("blend", "Blend", "{:.2f}".format)]
    return columns


def _frontier(result: Result) -> pd.DataFrame:
    """Give the frontier, with a status that says if a policy misses a limit."""
    frame = result.to_frame("frontier")
    if "feasible" in frame:
        breaches = frame["objective"].notna() & ~frame["feasible"]
        frame["status"] = frame["status"].mask(breaches, frame["status"] + ", breaches")
    return frame


def _spread_period(result: Result) -> Readable:
    frame = _frontier(result)
    columns = _first_columns(frame)
    columns += [(f"period_{end}", header, "{:.2f}".format) for end, header in (("low", "From"), ("high", "To"))]
    columns += [("funded_sd", "Fund", percent), ("contribution_sd", "Contribution", fine_percent)]
    return rounded(frame, columns, "Standard deviations, as shares of the liability.")


def _chance(result: Result, brief: bool) -> Readable:
    frame = _frontier(result)
    amounts = {"objective": "Objective", "expected_fund": "Expected fund", "cost": "Cost"}
    money, unit = money_format(frame[list(amounts)])
    columns = _first_columns(frame)
    columns += [(name, header, money) for name, header in amounts.items()]
    columns.append(("check_breach", "Breach", percent))
    if not brief:
        columns += [("check_breach_ever", "Breach in any year", percent), ("gap", "Gap", percent)]
    note = "Breach is the worst year's, by simulation." if frame["check_breach"].count() else ""
    return rounded(frame, columns, unit, note)


def _funding(result: Result, brief: bool) -> Readable:
    frame, wording = _frontier(result), Wording.of(result)
    columns, targets = _first_columns(frame, wording.label), _targets(result, wording)
    if len(targets):
        frame = frame.join(targets, on=["policy", "point"])
    checked, inside = "check_" if frame["check_expected_cost"].count() else "", frame["sample"] == "tree"
    frame["status"] = frame["status"].mask(inside, frame["status"] + ", in the tree")
    for name in ("expected_cost", "tail_cost", "breach"):
        frame[checked + name] = frame[checked + name].mask(inside, frame[name])
    amounts = {
        "objective": "Objective",
        f"{checked}expected_cost": "Expected cost",
        f"{checked}tail_cost": "Tail cost",
        "value_of_stochastic_solution": "Value of the stochastic solution",
        "value_of_perfect_information": "Of perfect information",
        "safety_cost": "Cost of holding in views",
    }
    columns += [(name, header, wording.money.figure) for name, header in amounts.items()]
    columns += [(f"{checked}breach", "Breach", percent), ("worst_view_breach", "In the worst view", percent)]
    columns += [(name, name, percent) for name in targets.columns]
    if not brief:
        columns += [("check_breach_ever", "Breach in any year", percent), ("gap", "Gap", percent)]
        if frame["check_top_up"].any():
            columns.append(("check_top_up", "Fund runs dry", percent))
    notes = [wording.money.caption]
    if checked:
        notes.append("The objective is the fit's; the other figures are on fresh scenarios.")
    elif "nodes" not in result.tables:
        notes.append("All figures are on the fitted scenarios; none is checked.")
    if "nodes" in result.tables:
        notes.append("A tree's figures hold inside the tree only.")
    return rounded(frame, columns, *(notes if result.solved else ()))


def points(result: Result, brief: bool = False) -> Readable:
    """Give a row for each point of the frontier. A `brief` table fits a terminal."""
    if result.kind == "spread-period":
        return _spread_period(result)
    return _chance(result, brief) if result.kind == "chance" else _funding(result, brief)


def comparison(result: Result, wording: Wording) -> Readable:
    """Give each saving, beside how much the contributions move."""
    frame, money = result.to_frame("comparison"), wording.money.figure
    frame["error"] = frame["saving_high"] - frame["saving"]
    frame["note"] = pd.Series("inside the sampling error", frame.index).where(frame["saving"].abs() <= frame["error"])
    columns: list[Column] = [
        ("policy", "Policy", wording.label),
        ("point", "Point", str),
        ("baseline", "Baseline", wording.label),
        ("saving", "Saving", money),
        ("error", "Give or take", money),
        ("saving_share", "Share", "{:z.1%}".format),
        ("contribution_volatility", "Contribution volatility", money),
        ("baseline_volatility", "Baseline volatility", money),
        ("note", "", str),
    ]
    caption = "Savings in the objective on the same fresh scenarios, with 95% confidence."
    return rounded(frame, columns, caption, wording.money.caption)


def messages(result: Result) -> list[str]:
    """Each distinct message once, with the points that it is about."""
    frame, notes = result.to_frame("frontier"), []
    for (policy, status, message), rows in frame.groupby(["policy", "status", "message"], sort=False):
        if message:
            numbers = ", ".join(map(str, rows["point"].head(_MOST_NUMBERS)))
            if len(rows) > _MOST_NUMBERS:
                numbers += ", ..."
            notes.append(f"{policy}, {'points' if len(rows) > 1 else 'point'} {numbers} ({status}): {message}")
    return notes


def measures(result: Result, wording: Wording) -> Readable:
    """What every policy reports, beyond its cost and its breaches."""
    frame = result.to_frame("measures")
    amounts = {
        "contribution_volatility": "Contribution volatility",
        "largest_rise": "Largest rise",
        "shortfall": "Closing deficit",
    }
    trades = "trading_cost" in frame and frame["trading_cost"].any()
    if trades:
        amounts["trading_cost"] = "Trading cost"
    if "hedge_cost" in frame and frame["hedge_cost"].any():
        amounts["hedge_cost"] = "Hedging cost"
    if "premium_cost" in frame and frame["premium_cost"].any():
        amounts["premium_cost"] = "Premiums"
    columns: list[Column] = [("policy", "Policy", wording.label), ("point", "Point", str)]
    columns += [(name, header, wording.money.figure) for name, header in amounts.items()]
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
    if "bases" in wording.summary["valuation"]:
        caption += " Closing figures are on the study's own liability."
    return rounded(frame, columns, caption, wording.money.caption)
