"""A table's columns as numbers, years or labels."""

import re
from collections.abc import Callable, Sequence
from copy import copy
from itertools import pairwise
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted
from fundopt.journal import warn
from fundopt.spec import MAX_MONEY
from fundopt.tables.cells import band_of, is_dash, label_of, readings, term_of, tidy, year_of
from fundopt.tables.headers import Headers, bare

# The usual headers of a column of years, and of shorter steps.
YEAR = r"(projection|calendar|plan)?year(end(ing)?|to)?|yr|date|time|t|period"
SHORTER_STEP = r"(month|quarter|qtr|week|day)s?|[mq]"

_TOTAL = re.compile(
    r"\s*((sub|grand)[ -]?)?totals?\b|\s*(sum|average|mean|all members):?\s*$|.*\s(sub)?total:?\s*$", re.I
)
_MISSING = re.compile(r"nan|n/?a|null|#.*", re.IGNORECASE)

_STATED_UNITS = {
    "percent": re.compile(r"(?<![\d ])%|(?<!\d) %|^%|\bper ?cent\b|\bpct\b", re.IGNORECASE),
    "billions": re.compile(r"\b(bn|billions?)\b", re.IGNORECASE),
    "millions": re.compile(r"\b(mn|millions?)\b|[£$€(]m\b", re.IGNORECASE),
    "thousands": re.compile(r"\bthousands?\b|[£$€('\u2019]000|[£$€(]k\b", re.IGNORECASE),
}

Quantity = Literal["money", "rate", "count", "plain"]  # `units` scales the first two
Cells = NDArray[Any]  # one column: of floats, where NaN is an empty cell, or of objects, where "" is


class Notation(NamedTuple):
    """How a table writes its numbers."""

    stated_mark: str | None  # the decimal mark, if the study gives it
    usual_mark: str | None  # or else the one that the table as a whole shows
    units: float | None


class Table(Headers):
    """Columns are numbered from 0 here, and rows from 0 at the first row under the header."""

    def __init__(
        self, name: str, headers: Sequence[object], columns: Sequence[Cells], row_numbers: Indices, notation: Notation
    ) -> None:
        super().__init__(name, headers)
        self._columns, self._row_numbers, self._notation = columns, row_numbers, notation
        self._rows: Indices = np.arange(len(row_numbers))

    def __len__(self) -> int:
        return len(self._rows)

    def only(self, rows: Indices) -> Self:
        """These rows, in this order. Errors still give their numbers in the file."""
        part = copy(self)
        part._rows = self._rows[rows]
        return part

    def scaled(self, factor: float) -> Self:
        """The same table with `factor` on top of its units, so that cells with a % sign are still not scaled."""
        part = copy(self)
        if factor != 1:
            part._notation = self._notation._replace(units=(self._notation.units or 1) * factor)
        return part

    def row_number(self, row: int) -> int:
        return int(self._row_numbers[self._rows[row]])

    def place(self, row: int | None = None, column: int | None = None) -> str:
        place = [self.name] + ([] if row is None else [f"row {self.row_number(row)}"])
        if column is not None:
            place.append(f'column "{self.headers[column]}"' if self.headers[column] else f"column {column + 1}")
        return ", ".join(place)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def require(self, holds: Any, values: Any, column: int, cause: str) -> None:
        """Refuse the first row where a condition does not hold."""
        if not np.all(holds):
            row = int(np.argmin(holds))
            raise self.error(f"{values[row]:g} {cause}", row, column)

    def rows_named(self, rows: Mask) -> str:
        """The table, and the first few of some rows."""
        found = np.flatnonzero(rows)
        shown = ", ".join(str(self.row_number(row)) for row in found[:10])
        return f"{self.name}, row{'s' * (len(found) > 1)} {shown}" + f" and {len(found) - 10:,} more" * (
            len(found) > 10
        )

    def refuse(self, wrong: Mask, column: int | None, cause: str) -> None:
        """Name all the rows that are wrong, and show the first one's cell."""
        if wrong.any():
            cell = "" if column is None else self.cell(int(wrong.argmax()), column)
            place = self.rows_named(wrong) + self.place(column=column).removeprefix(self.name)
            raise InputError(f'{place}: "{label_of(cell)[:40]}" {cause}' if cell else f"{place}: {cause}")

    def _cells(self, column: int) -> Cells:
        return self._columns[column][self._rows]

    def each(self, column: int, meaning: Callable[[Any], Any]) -> Cells:
        """The meaning of every cell, worked out once for each distinct one."""
        codes, distinct = pd.factorize(self._cells(column))
        return np.fromiter(map(meaning, [*distinct.tolist(), ""]), object)[codes]

    def cell(self, row: int, column: int) -> str:
        return "" if (cell := self._columns[column][self._rows[row]]) != cell else tidy(cell)

    def empty(self, column: int) -> Mask:
        cells = self._cells(column)
        if cells.dtype == float:
            return np.isnan(cells)
        return np.fromiter((not (type(cell) is str and cell[:1].isalnum()) and not tidy(cell) for cell in cells), bool)

    def is_remarks(self, column: int) -> bool:
        """Whether it holds nothing but words: no number, and no mark of a missing one."""
        return not any(readings(cell) or _MISSING.fullmatch(tidy(cell)) for cell in self._cells(column))

    def warn_unused(self, advice: str, words: bool = False) -> None:
        """Name the columns of numbers, or of `words` too, that were not handed out. The first may be an index."""
        unnamed = [j for j, header in enumerate(self.headers) if not header and any(self.headers[:j])]
        if unused := [
            j
            for j in sorted(self.other_columns() + unnamed)
            if not (self.empty(j).all() if words else self.is_remarks(j))
        ]:
            warn(f"{self.name}: left out {quoted(self.headers[j] or f'column {j + 1}' for j in unused)}; {advice}")

    def _parsed(self, column: int, quantity: Quantity) -> Array:
        cells = [cell if cell == cell else "" for cell in self._cells(column).tolist()]
        read = [
            {".": 0.0, ",": 0.0} if quantity in ("money", "count") and is_dash(cell) else readings(cell)
            for cell in cells
        ]
        shown = [next(iter(values)) for values in read if len(values) == 1]
        mark = self._notation.stated_mark or (max(".,", key=shown.count) if shown else self._notation.usual_mark)
        for row, (cell, values) in enumerate(zip(cells, read, strict=True)):
            if not values:
                cause = f'"{tidy(cell)[:40]}" is not a number' if tidy(cell) else "is empty or NaN; it needs a number"
                raise self.error(cause, row, column)
            if mark is None and len(set(values.values())) > 1:
                cause = f'"{tidy(cell)}" could be {values["."]:g} or {values[","]:g}; give decimal = "." or ","'
                raise self.error(cause, row, column)
            if mark and mark not in values:
                raise self.error(f'"{tidy(cell)}" does not fit the column\'s decimal mark, "{mark}"', row, column)
        return np.array([values[mark or "."] for values in read])

    def _plain(self, cells: Cells) -> Array | None:
        """The quick way, for a column of floats, or of plain text with a decimal point."""
        point = (self._notation.stated_mark or self._notation.usual_mark) == "."
        if cells.dtype != float and not set(map(type, cells)) <= ({str, int, float} if point else {int, float}):
            return None
        try:
            values = cells.astype(float)
        except (ValueError, OverflowError):
            return None
        return values if np.isfinite(values).all() else None

    def numbers(self, column: int, quantity: Quantity) -> Array:
        """The column's values. A lone dash is 0 in money or a count, and money has no % sign."""
        cells, units = self._cells(column), 1.0 if quantity in ("count", "plain") else self._notation.units
        if (values := self._plain(cells)) is None:
            values = self._parsed(column, quantity)
            if (percent := self.each(column, lambda cell: "%" in str(cell))).any():
                if quantity == "money":
                    raise self.error("is a percentage, but must be a sum of money", int(percent.argmax()), column)
                if units not in (None, 1, 0.01):
                    raise self.error("has % signs, which give its units already; leave out units", column=column)
                return np.where(percent.astype(bool), values, values * (units or 1))
        self.require(np.abs(values) <= MAX_MONEY, values, column, "is too large")
        stated = next((name for name, pattern in _STATED_UNITS.items() if pattern.search(self.headers[column])), None)
        if units is None and stated and (stated == "percent") == (quantity == "rate"):
            advice = f'give units = "{stated}" to scale them, or units = 1'
            warn(f"{self.place(column=column)}: the values were taken as they stand; {advice}")
        return values * (units or 1)

    def labels(self, column: int) -> Cells:
        labels = self.each(column, label_of)
        if (empty := labels == "").any():
            raise self.error("is empty", int(empty.argmax()), column)
        return labels

    def totals(self) -> Mask:
        """The rows that one of their first cells calls a total."""
        found = np.zeros(len(self), bool)
        for cells in (self._cells(j) for j in range(min(len(self.headers), 4))):
            if cells.dtype == object:
                found |= np.fromiter((type(cell) is str and bool(_TOTAL.match(cell)) for cell in cells), bool)
        return found

    def identifiers(self, column: int) -> Cells:
        """Labels that may be empty. It is quick where nearly all differ."""
        if (cells := self._cells(column)).dtype == float:
            return np.array([f"{cell:.17g}" if cell == cell else "" for cell in cells.tolist()], dtype=object)
        return np.array(
            [cell if type(cell) is str and cell.isalnum() else label_of(cell) for cell in cells], dtype=object
        )

    def bands(self, column: int, least: int, most: int) -> list[tuple[int, int]]:
        bands = self._times(column, band_of, "a whole number of years, or a band such as 25-29").tolist()
        self.refuse(
            np.array([low < least or high > most for low, high in bands]), column, f"is not from {least} to {most}"
        )
        return bands

    def _times(self, column: int, meaning: Callable[[Any], Any], what: str) -> Cells:
        header = self.headers[column]
        if re.fullmatch(SHORTER_STEP, bare(header)) or re.search(r"\b(month|week|day|quarter)s\b", header.casefold()):
            raise self.error("must count years", column=column)
        times = self.each(column, meaning)
        if (unknown := pd.isna(times)).any():
            row = int(unknown.argmax())
            cell = self.cell(row, column)
            advice = "; if the table ends above it, give last_row" if row >= max(len(self) - 5, 1) else ""
            raise self.error(f'"{cell[:40]}" is not {what}{advice}' if cell else f"is empty{advice}", row, column)
        return times

    def terms(self, column: int) -> Array:
        return self._times(column, term_of, "a term in years").astype(float)

    def years(self, column: int) -> Indices:
        years = self._times(column, year_of, "a whole year or a date").astype(np.intp)
        if (years == 2000).any() and (years[years != 2000] < 1000).any():  # "2.000" among "1.000" and "3.000"
            years[self.each(column, term_of) == 2] = 2
        if (years.min(), years.max()) == (2000, 2099) and "000" not in self.cell(int(years.argmin()), column):
            raise self.error("spans a century, so its years need four digits", column=column)
        return years

    def order_by_year(self, column: int) -> Indices:
        """The rows from the earliest year to the latest. Each year must stand once."""
        years = self.years(column)
        order = np.argsort(years, kind="stable")
        for before, row in pairwise(order):
            if years[row] == years[before]:
                raise self.error(f"year {years[row]} is in row {self.row_number(before)} too", row, column)
            if years[row] > years[before] + 1:
                cause = f"year {years[before] + 1} is missing: {years[before]} is followed by {years[row]}"
                raise self.error(cause, row, column)
        return order
