"""What all charts share. A chart is plain data, so a report can hold hundreds of them cheaply."""

import html
import math
from typing import TYPE_CHECKING, Any

import pandas as pd

from fundopt.charts.words import AS_IT_IS, Money

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Chart = dict[str, Any]

COLOURS = ("#1f5fa8", "#d9730d", "#2a8a6b", "#a8437a", "#6b5bb5", "#8a6d1f", "#4aa3c7", "#5c6670")
INK = "#22272e"


def colour_at(place: int) -> str:
    """Give the colour of the series at this place, from 0, so that an asset has the same one in every chart."""
    return COLOURS[place % len(COLOURS)]


def faded(colour: str, opacity: float) -> str:
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def label(text: object) -> str:
    """Plotly reads tags in any text, so users' text must not hold one."""
    return html.escape(str(text), quote=False)


def values(column: "pd.Series[float]", money: Money = AS_IT_IS) -> list[float | None]:
    return [None if math.isnan(value) else value / money.unit for value in column.tolist()]


def titled(quantity: str, money: Money) -> str:
    return f"{quantity} ({label(money.name)})" if money.name else quantity


def line(rows: pd.DataFrame, column: str, name: str, money: Money = AS_IT_IS, x: str = "year", **style: Any) -> Chart:
    points = {"x": rows[x].tolist(), "y": values(rows[column], money)}
    return {"type": "scatter", "mode": "lines", "name": label(name), "showlegend": True} | points | style


def bars(rows: pd.DataFrame, column: str, name: str, colour: str, money: Money = AS_IT_IS, x: str = "year") -> Chart:
    points = {"x": rows[x].tolist(), "y": values(rows[column], money)}
    return {"type": "bar", "name": label(name), "marker": {"color": colour}, "showlegend": True} | points


def chart(traces: list[Chart], x_title: str, y_title: str, x: Chart | None = None, y: Chart | None = None) -> Chart:
    axis = {"gridcolor": "#e6e9ed", "zeroline": False, "automargin": True, "exponentformat": "none"}
    layout = {
        "xaxis": axis | {"title": {"text": x_title}} | (x or {}),
        "yaxis": axis | {"title": {"text": y_title}} | (y or {}),
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": INK},
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom", "x": 0, "traceorder": "normal"},
        "margin": {"t": 40, "r": 16, "b": 50, "l": 70},
        "plot_bgcolor": "white",
        "separators": ".,",
    }
    return {"data": traces, "layout": layout}


def figure(plain: Chart) -> "Figure":
    """Give a chart as a Plotly figure, without the button that uploads its data to Plotly's cloud.

    A figure cannot carry the setting `showSendToCloud`, but its layout's `modebar` goes wherever it is shown.
    """
    from plotly.graph_objects import Figure  # slow to import

    return Figure(plain).update_layout(modebar_remove=["sendChartToCloud"])
