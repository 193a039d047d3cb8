"""Rows of cells, as a sheet or a text file holds them, and the table inside them."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from fundopt.tables.cells import is_dotted_money, marks_shown, readings, tidy
from fundopt.tables.layout import Layout
from fundopt.tables.table import Notation, Table
from fundopt.tables.view import Cells
from fundopt.tables.wording import listed_rows


class Merged(NamedTuple):
    """Cells that show as one. Only the top left one holds the value. Places count from 0."""

    top: int
    left: int
    bottom: int
    right: int


class Grid(NamedTuple):
    """Row k is row k + 1 as a spreadsheet shows it. An empty cell is ""."""

    rows: Sequence[Sequence[Any]]
    sheet: str = ""
    separator: str = ""  # of delimited text
    guessed_encoding: bool = False
    merged: Sequence[Merged] = ()
    hidden_rows: Collection[int] = ()
    hidden_columns: Collection[int] = ()
    doubts: Sequence[str] = ()  # warnings about the sheet as a whole

    def transposed(self) -> "Grid":
        return self._replace(
            rows=list(zip_longest(*self.rows, fillvalue="")),
            merged=[Merged(block.left, block.top, block.right, block.bottom) for block in self.merged],
            hidden_rows=self.hidden_columns,
            hidden_columns=self.hidden_rows,
        )


def _rows_named(places: Sequence[int]) -> str:
    return listed_rows([place + 1 for place in places])


def _titles(grid: Grid, row: int) -> list[str]:
    """Return the title that spans each column in the row above the header, if that row has several."""
    above = grid.rows[row - 1] if row else []
    titles = [""] * len(grid.rows[row])
    if sum(bool(tidy(cell)) for cell in above) > 1:
        title = ""
        for j in range(len(titles)):
            title = (tidy(above[j]) if j < len(above) else "") or title
            titles[j] = title
    return titles


def _headers(grid: Grid, row: int) -> list[Any]:
    """Where a header stands twice, each gets the title that spans it in the row above, such as "Males"."""
    headers = list(grid.rows[row])
    for block in grid.merged:
        if block.top < row <= block.bottom and block.left < len(headers):
            headers[block.left] = grid.rows[block.top][block.left]
    counts = Counter(map(tidy, headers))
    for j, title in enumerate(_titles(grid, row)):
        if title and tidy(headers[j]) and counts[tidy(headers[j])] > 1:
            headers[j] = f"{title} {tidy(headers[j])}"
    return headers


def _spread_merged(grid: Grid, body: list[int], headers: list[Any], columns: list[Cells]) -> list[int]:
    """Give a merged cell's value to each row and each headed column that it covers.

    Return the rows in which that repeated a number, since a merged sum of money might be meant only once.
    """
    repeated = []
    for block in grid.merged:
        first, end = bisect_left(body, block.top), bisect_right(body, block.bottom)
        if first == end or body[first] != block.top or block.left >= len(columns):
            continue
        value = columns[block.left][first]
        beside = [j for j in range(block.left + 1, min(block.right + 1, len(columns))) if tidy(headers[j])]
        for j in [block.left, *beside]:
            columns[j][first:end] = value
        if readings(value) and (beside or end - first > 1):
            repeated += body[first:end]
    return repeated


def _left_out(grid: Grid, layout: Layout) -> dict[str, Sequence[object]]:
    notices = {}
    for where, places in (
        ("above the header", layout.titles),
        ("as units", layout.units),
        ("as headings", layout.headings),
        ("below the table", layout.notes),
        ("after last_row", layout.cut_off),
    ):
        if places:
            notices[f"left out {_rows_named(places)} {where}"] = grid.rows[places[0]]
    return notices


def table_in(name: str, grid: Grid, layout: Layout, decimal: str | None, units: float | None) -> Table:
    """Return the table, with a notice of every row that is left out and of whatever the sheet does not show."""
    rows = [grid.rows[k] for k in layout.body]
    headers = [""] * max(map(len, rows)) if layout.header is None else _headers(grid, layout.header)
    shown = marks_shown(sample := [cell for row in rows[: 1 + 20_000 // len(headers)] for cell in row])
    if grid.separator == "," and not shown and not any(map(is_dotted_money, sample)):
        shown = {"."}
    mark = shown.pop() if len(shown) == 1 else None
    columns = [np.fromiter((row[j] if j < len(row) else "" for row in rows), object) for j in range(len(headers))]
    repeated = _spread_merged(grid, layout.body, headers, columns)
    table = Table(name, headers, columns, np.array(layout.body) + 1, Notation(decimal, mark, units))
    table.sheet = grid.sheet
    table.titles = [[tidy(cell) for cell in grid.rows[k]] for k in layout.titles]
    under_header = [k for k in layout.units if layout.header is not None and layout.header < k < layout.body[0]]
    if under_header:
        table.unit_labels = [tidy(cell) for cell in grid.rows[under_header[0]]]

    for k, row in enumerate(rows):
        short = grid.separator == " " and len(row) < len(headers)  # spaces cannot show which cell is empty
        if short or (len(row) > len(headers) and any(map(tidy, row[len(headers) :]))):
            counts = f"has {len(row)} cells, but the header has {len(headers)}"
            raise table.error(f'{counts}; is a "{grid.separator}" inside a cell?', k)
    notices = []
    if repeated:
        notices.append(f"a number in a merged cell was taken in full for each cell of it, in {_rows_named(repeated)}")
    hidden = [k for k in layout.body if k in grid.hidden_rows]
    if hidden:
        notices.append(f"read the hidden {_rows_named(hidden)} like the rest; delete any that should not count")
    if grid.guessed_encoding and not "".join(table.headers).isascii():
        notices.append("is not Unicode and was read as Windows-1252; if names look wrong, give the key encoding")
    table.ledger.doubts = list(grid.doubts)
    table.ledger.left_out = _left_out(grid, layout)
    table.ledger.notices = notices
    table.ledger.hidden_columns = set(grid.hidden_columns)
    return table
