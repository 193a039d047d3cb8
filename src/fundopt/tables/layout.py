"""Where the table is in a grid: under any titles, and above any totals or notes.

`find_layout` tells the header by the table's shape. Some tables have one that looks like data, and so has to be found
first: by the names that it must hold, or as the terms of a curve.
"""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise, takewhile
from typing import Any, Literal, NamedTuple

from fundopt.errors import InputError
from fundopt.tables.cells import (
    band_of,
    is_error,
    is_percentage,
    is_value,
    label_of,
    readings,
    term_of,
    tidy,
    why_no_value,
    year_of,
)
from fundopt.tables.dates import is_date
from fundopt.tables.headers import folded, is_unit
from fundopt.tables.table import listed_rows

_SEARCHED = 100  # rows in which the header is looked for
_SUMMARY = re.compile(r"^[#*]|\b((sub)?totals?|sum|summe|gesamt|average|mean|sources?|notes?)\b", re.IGNORECASE)

Row = Sequence[Any]
# Columns have words for headers. A matrix may have numbers, such as years, or no header. A square holds correlations.
# A table of assets may hold them too, and may have headings among its rows. Rates may have
# ages or years of service for headers. Records may have dates and no numbers.
Shape = Literal["columns", "matrix", "square", "assets", "rates", "records"]

PARAMETERS = {"llp", "ufr"}  # two of the labels that EIOPA puts between its countries and their rates

_LONGEST = 1200  # 100 years in months; a larger number in a header is a calendar year or a code
_NEAR_A_MONTH = 0.004  # in years, so that 0.08 and 0.17 are one month and two
_DAYS_OR_WEEKS = re.compile(r"(\d+) ?-?(?:(d|days?)|w|wks?|weeks?)", re.IGNORECASE)
_REMARK = re.compile(r"\((?:%|in %|percent|p\.?a\.?)\)|\[%\]|\*+$", re.IGNORECASE)
_CORNER = re.compile(r"date|year|month|maturit|tenor|term", re.IGNORECASE)


class Layout(NamedTuple):
    """Places in the grid, from 0. Empty rows are in none of these."""

    titles: list[int]
    header: int | None
    units: list[int]
    body: list[int]
    left_out: dict[str, list[int]]  # the titles, the units and any other rows, by the words that say where they are


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if tidy(cell)]


def _numbers_in(row: Row) -> int:
    return sum(bool(readings(cell)) for cell in row)


def _has_number(row: Row) -> bool:
    return any(is_value(cell) for cell in row)


def _is_year_label(cell: object) -> bool:
    short = len(re.findall(r"[^\W\d]+", tidy(cell))) <= 1 and not _SUMMARY.search(tidy(cell))
    return short and year_of(cell) is not None


def _is_year_or_number(cell: object) -> bool:
    return is_value(cell) or _is_year_label(cell)


def _is_summary(label: str) -> bool:
    return bool(_SUMMARY.search(label)) and not is_error(label)


def _is_note(row: Row, whole_label: bool = False) -> bool:
    label = tidy(_filled(row)[0])
    is_summary = _SUMMARY.fullmatch(label.rstrip(":.")) if whole_label else _is_summary(label)
    return bool(is_summary) or not _has_number(row)


def _is_remark(row: Row) -> bool:
    """Under records, nothing that might be one of them is a note."""
    label, alone = tidy(_filled(row)[0]), len(_filled(row)) == 1
    if is_error(label):
        return False
    starts_as_a_note = bool(re.match(r"[#*] |(source|note)s?\b", label.casefold()))
    return starts_as_a_note or (alone and " " in label) or label.endswith(":")


def _is_units(row: Row) -> bool:
    return all(is_unit(tidy(cell)) and not is_error(cell) for cell in row)


def _no_table(rows: Sequence[Row], cause: str) -> InputError:
    """An error among the first rows may be why no table was found, so it is named."""
    for k, row in enumerate(rows[:_SEARCHED]):
        for j, cell in enumerate(row):
            if is_error(cell):
                return InputError(f"row {k + 1}, column {j + 1}: {why_no_value(cell)}")
    return InputError(cause)


def _header_above_most_numbers(rows: Sequence[Row], used: list[int]) -> int:
    numeric = [_has_number(rows[k]) for k in used[: 2 * _SEARCHED]]

    def numbers_below(place: int) -> int:
        below = list(takewhile(numeric.__getitem__, range(place + 1, len(numeric))))[:_SEARCHED]
        return sum(min(len(_filled(rows[used[k]])), len(_filled(rows[used[place]]))) for k in below)

    candidates = [place for place, has in enumerate(numeric[:_SEARCHED]) if not has]
    if not any(numeric):
        raise InputError("has no rows of numbers")
    if not any(map(numbers_below, candidates)):
        top, *below = ([is_value(cell) for cell in _filled(rows[k])] for k in used[:3])
        if below and sum(top) < len(top) / 2 and all(sum(top) < sum(each) for each in below):
            return used[0]  # words, but for a stray number
        advice = "add one, or give header_row (0 for none), or transpose = true if its years run across"
        raise _no_table(rows, f"has no row of column names above its numbers; {advice}")
    best = max(candidates, key=numbers_below)
    # A row of words inside the table is not its header: the rows above it would be lost.
    shapes = {place: [is_value(cell) for cell in rows[used[place + 1]]] for place in filter(numbers_below, candidates)}
    return used[next(place for place, shape in shapes.items() if shape == shapes[best])]


def _last_rows(places: list[int], test: Callable[[int], bool]) -> list[int]:
    first = len(places)
    while first > 0 and test(places[first - 1]):
        first -= 1
    return places[first:]


def _totals_and_notes(rows: Sequence[Row], body: list[int]) -> list[int]:
    first_column = next(j for j, cell in enumerate(rows[body[0]]) if tidy(cell))
    body = body[-2 * _SEARCHED :]
    worded = _last_rows(body, lambda k: not any(map(_is_year_or_number, rows[k][: first_column + 1])))
    has_summary = any(_is_summary(tidy(_filled(rows[k])[0])) for k in worded)
    if has_summary and len(worded) < len(body):
        first_note = next(place for place, k in enumerate(worded) if _is_note(rows[k]))
        return worded[first_note:]
    # Every row may start with words, and "Total return bonds" is an asset.
    return _last_rows(worded, lambda k: _is_note(rows[k], whole_label=True))


def _counts(row: Row) -> bool:
    """Whether a row is whole numbers that go up by one. Beside any words, they may be in any order."""
    cells = [cell for cell in row if readings(cell)]
    numbers = [year for cell in cells if (year := year_of(cell)) is not None]
    if len(numbers) < len(cells) or not numbers or (len(numbers) == 1 and readings(row[0])):
        return False
    ordered = numbers if len(numbers) == len(_filled(row)) else sorted(numbers)
    return all(later == earlier + 1 for earlier, later in pairwise(ordered))


def _matrix_start(rows: Sequence[Row], used: list[int]) -> tuple[int, bool] | None:
    """Where a matrix starts, and whether that row is its header. None means that its header is one of words."""
    top = [rows[k] for k in used[:_SEARCHED]]
    numbers = [sum(map(is_value, row)) for row in top]
    if not any(numbers):
        return None
    first = next(place for place, count in enumerate(numbers) if count >= max(numbers) / 2)
    width = len(_filled(top[first]))
    least_for_a_header = width - 1 if width > 2 else width  # its corner may be empty
    for place in range(first):
        cells = len(_filled(top[place]))
        mostly_words = numbers[place] < cells / 2
        if mostly_words and cells >= least_for_a_header:
            return None
    return used[first], _counts(top[first])


def _is_dated_or_tickers(row: Row) -> bool:
    """Whether a row ends with a year, as a title may, or has no numbers but tickers such as 7203."""
    numbers = [cell for cell in row[1:] if is_value(cell)]
    return any(all((year_of(cell) or 0) > 1000 for cell in cells) for cells in (_filled(row)[-1:], numbers))


def _is_counting_header(row: Row) -> bool:
    return _counts(row) and _numbers_in(row) > 1 and "2" in (tidy(cell).removesuffix(".0") for cell in row)


def _square_start(rows: Sequence[Row], used: list[int]) -> tuple[int, bool]:
    """The widest row before the first correlation. A triangle with an empty diagonal has a row of no number."""
    above = []
    for k in used[:_SEARCHED]:
        if _has_number(rows[k][1:]) and not _is_counting_header(rows[k]) and not _is_dated_or_tickers(rows[k]):
            break
        above.append(k)
    else:
        raise InputError("has no rows of numbers")
    header = max(above, key=lambda k: len(_filled(rows[k])), default=None)
    if header is None or len(_filled(rows[header])) < 2:
        raise _no_table(rows, "has no row of names above its numbers; add one")
    return header, True


def _header_of_rising_bands(rows: Sequence[Row], used: list[int]) -> tuple[int, bool] | None:
    for k, below in pairwise(used[:_SEARCHED]):
        corner = next(j for j, cell in enumerate(rows[below]) if tidy(cell))
        lows = [band.low for cell in rows[k][corner + 1 :] if (band := band_of(cell))]
        rising = len(lows) >= max(2, len(_filled(rows[k])) / 2) and lows == sorted(set(lows))
        if rising and not band_of(rows[k][corner]):
            return k, True
        if band_of(_filled(rows[k])[0]) and len(_filled(rows[k])) > 1:
            break
    return None


def find_layout(rows: Sequence[Row], header_row: int | None, last_row: int | None, shape: Shape) -> Layout:
    """The rows count from 1. A `header_row` of 0 says that there is none."""
    used = [k for k, row in enumerate(rows[:last_row]) if any(tidy(cell) for cell in row)]
    if shape == "records":
        rows = list(rows)
        for k in used[: 2 * _SEARCHED] + used[-2 * _SEARCHED :]:
            rows[k] = [
                0 if _is_year_label(cell) and len(re.findall(r"\d+", str(cell))) > 1 else cell for cell in rows[k]
            ]
    units = [k for above, k in pairwise(used[:_SEARCHED]) if _is_units(rows[k]) and not _has_number(rows[above])]
    for above, k in pairwise(used[:3]):
        if shape in ("matrix", "rates") and _counts(rows[above]) and _is_units(rows[k]) and not _has_number(rows[k]):
            units.append(k)
    used = [k for k in used if k not in units] if units else used
    if not used:
        raise InputError("is empty")
    if header_row is not None:
        start, headed = (header_row - 1, True) if header_row else (used[0], False)
    elif shape in ("square", "assets"):
        start, headed = _square_start(rows, used)
    else:
        finder = {"matrix": _matrix_start, "rates": _header_of_rising_bands}.get(shape)
        start, headed = (finder(rows, used) if finder else None) or (_header_above_most_numbers(rows, used), True)
    if start not in used:
        raise InputError(f"row {header_row}, the header_row, is empty")
    titles, body = used[: used.index(start)], used[used.index(start) + headed :]
    last = max((k for k in body if _has_number(rows[k])), default=0) if shape == "assets" else 0
    headings = [k for k in body if k < last and len(_filled(rows[k])) == 1]
    body = [k for k in body if k not in headings] if headings else body
    notes = _totals_and_notes(rows, body) if body and last_row is None else []
    if shape == "records" and last_row is None:
        notes = _last_rows(body, lambda k: _is_remark(rows[k]))
    if notes and shape == "square" and _filled(rows[notes[0]]) == _filled(rows[start])[-1:]:
        notes = notes[1:]  # the last row of an upper triangle
    if len(notes) == len(body):
        raise InputError("has no rows of numbers" + f" under its header, row {start + 1}" * headed)
    cut_off = [k for k in range(last_row or len(rows), len(rows)) if any(tidy(cell) for cell in rows[k])]
    left_out = {
        "above the header": titles,
        "as units": units,
        "as headings": headings,
        "below the table": notes,
        "after last_row": cut_off,
    }
    return Layout(titles, start if headed else None, units, body[: len(body) - len(notes)], left_out)


def _is_fuller_header(labels: list[str], wanted: set[str]) -> bool:
    if len(labels) <= len(wanted) or any(label[0].isdigit() for label in labels):
        return False
    return all(any(name in label for label in labels) for name in wanted)


def row_naming(rows: Sequence[Row], names: Sequence[str]) -> int | None:
    """The first row, counted from 1, that holds every name. None if there is none, or if it is only a title.

    It finds a header that looks like data, such as one of the tickers 7203 and 6758, or one above a row that has a
    date and no numbers.
    """
    wanted = {folded(name) for name in names}
    if not wanted:
        return None
    filled = {}
    for number, row in enumerate(rows[:_SEARCHED], start=1):
        labels = [folded(label_of(cell)) for cell in row]
        if any(labels):
            filled[number] = [label for label in labels if label]
    for number, labels in filled.items():
        if wanted <= set(labels):
            below = [filled[later] for later in filled if later > number][:3]
            if not any(_is_fuller_header(row, wanted) for row in below):
                return number
    return None


def term_in_header(cell: object) -> float | None:
    """The years that a header such as 0.5, "3 Mo", "6 Wk" or "10Y (%)" names, or None if it names none."""
    text = _REMARK.sub("", tidy(cell)).replace("_", " ").strip()
    if short := _DAYS_OR_WEEKS.fullmatch(text):
        return int(short[1]) * (1 if short[2] else 7) / 365
    term = None if is_percentage(text) else term_of(text)
    if term is None or not 0 <= term <= _LONGEST:
        return None
    whole_months = round(12 * term) / 12
    return whole_months if abs(term - whole_months) < _NEAR_A_MONTH else term


def _terms_in(row: Row) -> list[float]:
    return [term for term in map(term_in_header, row) if term is not None]


def _words_in(row: Row) -> str:
    return " ".join(tidy(cell) for cell in row if term_in_header(cell) is None).casefold()


def _names_term_and_rates(row: Row, rate_headers: Sequence[str]) -> bool:
    labels = [folded(str(cell)) for cell in row]
    terms = {place for place, label in enumerate(labels) if "term" in label}
    rates = {place for place, label in enumerate(labels) if any(folded(name) in label for name in rate_headers)}
    return bool(terms and rates) and len(terms | rates) > 1


def _could_be_terms(row: Row, above_dates: bool) -> bool:
    terms = _terms_in(row)
    if len(terms) < 2 or any(readings(cell) and term_in_header(cell) is None for cell in row):
        return False
    have_units = len(terms) - _numbers_in(row) >= 2
    return have_units or above_dates or bool(_CORNER.search(_words_in(row)))


def header_of_terms_across(rows: Sequence[Row], rate_headers: Sequence[str]) -> int | None:
    """The row, from 1, that holds the terms of a table with dates down. None if the table is not one.

    Of several such rows, that which is labelled as years is taken, or else the only one in whole months.
    """
    top = rows[:_SEARCHED]
    if any(_names_term_and_rates(row, rate_headers) for row in top):
        return None
    first_dated = next((k for k, row in enumerate(top) if _numbers_in(row) > 1 and any(map(is_date, row))), None)
    found = [k for k, row in enumerate(top[:first_dated]) if _could_be_terms(row, first_dated is not None)]
    if first_dated is None:
        return found[0] + 1 if found else None
    most = max((len(_terms_in(top[k])) for k in found), default=0)
    found = [k for k in found if len(_terms_in(top[k])) > most / 2]
    in_years = [k for k in found if re.search(r"\byears\b", _words_in(top[k]))]
    in_whole_months = [k for k in found if all(round(12 * term, 9).is_integer() for term in _terms_in(top[k]))]
    found = in_years or in_whole_months or found
    if len(found) > 1:
        raise InputError(f"the terms could be in any of {listed_rows([k + 1 for k in found])}; give header_row")
    return found[0] + 1 if found else None


def header_of_terms_down(rows: Sequence[Row]) -> int | None:
    """The row, from 1, of the names above a block of parameters, or 0 if the table starts with its rates."""
    filled = {number: _filled(row) for number, row in enumerate(rows[:_SEARCHED], start=1) if _filled(row)}
    if not filled:
        return None
    if {folded(str(cells[0])) for cells in filled.values()} >= PARAMETERS:
        widest = max(map(len, filled.values()))
        first = next(number for number, cells in filled.items() if len(cells) > widest / 2)
        return None if _numbers_in(filled[first]) else first
    starts_with_terms = all(term_in_header(cells[0]) is not None for cells in list(filled.values())[:3])
    first_row = next(iter(filled.values()))
    if starts_with_terms and len(first_row) > 1 and all(map(readings, first_row[1:])):
        return 0
    return None
