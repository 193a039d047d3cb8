"""A column of dates, however they are written."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fundopt.tables.cells import tidy
from fundopt.tables.table import Table

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?))?|(\d\d)(\d\d)(?:\.0)?)([ T]\d\d?:.*)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})( \d\d?:.*)?")


def month_of(text: str) -> int | None:
    """From 1, by the start of its English name."""
    return next(
        (k for k, name in enumerate(_MONTHS, start=1) if re.search(rf"(?<![a-z]){name}", text.casefold())), None
    )


def _parts(text: str, day_first: bool) -> tuple[int, int, int] | None:
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[2] or match[4]), int(match[3] or match[5] or 1)
    if match := _YEAR_LAST.fullmatch(text):
        return int(match[3]), int(match[1 + day_first]), int(match[2 - day_first])
    numbers = sorted(re.findall(r"\d+", text), key=len)
    if (month := month_of(text)) and 1 <= len(numbers) <= 2 and len(numbers[-1]) == 4:
        return int(numbers[-1]), month, int(numbers[0]) if len(numbers) == 2 else 1
    return None


def _date(cell: object, day_first: bool) -> np.datetime64:
    try:
        parts = (cell.year, cell.month, cell.day) if isinstance(cell, date) else _parts(tidy(cell), day_first)
        return np.datetime64(date(*parts) if parts else "NaT", "D")
    except ValueError:
        return np.datetime64("NaT", "D")


def order_shown(table: Table, columns: Iterable[int]) -> bool | None:
    """Whether the day comes first, if some date in these columns can only be read one way."""
    found = (_YEAR_LAST.fullmatch(text) for column in columns for text in set(table.each(column, tidy)))
    shown = {int(match[1]) > 12 for match in found if match and max(int(match[1]), int(match[2])) > 12}
    return shown.pop() if len(shown) == 1 else None


def read_dates(table: Table, column: int, day_first: bool | None) -> NDArray[np.datetime64]:
    """Unless `day_first` says, the column itself must show whether 01/02/2000 is in January or February."""
    orders = (True, False) if day_first is None else (day_first,)
    readings = [table.each(column, lambda cell, order=order: _date(cell, order)) for order in orders]  # type: ignore[misc]
    best, *others = sorted((each.astype("datetime64[D]") for each in readings), key=lambda each: pd.isna(each).sum())
    table.refuse(np.isnat(best), column, "is not a date with a year of four digits")
    if others and not np.isnat(others[0]).any():
        table.refuse(others[0] != best, column, "could have its day or its month first; give day_first = true or false")
    return best
