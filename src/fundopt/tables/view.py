"""Some rows of a table: their cells, their places in the file, and whether they have been used."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fundopt.arrays import Indices, Mask
from fundopt.errors import InputError
from fundopt.tables.cells import is_error, label_of, tidy, why_no_value
from fundopt.tables.headers import Headers
from fundopt.tables.ledger import Ledger
from fundopt.tables.wording import listed_rows

Cells = NDArray[Any]  # one column: of floats, where NaN is an empty cell, or of objects, where "" is


class TableView(Headers):
    """Columns are numbered from 0 here, and rows from 0 at the first row under the header."""

    def __init__(self, name: str, headers: Sequence[object], columns: Sequence[Cells], row_numbers: Indices) -> None:
        super().__init__(name, headers)
        self._columns, self._row_numbers = columns, row_numbers
        self._rows: Indices = np.arange(len(row_numbers))
        self.ledger = Ledger(np.zeros(len(row_numbers), bool))
        self.personal = False  # whether it is about people, so that no warning may quote a cell
        self.header_is_personal = False  # whether the row that was taken as its header may be someone's

    def __len__(self) -> int:
        return len(self._rows)

    def only(self, rows: Indices) -> Self:
        """Return a view of these rows, in this order. Errors still give their numbers in the file."""
        part = copy(self)
        part._rows = self._rows[rows]
        return part

    def row_number(self, row: int) -> int:
        return int(self._row_numbers[self._rows[row]])

    def quoting(self, row: Sequence[object]) -> str:
        """Return the start of a row in brackets, to end a warning with, unless the table is personal."""
        return "" if self.personal else f' ("{tidy(" ".join(map(str, row)))[:60]}")'

    def shown_header(self, column: int) -> str:
        return "" if self.header_is_personal else self.headers[column]

    def column_named(self, column: int) -> str:
        return f'column "{self.headers[column]}"' if self.shown_header(column) else f"column {column + 1}"

    def place(self, row: int | None = None, column: int | None = None) -> str:
        place = [self.name] + ([] if row is None else [f"row {self.row_number(row)}"])
        if column is not None:
            place.append(self.column_named(column))
        return ", ".join(place)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def require(self, holds: Any, values: Any, column: int, cause: str) -> None:
        """Refuse the first row where a condition does not hold."""
        if not np.all(holds):
            row = int(np.argmin(holds))
            raise self.error(f"{values[row]:g} {cause}", row, column)

    def rows_named(self, rows: Mask) -> str:
        """Return the table's name and the first few of some rows, for the start of a message."""
        return f"{self.name}, {self.listed(rows)}"

    def listed(self, rows: Mask) -> str:
        """Return the numbers that some rows have in the file, as in "rows 3, 7 to 20"."""
        return listed_rows(self._row_numbers[self._rows[rows]])

    def refuse(self, wrong: Mask, column: int | None, cause: str) -> None:
        """Name all the rows that are wrong, and show the first one's cell. An error in that cell is the real cause."""
        if not wrong.any():
            return
        if column is None:
            raise InputError(f"{self.rows_named(wrong)}: {cause}")
        cell = self.cell(int(wrong.argmax()), column)
        if is_error(cell):
            cause = why_no_value(cell)
        elif cell:
            cause = f'"{label_of(cell)[:40]}" {cause}'
        raise InputError(f"{self.rows_named(wrong)}, {self.column_named(column)}: {cause}")

    def _cells(self, column: int) -> Cells:
        return self._columns[column][self._rows]

    def each(self, column: int, meaning: Callable[[Any], Any]) -> Cells:
        """Return the meaning of every cell, worked out once for each distinct one."""
        codes, distinct = pd.factorize(self._cells(column))
        return np.fromiter(map(meaning, [*distinct.tolist(), ""]), object)[codes]

    def cell(self, row: int, column: int) -> str:
        cell = self._columns[column][self._rows[row]]
        is_nan = cell != cell
        return "" if is_nan else tidy(cell)

    def empty(self, column: int) -> Mask:
        cells = self._cells(column)
        if cells.dtype == float:
            return np.isnan(cells)
        return np.fromiter((not (type(cell) is str and cell[:1].isalnum()) and not tidy(cell) for cell in cells), bool)

    def account_for_column(self, column: int) -> None:
        """Record that a column was left out, and that the user was told so or asked for it."""
        self.ledger.columns.add(column)

    def account_for_rows(self, rows: Mask) -> None:
        """Record that some rows were left out, and that the user was told so or asked for it."""
        self.ledger.rows[self._rows[rows]] = True

    def accounted_rows(self) -> Mask:
        return self.ledger.rows[self._rows]

    def mark_read(self, column: int) -> None:
        """Record that a column's values in these rows were used. `numbers` does so itself, and `each` does not."""
        self.ledger.read_columns.add(column)
        self.ledger.rows[self._rows] = True

    def refuse_errors(self, column: int) -> None:
        """Refuse the cells that hold an error such as #REF!, or a formula that was never calculated."""
        cells = self._cells(column)
        if cells.dtype == object:
            self.refuse(np.fromiter(map(is_error, cells), bool), column, "")
