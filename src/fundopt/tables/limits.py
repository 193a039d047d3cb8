"""The limits on a table's size. They are applied before the table is held in memory."""

from typing import NamedTuple

from fundopt.errors import InputError

MAX_CELLS = 30_000_000


def require_cells(cells: int, most: int | None = None) -> None:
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
