"""What a file holds, made into a table, within the limits on its size.

A sheet or a text file holds a `Grid` of cells, among which are titles and notes. The columns of a DataFrame or a
Parquet file are already typed, and have neither.
"""

import io
import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_integer_dtype, is_string_dtype

from fundopt.errors import InputError
from fundopt.tables.cells import is_dotted_money, marks_shown, readings, tidy
from fundopt.tables.headers import bare
from fundopt.tables.layout import Layout
from fundopt.tables.table import YEAR, Cells, Notation, Table, listed_rows

MAX_CELLS = 30_000_000
MAX_TYPED_CELLS = 100_000_000


def require_cells(cells: int, most: int | None = None) -> None:
    """It is applied before a table is held in memory."""
    most = most or MAX_CELLS
    if cells > most:
        raise InputError(f"has about {cells:,} cells; the limit is {most:,}")


class RowLimit(NamedTuple):
    """Reading stops at `rows` filled rows, which are far more than a table of some use can need."""

    rows: int
    stated: str  # the limit as the manual gives it, such as "300 years"

    def require(self, rows: int) -> None:
        if rows > self.rows:
            raise InputError(f"has more than {self.rows:,} rows; the limit is {self.stated}")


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


def _headers(grid: Grid, row: int) -> list[Any]:
    """Where a header stands twice, each gets the title that spans it in the row above, such as "Males"."""
    headers = list(grid.rows[row])
    for block in grid.merged:
        if block.top < row <= block.bottom and block.left < len(headers):
            headers[block.left] = grid.rows[block.top][block.left]
    counts = Counter(map(tidy, headers))
    above = [tidy(cell) for cell in grid.rows[row - 1]] if row else []
    if sum(map(bool, above)) > 1:
        title = ""
        for j, header in enumerate(map(tidy, headers)):
            if j < len(above) and above[j]:
                title = above[j]
            if title and header and counts[header] > 1:
                headers[j] = f"{title} {header}"
    return headers


def _spread_merged(grid: Grid, body: list[int], headers: list[Any], columns: list[Cells]) -> list[int]:
    """A merged cell's value to each row and each headed column that it covers.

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


def table_of_grid(name: str, grid: Grid, layout: Layout, decimal: str | None, units: float | None) -> Table:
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
    for where, places in layout.left_out.items():
        if places:
            table.usage.left_out[f"left out {_rows_named(places)} {where}"] = grid.rows[places[0]]
    notices = table.usage.notices
    if repeated:
        notices.append(f"a number in a merged cell was taken in full for each cell of it, in {_rows_named(repeated)}")
    hidden = [k for k in layout.body if k in grid.hidden_rows]
    if hidden:
        notices.append(f"read the hidden {_rows_named(hidden)} like the rest; delete any that should not count")
    if grid.guessed_encoding and not "".join(table.headers).isascii():
        notices.append("is not Unicode and was read as Windows-1252; if names look wrong, give the key encoding")
    table.usage.doubts = list(grid.doubts)
    table.usage.hidden_columns = set(grid.hidden_columns)
    return table


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1")


def from_parquet(content: bytes, limit: RowLimit | None) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(io.BytesIO(content))
        if limit is not None:
            limit.require(file.metadata.num_rows)
        require_cells(file.metadata.num_rows * file.metadata.num_columns, MAX_TYPED_CELLS)
        frame: pd.DataFrame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot be read as Parquet: {error}") from None
    return frame


def _typed_cells(column: "pd.Series[float]") -> Cells:
    if is_float_dtype(column) or (is_integer_dtype(column) and not (column.abs() > 2**53).any()):
        return column.to_numpy(float, na_value=np.nan)
    plain = (cell if np.isscalar(cell) or not hasattr(cell, "__len__") else str(cell) for cell in column.astype(object))
    return np.where(column.isna(), "", np.fromiter(plain, object))


def _is_yearly(frame: pd.DataFrame) -> bool:
    index = frame.index
    calendar = is_integer_dtype(index) and len(index) and 1700 <= index.min() <= index.max() < 2400
    dated = calendar or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    return bool(dated) and not any(re.fullmatch(YEAR, bare(str(name))) for name in frame.columns)


def table_of_frame(name: str, frame: pd.DataFrame, decimal: str | None, units: float | None) -> Table:
    """An index is a column if it has a name, years or text. Rows count from 1, and wholly empty ones are skipped."""
    if frame.index.name is None and _is_yearly(frame):
        frame = frame.rename_axis("year")
    elif frame.index.name is None and is_string_dtype(frame.index):
        frame = frame.rename_axis("")
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    require_cells(frame.size, MAX_TYPED_CELLS)
    if not len(filled := np.flatnonzero(frame.notna().any(axis=1))):
        raise InputError("is empty")
    columns = [_typed_cells(column) for _, column in frame.items()]
    shown = marks_shown(cell for cells in columns if cells.dtype == object for cell in cells[:200])
    notation = Notation(decimal, shown.pop() if len(shown) == 1 else None, units)
    return Table(name, list(frame.columns), columns, np.arange(len(frame)) + 1, notation).only(filled)
