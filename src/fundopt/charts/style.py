"""What all charts share. A chart is plain data, so a report can hold hundreds of them cheaply."""

import html
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Chart = dict[str, Any]

COLOURS = ("#1f5fa8", "#d9730d", "#2a8a6b", "#a8437a", "#6b5bb5", "#8a6d1f", "#4aa3c7", "#5c6670")
LIMIT = "#b3261e"
INK = "#22272e"

_UNITS = ((1e12, "trillions"), (1e9, "billions"), (1e6, "millions"), (1e3, "thousands"))


class Unit(NamedTuple):
    """What a chart divides its figures by, and the name of that, such as "millions"."""

    size: float = 1.0
    name: str = ""

    def title(self, quantity: str) -> str:
        """Give the title of an axis in this unit."""
        return f"{quantity} ({label(self.name)})" if self.name else quantity


def money_unit(largest: float) -> Unit:
    """Give a unit that leaves the largest sum at least two digits before the point."""
    return next((Unit(size, name) for size, name in _UNITS if largest >= 10 * size), Unit())


def marked_current(policy: str, current: str | None) -> str:
    """Give a policy's name, which says so if it is the one that the plan follows today."""
    return f"{policy} (current)" if policy == current and policy.casefold() != "current" else policy


def colour_at(place: int) -> str:
    """Give the colour of the series at this place, from 0, so that an asset has the same one in every chart."""
    return COLOURS[place % len(COLOURS)]


def faded(colour: str, opacity: float) -> str:
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def label(text: object) -> str:
    """Plotly reads tags in any text, so users' text must not hold one."""
    return html.escape(str(text), quote=False)


def spaced(name: object) -> str:
    """Give the name of an asset, a basis or a view with spaces for its underscores."""
    return str(name).replace("_", " ").strip() or str(name)


def capitalised(words: str) -> str:
    return words[:1].upper() + words[1:]


def values(column: "pd.Series[float]", unit: float = 1.0) -> list[float | None]:
    return [None if math.isnan(value) else value / unit for value in column.tolist()]


def whole_years(rows: pd.DataFrame) -> Chart:
    """Give the keys of an axis that has no part of a year on it."""
    return {"dtick": 1} if len(rows) < 10 else {}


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
