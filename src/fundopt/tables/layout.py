"""Where the table is in a grid: under any titles, and above any totals or notes."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

from fundopt.errors import InputError
from fundopt.tables.cells import readings, tidy, year_of

_SEARCHED = 100  # rows in which the header is looked for
_SUMMARY = re.compile(r"^[#*]|\b((sub)?totals?|sum|summe|gesamt|average|mean|sources?|notes?)\b", re.IGNORECASE)

_UNIT = re.compile(
    r"(\W|in|years?|yrs?|k|m|mn|bn|000s?|usd|gbp|eur|chf|thousands?|millions?|billions?|decimal|percent|p\.?a)*",
    re.IGNORECASE,
)

Row = Sequence[Any]


class Layout(NamedTuple):
    """Places in the grid, from 0. Empty rows are in none of these."""

    titles: list[int]
    header: int
    units: list[int]
    body: list[int]
    notes: list[int]


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if tidy(cell)]


def _has_number(row: Row) -> bool:
    return any(readings(cell) for cell in row)


def _is_year_or_number(cell: object) -> bool:
    is_date = year_of(cell) is not None and len(re.findall(r"[^\W\d]+", tidy(cell))) <= 1
    return bool(readings(cell)) or (is_date and not _SUMMARY.search(tidy(cell)))


def _is_note(row: Row) -> bool:
    return bool(_SUMMARY.search(tidy(_filled(row)[0]))) or not _has_number(row)


def _is_units(row: Row) -> bool:
    return all(len(tidy(cell)) < 20 and _UNIT.fullmatch(tidy(cell)) for cell in row)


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
    shapes = {
        place: [bool(readings(cell)) for cell in rows[used[place + 1]]] for place in filter(numbers_below, candidates)
    }
    return used[next(place for place, shape in shapes.items() if shape == shapes[best])]


def _notes(rows: Sequence[Row], body: list[int]) -> list[int]:
    """The last rows, from the first note after which no row starts with a year or a number."""
    start = next(j for j, cell in enumerate(rows[body[0]]) if tidy(cell))
    labelled = list(takewhile(lambda k: not any(map(_is_year_or_number, rows[k][: start + 1])), reversed(body)))[::-1]
    summary = next((place for place, k in enumerate(labelled) if _SUMMARY.search(tidy(_filled(rows[k])[0]))), None)
    if summary is not None and len(labelled) < len(body):
        return labelled[len(list(takewhile(lambda k: not _is_note(rows[k]), labelled[:summary]))) :]
    return list(takewhile(lambda k: _is_note(rows[k]), reversed(labelled)))[::-1]


def find_layout(rows: Sequence[Row], header_row: int | None) -> Layout:
    used = [k for k, row in enumerate(rows) if any(tidy(cell) for cell in row)]
    units = [k for above, k in pairwise(used[:_SEARCHED]) if _is_units(rows[k]) and not _has_number(rows[above])]
    used = [k for k in used if k not in units] if units else used
    if not used:
        raise InputError("is empty")
    header = _header(rows, used) if header_row is None else header_row - 1
    if header not in used:
        raise InputError(f"row {header_row}, the header_row, is empty")
    titles, body = used[: used.index(header)], used[used.index(header) + 1 :]
    notes = _notes(rows, body) if body else []
    if len(notes) == len(body):
        raise InputError(f"has no rows of numbers under its header, row {header + 1}")
    return Layout(titles, header, units, body[: len(body) - len(notes)], notes)
