"""Efficient frontiers from the table of a result's points, and solvers' performance profiles."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from fundopt.charts.style import Chart, chart, colour_at, faded, label, line, titled, values
from fundopt.charts.words import AS_IT_IS, Money, marked_current

Setting = Callable[[str, float], str]  # gives the words for one value of lambda or of a swept limit, by its column


class Axis(NamedTuple):
    column: str
    title: str
    money: Money = AS_IT_IS


def swept_columns(frontier: pd.DataFrame) -> list[str]:
    """The limits that were swept. They stand between lambda and the status."""
    columns = list(frontier.columns)
    return columns[columns.index("lambda") + 1 : columns.index("status")]


def _by_key(column: str, value: float) -> str:
    return f"{column} {value:,.12g}"


def point_names(frontier: pd.DataFrame, columns: list[str], setting: Setting = _by_key) -> list[str]:
    """Each point's name from some of its columns, by default such as "lambda 0.5, funded_floor 0.8"."""
    return [", ".join(setting(name, row[name]) for name in columns) for _, row in frontier.iterrows()]


def _lines(frontier: pd.DataFrame, setting: Setting) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each line runs along lambda, or where there is only one lambda, along the limit with the most values."""
    apart = swept_columns(frontier)
    if apart and frontier["lambda"].nunique() <= 1:
        apart.remove(max(apart, key=lambda name: frontier[name].nunique()))
    for _, rows in frontier.dropna(subset="objective").groupby(["policy", *apart], sort=False):
        yield ", ".join(filter(None, [rows["policy"].iloc[0], point_names(rows.head(1), apart, setting)[0]])), rows


def _frontier(frontier: pd.DataFrame, x: Axis | None, y: Axis, setting: Setting = _by_key) -> Chart:
    """With no axis `x`, each policy has a place of its own across the chart."""
    traces = []
    for place, (name, rows) in enumerate(_lines(frontier, setting)):
        colour = colour_at(place)
        trace = line(rows, y.column, name, y.money, x="policy", mode="lines+markers", line={"color": colour}) | {
            "x": values(rows[x.column], x.money) if x else [label(policy) for policy in rows["policy"]],
            "text": list(map(label, point_names(rows, ["lambda", *swept_columns(frontier)], setting))),
            "customdata": rows.index.tolist(),
            "hovertemplate": "%{text}<br>" + ("%{x:,.5~r}, " if x else "") + "%{y:,.5~r}<extra></extra>",
            "marker": {
                "size": 8,
                "symbol": ["circle" if ok else "x-thin" for ok in rows.get("feasible", [True] * len(rows))],
                "line": {"color": colour, "width": 2},
            },
        }
        for key, axis in (("error_x", x), ("error_y", y)):
            if axis and f"{axis.column}_high" in rows:
                errors = values(rows[f"{axis.column}_high"] - rows[axis.column], axis.money)
                trace[key] = {"array": errors, "color": faded(colour, 0.33), "thickness": 1, "width": 0}
        traces.append(trace)
    # A figure that is not money may be of any size.
    across, up = ({"exponentformat": "e"} if axis is None or axis.money is AS_IT_IS else {} for axis in (x, y))
    if x is None:
        return chart(traces, "Policy", titled(y.title, y.money), {"type": "category"}, up)
    return chart(traces, titled(x.title, x.money), titled(y.title, y.money), across, up)


def efficient_frontier(
    frontier: pd.DataFrame, summary: Mapping[str, Any], money: Money | None = None, setting: Setting = _by_key
) -> Chart:
    """Expected cost against tail cost, or an analyst's second objective against the first.

    A tree's figures are of another kind, so it is drawn only if nothing else is.
    """
    solved, inside = frontier["objective"].notna(), frontier["sample"] == "tree"
    frontier, where = (frontier[~inside], "") if (solved & ~inside).any() else (frontier, ", inside the tree")
    current = summary["report"].get("current")
    frontier = frontier.assign(policy=[marked_current(name, current) for name in frontier["policy"]])
    checked = "check_" if frontier["check_objective"].notna().any() else ""
    if not summary["own_objectives"]:
        money = money or Money.of(frontier[[f"{checked}tail_cost", f"{checked}expected_cost"]])
        worst = Axis(f"{checked}tail_cost", f"Mean cost in the worst {(1 - summary['tail']) * 100:.6g}%", money)
        return _frontier(frontier, worst, Axis(f"{checked}expected_cost", f"Expected cost{where}", money), setting)
    axes = []
    for number, objective in enumerate(summary["objectives"], start=1):
        column = f"{checked}objective_{number}"
        unit = (money or Money.of(frontier[[column]])) if objective["in_money"] else AS_IT_IS
        axes.append(Axis(column, label(objective["label"]) + where, unit))
    return _frontier(frontier, axes[0] if len(axes) > 1 else None, axes[-1], setting)


def chance_frontier(frontier: pd.DataFrame) -> Chart:
    money = Money.of(frontier[["cost", "expected_fund"]])
    x, y = Axis("cost", "Contributions and tax", money), Axis("expected_fund", "Expected closing fund", money)
    return _frontier(frontier, x, y)


def spread_frontier(frontier: pd.DataFrame) -> Chart:
    traces = []
    for place, (name, rows) in enumerate(frontier.dropna(subset="contribution_sd").groupby("policy", sort=False)):
        style = {
            "x": values(rows["funded_sd"].where(rows["funded_sd"] < float("inf"))),
            "mode": "lines+markers" if name == "spread" else "markers",
            "text": [f"{period:.3g} years" for period in rows["period"]],
            "marker": {"size": 8, "color": colour_at(place)},
        }
        traces.append(line(rows, "contribution_sd", str(name), x="funded_sd") | style)
    share = {"tickformat": ".1~%", "hoverformat": ".2%"}
    return chart(traces, "Deviation of the fund, over the liability", "Deviation of the contribution", share, share)


def performance_profile(runs: pd.DataFrame, title: str = "") -> Chart:
    """The share of its problems that each solver solves within each multiple of the best time (Dolan and Moré 2002)."""
    times = runs["seconds"].where((runs["status"] == "done") & ~(runs["excess"] > 1e-2))
    ratios, traces = times / times.groupby(runs["problem"]).transform("min"), []
    for place, (solver, own) in enumerate(ratios.groupby(runs["solver"])):
        steps = [1.0, *sorted(own.dropna()), 1.5 * max(ratios.max(), 1) if ratios.count() else 2]
        rows = pd.DataFrame({"multiple": steps, "solved": [(own <= step).mean() for step in steps]})
        traces.append(line(rows, "solved", str(solver), x="multiple", line={"color": colour_at(place), "shape": "hv"}))
    y_title = f"Problems solved: {label(title)}" if title else "Problems solved"
    shares = {"tickformat": ".0%", "range": [0, 1.05]}
    return chart(traces, "Multiple of the best time", y_title, {"type": "log"}, shares)
