"""What a sheet or a text file holds: a grid of cells, among which are titles and notes. And the limits on its size."""

from collections.abc import Collection, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from fundopt.errors import InputError

MAX_CELLS = 30_000_000
MAX_TYPED_CELLS = 100_000_000  # of a DataFrame or a Parquet file

Row = Sequence[Any]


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

    rows: Sequence[Row]
    sheet: str = ""
    separator: str = ""  # of delimited text
    merged: Sequence[Merged] = ()
    hidden_rows: Collection[int] = ()
    hidden_columns: Collection[int] = ()
    doubts: Sequence[str] = ()  # warnings about the sheet as a whole
    other_sheets: Sequence[str] = ()
    from_1904: bool = False  # whether its serial numbers count the days from then

    def transposed(self) -> "Grid":
        return self._replace(
            rows=list(zip_longest(*self.rows, fillvalue="")),
            merged=[Merged(block.left, block.top, block.right, block.bottom) for block in self.merged],
            hidden_rows=self.hidden_columns,
            hidden_columns=self.hidden_rows,
        )
