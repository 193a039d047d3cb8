"""A ladder as pictures: what it pays, holds and hedges at each funded ratio."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fundopt.charts.money import Money
from fundopt.charts.style import AS_IT_IS, INK, Chart, chart, colour_at, label, line, spaced, titled

_SHARE = {"tickformat": ".0%", "hoverformat": ".0%"}
_YEAR_LINES = (
    {"color": "#12396b", "width": 3.5},
    {"color": "#2f78c4", "width": 2, "dash": "dash"},
    {"color": "#6b9fd1", "width": 2, "dash": "dashdot"},
    {"color": "#8c959f", "width": 2, "dash": "dot"},
)


def some_years(rows: pd.DataFrame, count: int = len(_YEAR_LINES)) -> list[int]:
    """Give up to `count` of a ladder's years, evenly spread from its first to its last."""
    years = rows["year"].unique()
    places = np.linspace(0, len(years) - 1, count).round().astype(int)
    return list(dict.fromkeys(years[places].tolist()))


def _with_today(drawn: Chart, today: float | None) -> Chart:
    if today is not None:
        upright = {"type": "line", "x0": today, "x1": today, "yref": "paper", "y0": 0, "y1": 1}
        note = {"x": today, "yref": "paper", "y": 1, "yanchor": "top", "xanchor": "left", "showarrow": False}
        drawn["layout"] |= {
            "shapes": [upright | {"line": {"color": INK, "width": 1.5}}],
            "annotations": [note | {"text": "today", "bgcolor": "rgba(255,255,255,0.8)", "xshift": 2}],
        }
    return drawn


def by_rung_chart(
    rows: pd.DataFrame,
    column: str,
    years: Mapping[int, str],
    x_title: str,
    y_title: str,
    today: float | None,
    money: Money | None = None,
) -> Chart:
    """Give one column of a ladder with a line for each of some named years. Without `money` it is a share."""
    traces = []
    for (year, name), style in zip(years.items(), _YEAR_LINES, strict=False):
        traces.append(line(rows[rows["year"] == year], column, name, money or AS_IT_IS, x="funded_ratio", line=style))
    y_axis = {"rangemode": "tozero"} | ({} if money else _SHARE)
    return _with_today(chart(traces, label(x_title), titled(y_title, money or AS_IT_IS), _SHARE, y_axis), today)


def mix_by_rung_chart(
    rungs: pd.DataFrame, assets: Sequence[str], x_title: str, y_title: str, today: float | None
) -> Chart:
    traces = []
    for place, name in enumerate(assets):
        if rungs[name].max() > 0.005:
            area = {"stackgroup": "mix", "line": {"width": 0.5, "color": "white"}, "fillcolor": colour_at(place)}
            traces.append(line(rungs, name, spaced(name), x="funded_ratio") | area)
    return _with_today(chart(traces, label(x_title), y_title, _SHARE, _SHARE | {"range": [0, 1]}), today)
