"""A table's columns as numbers, years or labels."""

import re
from collections.abc import Callable, Sequence
from copy import copy
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fundopt.arrays import Array, Indices, Mask
from fundopt.run_log import warn
from fundopt.spec import MAX_MONEY
from fundopt.tables.bands import Band, band_of, settled, why_no_band
from fundopt.tables.cells import (
    Abbreviated,
    Percentage,
    is_dash,
    is_error,
    is_percentage,
    label_of,
    readings,
    term_of,
    tidy,
    year_of,
)
from fundopt.tables.headers import bare
from fundopt.tables.units import Quantity, doubt_about_units
from fundopt.tables.view import Cells, TableView

# The usual headers of a column of years, and of shorter steps.
YEAR = r"(projection|calendar|plan)?year(end(ing)?|to)?|yr|date|time|t|period"
SHORTER_STEP = r"(month|quarter|qtr|week|day)s?|[mq]"

_TOTAL = re.compile(
    r"\s*((sub|grand)[ -]?)?totals?\b|\s*(sum|average|mean|all members):?\s*$|.*\s(sub)?total:?\s*$", re.I
)
_TOTAL_COLUMN = re.compile(
    r"total|average|avg|(?<![a-z])(overall|sum|mean)(?![a-z])"
    r"|(?<![a-z])all([ _](ages?|years?|of|service|durations?|bands|groups|members|actives?|lives))*\W*$",
    re.IGNORECASE,
)
_MISSING = re.compile(r"nan|n/?a|null|#.*|Err:\d+", re.IGNORECASE)


class Notation(NamedTuple):
    """How a table writes its numbers."""

    stated_mark: str | None  # the decimal mark, if the study gives it
    usual_mark: str | None  # or else the one that the table as a whole shows
    units: float | None


class Table(TableView):
    """A table whose columns can be read as what they mean."""

    def __init__(
        self, name: str, headers: Sequence[object], columns: Sequence[Cells], row_numbers: Indices, notation: Notation
    ) -> None:
        super().__init__(name, headers, columns, row_numbers)
        self._notation = notation
        self.sheet = ""  # its name, in a workbook
        self.titles: Sequence[Sequence[str]] = ()  # the rows above the header
        self.unit_labels: Sequence[str] = ()  # the row of units under it

    def scaled(self, factor: float) -> Self:
        """The same table with `factor` on top of its units, so that cells with a % sign are still not scaled."""
        part = copy(self)
        if factor != 1:
            part._notation = self._notation._replace(units=(self._notation.units or 1) * factor)
        return part

    def heading(self, column: int) -> str:
        """Return a column's header, followed by whatever the row of units says of it."""
        label = self.unit_labels[column] if column < len(self.unit_labels) else ""
        return f"{self.headers[column]} ({label})" if label else self.headers[column]

    def is_remarks(self, column: int) -> bool:
        """Whether it holds nothing but words: no number, and no mark of a missing one."""
        return not any(readings(cell) or _MISSING.fullmatch(tidy(cell)) for cell in self._cells(column))

    def is_total(self, column: int) -> bool:
        """Return whether a column of a grid sums up the others, or only counts the rows."""
        return bool(_TOTAL_COLUMN.search(self.headers[column])) or self.is_index(column)

    def is_index(self, column: int) -> bool:
        """Return whether a first column only counts the rows, as the unnamed index that pandas and R write does."""
        if any(self.headers[:column]) or self.headers[column] not in ("", "Unnamed: 0"):
            return False
        counts = np.sort(self.each(column, lambda cell: readings(cell).get(".", np.nan)).astype(float))
        return counts[0] in (0, 1) and bool((np.diff(counts) == 1).all())

    def percentages(self, column: int) -> Mask:
        """Return which cells have a % sign, typed or by their format, and so are never scaled."""
        cells = self._cells(column)
        if cells.dtype == float:
            return np.zeros(len(cells), bool)
        return np.fromiter(map(is_percentage, cells), bool)

    def is_unscaled(self, column: int) -> bool:
        """Return whether neither a % sign nor the key `units` has scaled a column, so that `units` could mend it."""
        return not self.percentages(column).any() and self._notation.units in (None, 1)

    def percent_advice(self, column: int) -> str:
        """Return the end of a message about a rate that is far too large. It names no key that would not help."""
        if self.is_unscaled(column):
            return 'write 0.05 for 5%, or give units = "percent"'
        if self.percentages(column).any():
            return "a cell with a % sign is taken as it shows, so 5% must show as 5%"
        return f"that is after units multiplied it by {self._notation.units:g}"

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

    def _plain(self, cells: Cells, kinds: set[type]) -> Array | None:
        """The quick way, for a column of numbers, or of plain text with a decimal point."""
        if not kinds <= {str, int, float, Percentage, Abbreviated}:
            return None
        if str in kinds:
            point = (self._notation.stated_mark or self._notation.usual_mark) == "."
            if not point or "_" in "".join(map(str, cells)):  # Python would read 20_29 as 2029
                return None
        try:
            values = cells.astype(float)
        except (ValueError, OverflowError):
            return None
        return values if np.isfinite(values).all() else None

    def _warn_of_units(self, column: int, quantity: Quantity, values: Array, abbreviated: bool) -> None:
        units = self._notation.units
        if not abbreviated:
            example = 1.0 if self.personal else next((value for value in values if value), 1.0)
            doubt = doubt_about_units(self.heading(column), quantity, units, example)
            if doubt is not None:
                warn(f"{self.place(column=column)}: {doubt}")
        elif quantity == "money" and units not in (None, 1):
            cause = "its format shows the values shortened, but units multiplied the full ones"
            if not self.personal:
                cause += f", such as {values[0]:,.0f}"
            warn(f"{self.place(column=column)}: {cause}; if those are right as they are, leave out units")

    def numbers(self, column: int, quantity: Quantity) -> Array:
        """The column's values. A lone dash is 0 in money or a count, and money has no % sign."""
        self.mark_read(column)
        cells, units = self._cells(column), 1.0 if quantity in ("count", "plain") else self._notation.units
        kinds: set[type] = {float} if cells.dtype == float else set(map(type, cells))
        values = self._plain(cells, kinds)
        percent = np.zeros(len(cells), bool)
        if values is None or Percentage in kinds:
            percent = self.percentages(column)
        if values is None:
            self.refuse_errors(column)
            values = self._parsed(column, quantity)
        self.require(np.abs(values) <= MAX_MONEY, values, column, "is too large")
        if not percent.any():
            if len(values):
                self._warn_of_units(column, quantity, values, Abbreviated in kinds)
            return values * (units or 1)
        if quantity == "money":
            raise self.error("is a percentage, but must be a sum of money", int(percent.argmax()), column)
        if units not in (None, 1, 0.01):
            raise self.error("has % signs, which give its units already; leave out units", column=column)
        bare_numbers = ~percent & (values != 0)
        if units == 0.01 and bare_numbers.any():
            cause = "have no % sign, unlike the others, so units divided these alone by 100"
            warn(f"{self.rows_named(bare_numbers)}, {self.column_named(column)}: {cause}")
        return np.where(percent, values, values * (units or 1))

    def labels(self, column: int) -> Cells:
        self.ledger.read_columns.add(column)
        labels = self.each(column, label_of)
        if any(map(is_error, set(labels))):
            self.refuse_errors(column)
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
        self.ledger.read_columns.add(column)
        self.refuse_errors(column)
        if (cells := self._cells(column)).dtype == float:
            return np.array([f"{cell:.17g}" if cell == cell else "" for cell in cells.tolist()], dtype=object)
        return np.array(
            [cell if type(cell) is str and cell.isalnum() else label_of(cell) for cell in cells], dtype=object
        )

    def bands(self, column: int, least: int, most: int) -> list[Band]:
        """Return each row's band, with loose ends settled by the other rows'."""
        stated = self._times(column, band_of, why_no_band).tolist()
        distinct = set(stated)
        bands = [settled(band, distinct) for band in stated]
        outside = np.array([band.low < least or band.high > most for band in bands])
        self.refuse(outside, column, f"is not from {least} to {most}")
        return bands

    def _times(self, column: int, meaning: Callable[[Any], Any], why_not: Callable[[str], str]) -> Cells:
        self.ledger.read_columns.add(column)
        header = self.headers[column]
        if re.fullmatch(SHORTER_STEP, bare(header)) or re.search(r"\b(month|week|day|quarter)s\b", header.casefold()):
            raise self.error("must count years", column=column)
        times = self.each(column, meaning)
        if (unknown := pd.isna(times)).any():
            self.refuse_errors(column)
            row = int(unknown.argmax())
            cell = self.cell(row, column)
            advice = ""
            if row and unknown[row:].all() and row >= len(self) - 5:
                advice = f"; if it is no part of the table, give last_row = {self.row_number(row - 1)}"
            cause = f'"{cell[:40]}" {why_not(cell)}' if cell else "is empty"
            raise self.error(cause + advice, row, column)
        return times

    def terms(self, column: int) -> Array:
        return self._times(column, term_of, lambda _: "is not a term in years").astype(float)

    def years(self, column: int) -> Indices:
        years = self._times(column, year_of, lambda _: "is not a whole year or a date").astype(np.intp)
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
