"""Figures and tables, rounded for people. The page and the terminal both show these."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from fundopt.charts.style import money_unit

Format = Callable[[Any], str]
Column = tuple[str, str, Format]  # a name, a header and a format
_WORDS = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))


class Readable(NamedTuple):
    caption: str
    headers: list[str]
    rows: list[list[str]]

    @property
    def worded(self) -> list[bool]:
        """Whether each column holds words, and not figures."""
        return [any(re.search(r"[^\W\de]", row[k]) for row in self.rows) for k in range(len(self.headers))]


def percent(value: float) -> str:
    return "<0.01%" if 0 < value < 5e-5 else f"{value:.2%}"


def fine_percent(value: float) -> str:
    return f"{value:z.3%}"


def _to_digits(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):z,.15g}"


def on_basis(name: object) -> str:
    """Give the words that follow a figure on a named basis. No name, be it None or a table's NaN, gives none."""
    return f" on {name}" if isinstance(name, str) else ""


def share_in_words(value: float) -> str:
    return "under 0.01%" if 0 < value < 1e-4 else f"{_to_digits(100 * value, 3)}%"


def objective_in_words(lambda_: float, tail: float) -> str:
    """Give the words that follow a cost to say how it is measured, such as "on average"."""
    worst = f"the worst {share_in_words(1 - tail)} of scenarios"
    if lambda_ == 0:
        return "on average"
    return f"in {worst}" if lambda_ == 1 else f"on a blend of the average and {worst}"


def money_in_words(value: float, digits: int = 3, like: float = 0) -> str:
    """Such as "42.3 million", in the unit of any larger sum that it is `like`, down to a tenth of that unit."""
    own = abs(float(f"{value:.{digits}g}"))
    size, word = next((each for each in _WORDS if max(own, min(abs(like), 10 * own)) >= each[0]), (1, ""))
    return _to_digits(value / size, digits) + word


def money_format(amounts: pd.DataFrame) -> tuple[Format, str]:
    """A format that shows the largest amount to four or five digits, and a caption that names its unit."""
    largest = float(amounts.abs().fillna(0).to_numpy().max(initial=0))
    unit, in_units = money_unit(largest)
    places = min(max(3 - math.floor(math.log10(largest / unit)), 1), 12) if largest else 0
    return lambda value: f"{value / unit:z,.{places}f}", f"Money is in {in_units.strip(' ()')}." if in_units else ""


def rounded(frame: pd.DataFrame, columns: Sequence[Column], *notes: str) -> Readable:
    """Columns that hold nothing are left out."""
    shown = [column for column in columns if column[0] in frame and frame[column[0]].notna().any()]
    rows = [
        ["" if pd.isna(row[name]) else show(row[name]) for name, _, show in shown] for row in frame.to_dict("records")
    ]
    return Readable(" ".join(filter(None, notes)), [header for _, header, _ in shown], rows)
