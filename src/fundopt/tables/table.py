"""A table: its columns as numbers, years or labels, and each cell's place in the file for a message.

It keeps count of the rows and columns that are used, so that the others can be named when its caller is done.
"""

import re
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, quoted
from fundopt.run_log import notify, warn
from fundopt.spec import MAX_MONEY
from fundopt.tables.cells import (
    Abbreviated,
    Band,
    Percentage,
    band_of,
    is_dash,
    is_error,
    is_percentage,
    is_value,
    label_of,
    readings,
    settled,
    term_of,
    tidy,
    why_no_band,
    why_no_value,
    year_of,
)
from fundopt.tables.headers import Headers, Quantity, bare, doubt_about_units

Cells = NDArray[Any]  # one column: of floats, where NaN is an empty cell, or of objects, where "" is

_MOST_LISTED = 10
_SHORTEST_RUN = 5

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


def listed_rows(numbers: Sequence[int] | Indices) -> str:
    """Return "row 3", or "rows 3, 5, 22 to 41", with a count of the rest if there are many."""
    ordered = np.unique(numbers)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) != 1)[:_MOST_LISTED] + 1)
    parts: list[str] = []
    listed = 0
    for run in runs:
        if len(parts) < _MOST_LISTED:
            parts += [f"{run[0]} to {run[-1]}"] if len(run) >= _SHORTEST_RUN else map(str, run)
            listed += len(run)
    noun = "row" if len(ordered) == 1 else "rows"
    rest = f" and {len(ordered) - listed:,} more" if listed < len(ordered) else ""
    return f"{noun} {', '.join(parts)}{rest}"


@dataclass
class Usage:
    """Which rows and columns of a table were used. All the parts that `Table.only` gives share one.

    A row or column is accounted for once its values have been read, or once the user has been told, or has asked,
    that it be left out.
    """

    rows: Mask
    columns: set[int] = field(default_factory=set)
    read_columns: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)  # whether the sheet holds what was meant
    notices: list[str] = field(default_factory=list)  # about the layout, given before any value is read
    left_out: dict[str, Sequence[object]] = field(default_factory=dict)  # notices of rows, each with the first of them


class Notation(NamedTuple):
    stated_mark: str | None  # the decimal mark, if the study gives it
    usual_mark: str | None  # or else the one that the table as a whole shows
    units: float | None


class Table(Headers):
    """Some rows of a table. Columns are numbered from 0 here, and rows from 0 at the first row under the header."""

    def __init__(
        self, name: str, headers: Sequence[object], columns: Sequence[Cells], row_numbers: Indices, notation: Notation
    ) -> None:
        super().__init__(name, headers)
        self._columns, self._row_numbers, self._notation = columns, row_numbers, notation
        self._rows: Indices = np.arange(len(row_numbers))
        self.usage = Usage(np.zeros(len(row_numbers), bool))
        self.personal = False  # whether it is about people, so that no warning may quote a cell
        self.header_is_personal = False  # whether the row that was taken as its header may be someone's
        self.sheet = ""  # its name, in a workbook
        self.titles: Sequence[Sequence[str]] = ()  # the rows above the header
        self.unit_labels: Sequence[str] = ()  # the row of units under it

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

    def quoting(self, row: Sequence[object]) -> str:
        return "" if self.personal else f' ("{tidy(" ".join(map(str, row)))[:60]}")'

    def _shown_header(self, column: int) -> str:
        return "" if self.header_is_personal else self.headers[column]

    def column_named(self, column: int) -> str:
        return f'column "{self.headers[column]}"' if self._shown_header(column) else f"column {column + 1}"

    def heading(self, column: int) -> str:
        label = self.unit_labels[column] if column < len(self.unit_labels) else ""
        return f"{self.headers[column]} ({label})" if label else self.headers[column]

    def place(self, row: int | None = None, column: int | None = None) -> str:
        place = [self.name] + ([] if row is None else [f"row {self.row_number(row)}"])
        if column is not None:
            place.append(self.column_named(column))
        return ", ".join(place)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}")

    def require(self, holds: Any, values: Any, column: int, cause: str) -> None:
        if not np.all(holds):
            row = int(np.argmin(holds))
            raise self.error(f"{values[row]:g} {cause}", row, column)

    def rows_named(self, rows: Mask) -> str:
        return f"{self.name}, {self.listed(rows)}"

    def listed(self, rows: Mask) -> str:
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

    def refuse_errors(self, column: int) -> None:
        cells = self._cells(column)
        if cells.dtype == object:
            self.refuse(np.fromiter(map(is_error, cells), bool), column, "")

    def _cells(self, column: int) -> Cells:
        return self._columns[column][self._rows]

    def each(self, column: int, meaning: Callable[[Any], Any]) -> Cells:
        """The meaning of every cell, worked out once for each distinct one."""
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

    def filled_columns(self) -> list[int]:
        return [column for column in range(len(self.headers)) if not self.empty(column).all()]

    def account_for_column(self, column: int) -> None:
        self.usage.columns.add(column)

    def account_for_rows(self, rows: Mask) -> None:
        self.usage.rows[self._rows[rows]] = True

    def mark_read(self, column: int) -> None:
        """Record that a column's values in these rows were used. `numbers` does so itself, and `each` does not."""
        self.usage.read_columns.add(column)
        self.usage.rows[self._rows] = True

    def is_remarks(self, column: int) -> bool:
        return not any(readings(cell) or _MISSING.fullmatch(tidy(cell)) for cell in self._cells(column))

    def is_total(self, column: int) -> bool:
        return bool(_TOTAL_COLUMN.search(self.headers[column])) or self.is_index(column)

    def is_index(self, column: int) -> bool:
        """Whether a first column only counts the rows, as the unnamed index that pandas and R write does."""
        if any(self.headers[:column]) or self.headers[column] not in ("", "Unnamed: 0"):
            return False
        counts = np.sort(self.each(column, lambda cell: readings(cell).get(".", np.nan)).astype(float))
        return counts[0] in (0, 1) and bool((np.diff(counts) == 1).all())

    def percentages(self, column: int) -> Mask:
        cells = self._cells(column)
        if cells.dtype == float:
            return np.zeros(len(cells), bool)
        return np.fromiter(map(is_percentage, cells), bool)

    def is_unscaled(self, column: int) -> bool:
        return not self.percentages(column).any() and self._notation.units in (None, 1)

    def percent_advice(self, column: int) -> str:
        if self.is_unscaled(column):
            return 'write 0.05 for 5%, or give units = "percent"'
        if self.percentages(column).any():
            return "a cell with a % sign is taken as it shows, so 5% must show as 5%"
        return f"that is after units multiplied it by {self._notation.units:g}"

    def _parsed(self, column: int, quantity: Quantity) -> Array:
        cells = [cell if cell == cell else "" for cell in self._cells(column).tolist()]
        dash_is_zero = quantity in ("money", "count")
        read = [readings(0 if dash_is_zero and is_dash(cell) else cell) for cell in cells]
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
        self.usage.read_columns.add(column)
        labels = self.each(column, label_of)
        if any(map(is_error, set(labels))):
            self.refuse_errors(column)
        if (empty := labels == "").any():
            raise self.error("is empty", int(empty.argmax()), column)
        return labels

    def totals(self) -> Mask:
        found = np.zeros(len(self), bool)
        for cells in (self._cells(j) for j in range(min(len(self.headers), 4))):
            if cells.dtype == object:
                found |= np.fromiter((type(cell) is str and bool(_TOTAL.match(cell)) for cell in cells), bool)
        return found

    def identifiers(self, column: int) -> Cells:
        """Labels that may be empty. It is quick where nearly all differ."""
        self.usage.read_columns.add(column)
        self.refuse_errors(column)
        if (cells := self._cells(column)).dtype == float:
            return np.array([f"{cell:.17g}" if cell == cell else "" for cell in cells.tolist()], dtype=object)
        labels = [cell if type(cell) is str and cell.isalnum() else label_of(cell) for cell in cells]
        return np.array(labels, dtype=object)

    def bands(self, column: int, least: int, most: int) -> list[Band]:
        stated = self._times(column, band_of, why_no_band).tolist()
        distinct = set(stated)
        bands = [settled(band, distinct) for band in stated]
        outside = np.array([band.low < least or band.high > most for band in bands])
        self.refuse(outside, column, f"is not from {least} to {most}")
        return bands

    def _times(self, column: int, meaning: Callable[[Any], Any], why_not: Callable[[str], str]) -> Cells:
        self.usage.read_columns.add(column)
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
        years = self.years(column)
        order = np.argsort(years, kind="stable")
        for before, row in pairwise(order):
            if years[row] == years[before]:
                raise self.error(f"year {years[row]} is in row {self.row_number(before)} too", row, column)
            if years[row] > years[before] + 1:
                cause = f"year {years[before] + 1} is missing: {years[before]} is followed by {years[row]}"
                raise self.error(cause, row, column)
        return order

    def name_unused(self, advice: str, words: bool) -> None:
        """Warn of the rows and columns of numbers that are not accounted for, and of hidden columns that were read.

        With `words`, so too of columns that hold no number.
        """

        def names(columns: list[int]) -> str:
            return quoted(self._shown_header(column) or f"column {column + 1}" for column in columns)

        unused = []
        for column in range(len(self.headers)):
            if column in self.usage.columns or column in self.usage.read_columns or self.empty(column).all():
                continue
            if (words or not self.is_remarks(column)) and not self.is_index(column):
                unused.append(column)
        if unused:
            ending = f"; {advice}" if advice else ", which the study does not use"
            notify(f"{self.name}: left out {names(unused)}{ending}")
        self._name_unused_rows()
        hidden = sorted(self.usage.hidden_columns & self.usage.read_columns)
        if hidden:
            notify(f"{self.name}: read {names(hidden)}, which the sheet hides")

    def _name_unused_rows(self) -> None:
        rest = self.only(np.flatnonzero(~self.usage.rows[self._rows]))
        with_numbers = np.zeros(len(rest), bool)
        for column in range(len(self.headers)):
            if with_numbers.all():
                break
            with_numbers |= rest.each(column, is_value).astype(bool)
        if with_numbers.any():
            first = self.quoting([rest.cell(int(with_numbers.argmax()), column) for column in range(len(self.headers))])
            notify(f"{self.name}: left out {rest.listed(with_numbers)}, which the study does not use{first}")
