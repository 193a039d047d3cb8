"""Figures and tables, rounded for people. The page, the workbook's first sheet and the terminal all show these."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from fundopt.charts.money import Money
from fundopt.charts.style import spaced
from fundopt.study.metrics import Metric, Unit, number

Format = Callable[[Any], str]

_FIGURE = re.compile(r"[+-]?\D{0,5}[\d,.]+ (m|b|tr)illion|[\W\de]*")


class Readable(NamedTuple):
    """A table whose cells are all text."""

    caption: str
    headers: list[str]
    rows: list[list[str]]
    marked_row: int | None = None  # which a page highlights

    @property
    def worded(self) -> list[bool]:
        """Whether each column holds words, which are set to the left, and not figures."""
        return [not all(_FIGURE.fullmatch(row[k]) for row in self.rows) for k in range(len(self.headers))]


def sentences(*said: str) -> str:
    return " ".join(filter(None, said))


def joined(parts: Sequence[str]) -> str:
    """A list for a sentence, such as "a, b and c"."""
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def on_basis(name: object) -> str:
    """The words that follow a figure on a named basis. No name, be it None or a table's NaN, gives none."""
    return f" on the {spaced(name)} basis" if isinstance(name, str) else ""


def share_in_words(value: float) -> str:
    """A share to three digits. A chance that is not 0 or 1 is never shown as either."""
    if 0 < value < 1e-4:
        return "under 0.01%"
    return "over 99.9%" if 0.9995 <= value < 1 - 1e-9 else f"{number(100 * value, 3)}%"


def picked(metrics: Mapping[str, Metric], *names: str, **labels: str) -> list[Metric]:
    """The metrics of those of these columns that a table has, with other `labels` for any of them."""
    return [metrics[name]._replace(label=labels.get(name, metrics[name].label)) for name in names if name in metrics]


def tabulated(
    frame: pd.DataFrame,
    metrics: Iterable[Metric],
    *notes: str,
    money: Money | None = None,
    shows: Mapping[str, Format] | None = None,
) -> Readable:
    """Some columns of a table, each under its label and in its unit's format, unless `shows` has one for it.

    A column that holds nothing is left out. With no `money`, the unit is one that suits the table's own sums.
    """
    shown = [metric for metric in metrics if metric.name in frame and frame[metric.name].notna().any()]
    sums = [metric.name for metric in shown if metric.unit is Unit.MONEY]
    money = money or Money.of(frame[sums])
    formats = {metric.name: partial(metric.text, money=money) for metric in shown} | dict(shows or {})
    rows = [
        ["" if pd.isna(row[metric.name]) else formats[metric.name](row[metric.name]) for metric in shown]
        for row in frame.to_dict("records")
    ]
    return Readable(sentences(*notes, money.caption if sums else ""), [metric.label for metric in shown], rows)
