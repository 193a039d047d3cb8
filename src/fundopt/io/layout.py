"""Where the table is in a grid: under any titles, and above any totals or notes."""

import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise, takewhile
from typing import Any, Literal

import numpy as np

from fundopt.errors import InputError
from fundopt.io.bands import band_of
from fundopt.io.cells import (
    is_dotted_money,
    is_error,
    is_missing,
    is_value,
    label_of,
    marks_shown,
    readings,
    tidy,
    why_no_value,
    year_of,
)
from fundopt.io.dates import is_date, month_of
from fundopt.io.grid import Grid, Row
from fundopt.io.headers import folded
from fundopt.io.table import Table, listed_rows
from fundopt.io.units import is_unit
from fundopt.run_log import notify, warn

SEARCHED = 100  # rows in which the header is looked for

# Columns and series have words for headers. A matrix may have numbers, such as years, or no header. A square holds
# correlations. A table of assets may hold them too, and may have headings among its rows. Rates may have ages or years
# of service for headers. Records are of people, and may have dates and no numbers.
Shape = Literal["columns", "series", "matrix", "square", "assets", "rates", "records"]

_SUMMARY = re.compile(r"^[#*]|\b((sub)?totals?|sum|summe|gesamt|average|mean|sources?|notes?)\b", re.IGNORECASE)


def filled(row: Row) -> list[Any]:
    return [cell for cell in row if tidy(cell)]


def _has_number(row: Row) -> bool:
    return any(map(is_value, row))


def _is_data(row: Row, shape: Shape) -> bool:
    first, *others = filled(row)
    dated = any(map(is_date, row)) if shape == "records" else is_date(first) and all(map(is_missing, others))
    return _has_number(row) or dated


def _counts(row: Row) -> bool:
    """Whether a row is whole numbers that go up by one. Beside any words, they may be in any order."""
    numbers = np.array([year_of(cell) for cell in row if readings(cell)], float)
    if np.isnan(numbers).any() or not len(numbers) or (len(numbers) == 1 and readings(row[0])):
        return False
    return bool((np.diff(numbers if len(numbers) == len(filled(row)) else np.sort(numbers)) == 1).all())


def _above_most_numbers(top: list[Row], shape: Shape) -> int | None:
    """The row of words that heads the most cells of data, or an earlier one whose data have the same form."""
    is_data, widths = [_is_data(row, shape) for row in top], [len(filled(row)) for row in top]
    below = {}
    for place in (place for place, data in enumerate(is_data[:SEARCHED]) if not data):
        run = list(takewhile(is_data.__getitem__, range(place + 1, len(top))))[:SEARCHED]
        if run:
            below[place] = sum(min(widths[k], max(widths[max(place - 1, 0) : place + 1])) for k in run)
    if not below:
        first, *others = ([is_value(cell) for cell in filled(row)] for row in top[:3])
        has_stray_number = others and sum(first) < len(first) / 2 and all(sum(first) < sum(each) for each in others)
        return 0 if has_stray_number else None
    # A row of words inside the table is not its header: the rows above it would be lost.
    kinds = {place: [is_value(cell) for cell in top[place + 1]] for place in below}
    header = next(place for place in below if kinds[place] == kinds[max(below, key=below.__getitem__)])
    # Under columns of several levels, pandas gives the index's name a row of its own.
    has_full_row_above = header > 0 and not is_data[header - 1] and widths[header - 1] >= widths[header + 1] > 2
    return header - 1 if widths[header] == 1 and has_full_row_above else header


def _above_correlations(top: list[Row]) -> int | None:
    """The widest row before the first of figures. A title may end with a year, and a header have codes like 7203."""

    def has_figures(row: Row) -> bool:
        numbers = [cell for cell in row[1:] if is_value(cell)]
        counts = _counts(row) and len(numbers) > 1 and 2 in map(year_of, row)
        are_labels = any(all((year_of(cell) or 0) > 1000 for cell in cells) for cells in (filled(row)[-1:], numbers))
        return not counts and not are_labels

    widths = [len(filled(row)) for row in takewhile(lambda row: not has_figures(row), top)]
    return int(np.argmax(widths)) if max(widths, default=0) > 1 else None


def _of_rising_bands(top: list[Row]) -> int | None:
    for place, (row, below) in enumerate(pairwise(top)):
        corner = next(j for j, cell in enumerate(below) if tidy(cell))
        lows = [band.low for cell in row[corner + 1 :] if (band := band_of(cell))]
        is_data = lows and (band_of(row[corner]) or readings(row[corner]))
        if len(lows) >= max(2, len(filled(row)) / 2) and lows == sorted(set(lows)) and not is_data:
            return place
        if band_of(filled(row)[0]) and len(filled(row)) > 1:
            break
    return None


def _start(top: list[Row], shape: Shape) -> tuple[int | None, bool]:
    """The table's first row among these, and whether that is its header."""
    if shape in ("square", "assets"):
        return _above_correlations(top), True
    if shape == "rates" and (header := _of_rising_bands(top)) is not None:
        return header, True
    if shape == "matrix":
        numbers = [sum(map(is_value, row)) for row in top[:SEARCHED]]
        first = next(place for place, count in enumerate(numbers) if count >= max(numbers) / 2)
        least = max(len(filled(top[first])) - 1, min(len(filled(top[first])), 2))  # a header's corner may be empty
        if any(numbers) and not any(len(filled(top[k])) >= max(least, 2 * numbers[k] + 1) for k in range(first)):
            return first, _counts(top[first])
    return _above_most_numbers(top, shape), True


def row_naming(rows: Sequence[Row], names: Sequence[str]) -> int | None:
    """The first row, from 1, that holds every name, unless it is only a title. Such a header may look like data."""
    wanted = {folded(name) for name in names}
    labels = [[folded(label_of(cell)) for cell in filled(row)] for row in rows[: SEARCHED if wanted else 0]]
    for number, own in enumerate(labels, start=1):
        below = [row for row in labels[number:] if row][:3]
        fuller = [row for row in below if len(row) > len(wanted) and not any(label[:1].isdigit() for label in row)]
        if wanted <= set(own) and not any(all(name in " ".join(row) for name in wanted) for row in fuller):
            return number
    return None


def _last_rows(places: list[int], test: Callable[[int], object]) -> list[int]:
    return list(takewhile(test, reversed(places)))[::-1]


def _notes(rows: Sequence[Row], body: list[int], shape: Shape) -> list[int]:
    """The totals and notes at the end. Under records, nothing that might be one of them is a note."""
    first_column = next(j for j, cell in enumerate(rows[body[0]]) if tidy(cell))

    def label(k: int) -> str:
        return "" if is_error(first := tidy(filled(rows[k])[0])) else first

    def is_remark(k: int) -> bool:
        is_sentence = len(filled(rows[k])) == 1 and " " in label(k)
        return is_sentence or label(k).endswith(":") or bool(re.match(r"(?i)[#*] |(source|note)s?\b", label(k)))

    def is_year_or_number(cell: object) -> bool:
        is_short = len(re.findall(r"[^\W\d]+", tidy(cell))) <= 1 and not _SUMMARY.search(tidy(cell))
        return is_value(cell) or (is_short and year_of(cell) is not None) or (shape == "rates" and bool(band_of(cell)))

    if shape == "records":
        return _last_rows(body, is_remark)
    body = body[-2 * SEARCHED :]
    worded = _last_rows(body, lambda k: not any(map(is_year_or_number, rows[k][: first_column + 1])))
    if len(worded) < len(body) and any(_SUMMARY.search(label(k)) for k in worded):
        return worded[[bool(_SUMMARY.search(label(k))) or not _has_number(rows[k]) for k in worded].index(True) :]
    # Every row may start with words, and "Total return bonds" is an asset.
    return _last_rows(worded, lambda k: _SUMMARY.fullmatch(label(k).rstrip(":.")) or not _has_number(rows[k]))


def _no_header(rows: Sequence[Row]) -> InputError:
    """An error among the first rows may be why none was found, so it is named."""
    for k, row in enumerate(rows[:SEARCHED], start=1):
        for j, cell in enumerate(row, start=1):
            if is_error(cell):
                return InputError(f"row {k}, column {j}: {why_no_value(cell)}")
    if not any(map(_has_number, rows[: 2 * SEARCHED])):
        return InputError("has no rows of numbers; if it has, the key separator can say what parts its cells")
    advice = "add one, or give header_row (0 for none), or transpose = true if its years run across"
    return InputError(f"has no row of column names above its numbers; {advice}")


def _headers(grid: Grid, row: int) -> list[Any]:
    """A header that stands twice, or is a month, gets the title that spans it in the row above, such as "Males"."""
    headers = list(grid.rows[row])
    for block in grid.merged:
        if block.top < row <= block.bottom and block.left < len(headers):
            headers[block.left] = grid.rows[block.top][block.left]
    counts, title = Counter(map(tidy, headers)), ""
    above = [label_of(cell) for cell in grid.rows[row - 1]] if row else []
    for j, header in enumerate(map(tidy, headers)):
        title = above[j] if j < len(above) and above[j] else title
        is_month_of_year = title.isdecimal() and header.isalpha() and month_of(header)
        if title and header and (is_month_of_year or (counts[header] > 1 and len(filled(above)) > 1)):
            headers[j] = f"{title} {header}"
    return headers


def _table_of_rows(name: str, grid: Grid, header: int | None, body: list[int]) -> Table:
    """A merged cell's value goes to each row and each headed column that it covers."""
    rows = [grid.rows[k] for k in body]
    headers = [""] * max(map(len, rows)) if header is None else _headers(grid, header)
    columns = [np.fromiter((row[j] if j < len(row) else "" for row in rows), object) for j in range(len(headers))]
    repeated = []
    for block in grid.merged:
        first, end = bisect_left(body, block.top), bisect_right(body, block.bottom)
        if first < end and body[first] == block.top and block.left < len(columns):
            beside = [j for j in range(block.left + 1, min(block.right + 1, len(columns))) if tidy(headers[j])]
            for j in [block.left, *beside]:
                columns[j][first:end] = columns[block.left][first]
            if readings(columns[block.left][first]) and (beside or end - first > 1):
                repeated += [k + 1 for k in body[first:end]]
    if repeated:
        notify(f"{name}: a number in a merged cell was taken in full for each cell of it, in {listed_rows(repeated)}")
    table = Table(name, headers, columns, np.array(body) + 1, grid._replace(rows=[]))
    shown = marks_shown(sample := [cell for row in rows[: 1 + 20_000 // len(headers)] for cell in row])
    if grid.separator == "," and not shown and not any(map(is_dotted_money, sample)):
        shown = {"."}
    table.usual_mark = shown.pop() if len(shown) == 1 else None
    for k, row in enumerate(rows):
        if k and header is not None and row == grid.rows[header]:
            last = max((place for place in body[:k] if _has_number(grid.rows[place])), default=body[0]) + 1
            cure = f"give last_row = {last} for the first table, or header_row = {body[k] + 1} for the second"
            raise InputError(f"row {body[k] + 1} repeats the header; {cure}, or delete it if they are one", "last_row")
        short = grid.separator == " " and len(row) < len(headers)  # spaces cannot show which cell is empty
        if short or (len(row) > len(headers) and filled(row[len(headers) :])):
            counts = f"has {len(row)} cells, but the header has {len(headers)}"
            why = f'is a "{grid.separator}" inside a cell? If another parts them, give it as the key separator'
            raise InputError(f"row {body[k] + 1}: {counts}; {why}")
    return table


def table_in(
    name: str, grid: Grid, header_row: int | None, last_row: int | None, shape: Shape, personal: bool
) -> Table:
    """Find the table, and tell of the rows that are left out. Rows count from 1; a `header_row` of 0 means none."""
    rows = grid.rows
    used = [k for k, row in enumerate(rows) if any(map(tidy, row))]
    cut_off = [k for k in used if k >= (last_row or len(rows))]
    used = used[: len(used) - len(cut_off)]
    if not used:
        raise InputError("is empty")
    units = []
    for above, k in pairwise(used[:SEARCHED]):
        is_under_years = k in used[:3] and _counts(rows[above]) and not _has_number(rows[k])
        is_under_header = not _has_number(rows[above]) or is_under_years
        if all(is_unit(tidy(cell)) and not is_error(cell) for cell in rows[k]) and is_under_header:
            units.append(k)
    used = [k for k in used if k not in units]
    if header_row and header_row - 1 not in used:
        raise InputError(f"row {header_row}, the header_row, is empty")
    if header_row is None:
        start, headed = _start([rows[k] for k in used[: 2 * SEARCHED]], shape)
    else:
        start, headed = used.index(header_row - 1) if header_row else 0, header_row > 0
    if start is None:
        raise _no_header(rows)
    titles, body = used[:start], used[start:]
    header = body.pop(0) if headed else None
    last = max((k for k in body if _has_number(rows[k])), default=0) if shape == "assets" else 0
    headings = [k for k in body if k < last and len(filled(rows[k])) == 1]
    notes = _notes(rows, body, shape) if body and last_row is None else []
    if notes and shape == "square" and filled(rows[notes[0]]) == filled(rows[used[start]])[-1:]:
        notes = notes[1:]  # the last row of an upper triangle
    body = [k for k in body[: len(body) - len(notes)] if k not in headings]
    if not body:
        raise InputError("has no rows of numbers" + (f" under its header, row {used[start] + 1}" if headed else ""))

    table = _table_of_rows(name, grid, header, body)
    table.personal, table.titles = personal, [[tidy(cell) for cell in rows[k]] for k in titles]
    table.footnotes = " ".join(tidy(cell) for k in notes if not _has_number(rows[k]) for cell in rows[k])
    table.unit_labels = next(([tidy(cell) for cell in rows[k]] for k in units if used[start] < k < body[0]), [])
    for doubt in grid.doubts:
        warn(f"{name}: {doubt}")
    left_out = {
        "above the header": titles,
        "as units": units,
        "as headings": headings,
        "below the table": notes,
        "after last_row": cut_off,
    }
    for where, places in left_out.items():
        if places:
            notify(f"{name}: left out {listed_rows(np.array(places) + 1)} {where}{table.quoting(rows[places[0]])}")
    if hidden := [k + 1 for k in body if k in grid.hidden_rows]:
        notify(f"{name}: read the hidden {listed_rows(hidden)} like the rest; delete any that should not count")
    return table
