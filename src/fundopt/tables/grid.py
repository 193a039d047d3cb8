"""Rows of cells, as a sheet or a text file holds them, and the table inside them."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from fundopt.errors import InputError
from fundopt.journal import warn
from fundopt.tables.cells import is_dotted_money, marks_shown, tidy
from fundopt.tables.layout import Layout
from fundopt.tables.table import Notation, Table

MAX_CELLS = 30_000_000


class Grid(NamedTuple):
    """Row k is row k + 1 as a spreadsheet shows it. An empty cell is ""."""

    rows: Sequence[Sequence[Any]]
    sheet: str = ""
    separator: str = ""  # of delimited text
    guessed_encoding: bool = False

    def transposed(self) -> "Grid":
        return self._replace(rows=list(zip_longest(*self.rows, fillvalue="")))


def require_cells(cells: int, most: int | None = None) -> None:
    if cells > (most := most or MAX_CELLS):
        raise InputError(f"has about {cells:,} cells; the limit is {most:,}")


def _listed(places: list[int]) -> str:
    shown = ", ".join(str(place + 1) for place in places[:8]) + (", ..." if len(places) > 8 else "")
    return f"row {shown}" if len(places) == 1 else f"rows {shown}"


def _headers(grid: Grid, row: int) -> list[Any]:
    """Where a header stands twice, each gets the title that spans it in the row above, such as "Males"."""
    headers, title = list(grid.rows[row]), ""
    above, counts = grid.rows[row - 1] if row else [], Counter(map(tidy, headers))
    if sum(bool(tidy(cell)) for cell in above) > 1:
        for j, header in enumerate(map(tidy, headers)):
            title = (tidy(above[j]) if j < len(above) else "") or title
            if header and counts[header] > 1:
                headers[j] = f"{title} {header}"
    return headers


def table_in(name: str, grid: Grid, layout: Layout, decimal: str | None, units: float | None) -> Table:
    """Warns of every row that is left out."""
    rows = [grid.rows[k] for k in layout.body]
    headers = [""] * max(map(len, rows)) if layout.header is None else _headers(grid, layout.header)
    shown = marks_shown(sample := [cell for row in rows[: 1 + 20_000 // len(headers)] for cell in row])
    if grid.separator == "," and not shown and not any(map(is_dotted_money, sample)):
        shown = {"."}
    mark = shown.pop() if len(shown) == 1 else None
    columns = [np.fromiter((row[j] if j < len(row) else "" for row in rows), object) for j in range(len(headers))]
    table = Table(name, headers, columns, np.array(layout.body) + 1, Notation(decimal, mark, units))

    for k, row in enumerate(rows):
        short = grid.separator == " " and len(row) < len(headers)  # spaces cannot show which cell is empty
        if short or (len(row) > len(headers) and any(map(tidy, row[len(headers) :]))):
            counts = f"has {len(row)} cells, but the header has {len(headers)}"
            raise table.error(f'{counts}; is a "{grid.separator}" inside a cell?', k)
    left_out = {
        "above the header": layout.titles,
        "as units": layout.units,
        "as headings": layout.headings,
        "below the table": layout.notes,
    }
    for where, places in left_out.items():
        if places:
            first = tidy(" ".join(map(str, grid.rows[places[0]])))[:60]
            warn(f'{name}: left out {_listed(places)} {where} ("{first}")')
    if grid.guessed_encoding and not "".join(table.headers).isascii():
        warn(f"{name} is not Unicode and was read as Windows-1252; if names look wrong, give the key encoding")
    return table
