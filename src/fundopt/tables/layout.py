"""Where the table is in a grid: under any titles, and above any totals or notes."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any, NamedTuple

from fundopt.errors import InputError
from fundopt.tables.cells import readings, tidy, year_of

_SEARCHED = 100  # rows in which the header is looked for
_SUMMARY = re.compile(r"\W*(grand |sub-?)?(totals?|sum|summe|gesamt|average|mean|sources?|notes?)\b", re.IGNORECASE)

Row = Sequence[Any]


class Layout(NamedTuple):
    """Places in the grid, from 0. Empty rows are in none of these."""

    titles: list[int]
    header: int
    body: list[int]
    notes: list[int]


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if tidy(cell)]


def _has_number(row: Row) -> bool:
    return any(readings(cell) for cell in row)


def _is_note(row: Row) -> bool:
    first, *rest = _filled(row)
    if _SUMMARY.match(tidy(first)) or tidy(first).startswith(("#", "*")):
        return True
    is_date = year_of(first) is not None and len(re.findall(r"[^\W\d]+", tidy(first))) <= 1
    return not _has_number([first, *rest]) and not is_date


def _header(rows: Sequence[Row], used: list[int]) -> int:
    """Of the rows without a number, the one that heads the most numbers."""
    numeric = [_has_number(rows[k]) for k in used[: 2 * _SEARCHED]]

    def numbers_below(place: int) -> int:
        below = list(takewhile(numeric.__getitem__, range(place + 1, len(numeric))))[:_SEARCHED]
        return sum(min(len(_filled(rows[used[k]])), len(_filled(rows[used[place]]))) for k in below)

    candidates = [place for place, has in enumerate(numeric[:_SEARCHED]) if not has]
    if not any(numeric):
        raise InputError("has no rows of numbers")
    if not any(map(numbers_below, candidates)):
        raise InputError("has no row of column names above its numbers; add one, or give the key header_row")
    best = max(candidates, key=numbers_below)
    # A row of words inside the table is not its header: the rows above it would be lost.
    width = len(_filled(rows[used[best]]))
    wide = [place for place in candidates if len(_filled(rows[used[place]])) >= width and numbers_below(place)]
    return used[min(wide, key=lambda place: (len(_filled(rows[used[place + 1]])) < width, place))]


def find_layout(rows: Sequence[Row], header_row: int | None) -> Layout:
    used = [k for k, row in enumerate(rows) if any(tidy(cell) for cell in row)]
    if not used:
        raise InputError("is empty")
    header = _header(rows, used) if header_row is None else header_row - 1
    if header not in used:
        raise InputError(f"row {header_row}, the header_row, is empty")
    titles, body = used[: used.index(header)], used[used.index(header) + 1 :]
    notes = list(takewhile(lambda k: _is_note(rows[k]), reversed(body)))[::-1]
    if len(notes) == len(body):
        raise InputError(f"has no rows of numbers under its header, row {header + 1}")
    return Layout(titles, header, body[: len(body) - len(notes)], notes)
