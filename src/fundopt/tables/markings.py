"""What a sheet holds besides its values: errors, number formats, and hidden rows and columns."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from enum import Enum, auto
from typing import Any

from fundopt.tables.cells import Abbreviated, Percentage

Place = tuple[int, int]  # a row and a column, from 0

_LITERAL = re.compile(r'"[^"]*"|\\.')
_LAYOUT = re.compile(r"[_*].|\[[^\]]*\]")  # padding, colours, conditions and locales


class Shown(Enum):
    """How a number format changes the size of the number that the user sees."""

    AS_PERCENT = auto()  # 0.05 is shown as 5%
    WITH_PERCENT_SIGN = auto()  # 5 is shown as 5%
    ABBREVIATED = auto()  # 1,200,000 is shown as 1,200 or as 1.2


def shown_by(number_format: str) -> Shown | None:
    """Return how a format such as "0.0%" shows a positive number, or None if it shows it as it is."""
    marked = _LITERAL.sub(lambda literal: "\0" if "%" in literal[0] else "", number_format)
    section = _LAYOUT.sub("", marked).split(";")[0]
    if "%" in section:
        return Shown.AS_PERCENT
    if "\0" in section:
        return Shown.WITH_PERCENT_SIGN
    if re.search(r"[0#?],+(?![0#?,])", section):
        return Shown.ABBREVIATED
    return None


@dataclass
class Markings:
    """The library that reads a sheet's values passes these over."""

    errors: dict[Place, str] = field(default_factory=dict)  # such as "#REF!"
    shown: dict[Shown, list[Place]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)  # warnings about the sheet as a whole

    def apply_to(self, rows: list[list[Any]]) -> None:
        """Put each error in its cell, and give each formatted number its kind."""
        for (row, column), error in self.errors.items():
            rows.extend([] for _ in range(row + 1 - len(rows)))
            rows[row].extend([""] * (column + 1 - len(rows[row])))
            rows[row][column] = error
        width = max(map(len, rows), default=0)
        for cells in rows:
            cells.extend([""] * (width - len(cells)))
        for shown, places in self.shown.items():
            for row, column in places:
                if row < len(rows) and column < width and type(rows[row][column]) in (int, float):
                    rows[row][column] = _as_shown(rows[row][column], shown)


def _as_shown(value: float, shown: Shown) -> float:
    if shown is Shown.AS_PERCENT:
        return Percentage(value)
    if shown is Shown.WITH_PERCENT_SIGN:
        return Percentage(Decimal(repr(value)).scaleb(-2))
    return Abbreviated(value)
