"""Frontiers, from the table of a result's points."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd

from fundopt.charts.style import COLOURS, Chart, chart, faded, label, money_unit, values


def swept_columns(frontier: pd.DataFrame) -> list[str]:
    """The limits that were swept. They stand between lambda and the status."""
    columns = list(frontier.columns)
    return columns[columns.index("lambda") + 1 : columns.index("status")]


def point_names(frontier: pd.DataFrame, columns: list[str]) -> list[str]:
    """Such as "lambda 0.5, funded_floor 0.8"."""
    return [", ".join(f"{name} {row[name]:,.12g}" for name in columns) for _, row in frontier.iterrows()]


def _lines(frontier: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each line runs along lambda, or where there is only one lambda, along the limit with the most values."""
    apart = swept_columns(frontier)
    if apart and frontier["lambda"].nunique() == 1:
        apart.remove(max(apart, key=lambda name: frontier[name].nunique()))
    for _, rows in frontier.dropna(subset="objective").groupby(["policy", *apart], sort=False):
        yield ", ".join(filter(None, [rows["policy"].iloc[0], point_names(rows.head(1), apart)[0]])), rows


def _frontier(frontier: pd.DataFrame, x: str, y: str, x_title: str, y_title: str) -> Chart:
    unit, in_units = money_unit(frontier[[x, y]].abs().max().max())
    traces = []
    for (name, rows), colour in zip(_lines(frontier), cycle(COLOURS)):
        trace = {
            "type": "scatter",
            "mode": "lines+markers",
            "name": label(name),
            "x": values(rows[x], unit),
            "y": values(rows[y], unit),
            "text": point_names(rows, ["lambda", *swept_columns(frontier)]),
            "customdata": rows.index.tolist(),
            "hovertemplate": "%{text}<br>%{x:,.5~r}, %{y:,.5~r}<extra></extra>",
            "line": {"color": colour},
            "marker": {
                "size": 8,
                "symbol": ["circle" if ok else "x-thin" for ok in rows.get("feasible", [True] * len(rows))],
                "line": {"color": colour, "width": 2},
            },
            "showlegend": True,
        }
        for key, column in (("error_x", x), ("error_y", y)):
            if f"{column}_high" in rows:
                errors = values(rows[f"{column}_high"] - rows[column], unit)
                trace[key] = {"array": errors, "color": faded(colour, 0.33), "thickness": 1, "width": 0}
        traces.append(trace)
    return chart(traces, x_title + in_units, y_title + in_units)


def funding_frontier(frontier: pd.DataFrame, tail: float) -> Chart:
    """A tree's figures are of another kind, so it is drawn only if nothing else is."""
    solved, inside = frontier["objective"].notna(), frontier["sample"] == "tree"
    frontier, where = (frontier[~inside], "") if (solved & ~inside).any() else (frontier, ", inside the tree")
    checked = "check_" if frontier["check_expected_cost"].notna().any() else ""
    worst = f"Mean cost in the worst {(1 - tail) * 100:.6g}%"
    return _frontier(frontier, f"{checked}tail_cost", f"{checked}expected_cost", worst, f"Expected cost{where}")


def chance_frontier(frontier: pd.DataFrame) -> Chart:
    return _frontier(frontier, "cost", "expected_fund", "Contributions and tax", "Expected closing fund")


def spread_frontier(frontier: pd.DataFrame) -> Chart:
    traces = []
    for (name, rows), colour in zip(
        frontier.dropna(subset="contribution_sd").groupby("policy", sort=False), cycle(COLOURS)
    ):
        points = {
            "x": values(rows["funded_sd"].where(rows["funded_sd"] < float("inf"))),
            "y": values(rows["contribution_sd"]),
        }
        style = {
            "mode": "lines+markers" if name == "spread" else "markers",
            "text": [f"{m:.3g} years" for m in rows["period"]],
        }
        traces.append({"type": "scatter", **style, "name": name, "marker": {"size": 8, "color": colour}, **points})
    share = {"tickformat": ".1~%", "hoverformat": ".2%"}
    return chart(traces, "Deviation of the fund, over the liability", "Deviation of the contribution", share, share)
