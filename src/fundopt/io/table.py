"""A table: its columns as numbers, years or labels, and each cell's place in the file for a message.

It keeps count of the rows and columns that are used, so that the others can be named when its caller is done.
"""

import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from copy import copy
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError
from fundopt.io.cells import (
    Abbreviated,
    Percentage,
    is_dash,
    is_error,
    is_percentage,
    is_same,
    is_value,
    label_of,
    readings,
    tidy,
    why_no_value,
    year_of,
)
from fundopt.io.grid import Grid
from fundopt.io.headers import Headers, bare
from fundopt.io.units import FACTORS, Quantity, unit_named
from fundopt.run_log import notify, warn
from fundopt.spec import MAX_MONEY

Cells = NDArray[Any]  # one column: of floats, where NaN is an empty cell, or of objects, where "" is

# The usual headers of a column of years, and of shorter steps.
YEAR = r"(projection|calendar|plan)?year(end(ing)?|to)?|yr|date|time|t|period"
SHORTER_STEP = r"(month|quarter|qtr|week|day)s?|[mq]"

_MOST_LISTED = 10


def listed_rows(numbers: Sequence[int] | Indices) -> str:
    """Return "row 3", or "rows 3, 5, 22 to 41", with a count of the rest if there are many."""
    ordered = np.unique(numbers)
    parts: list[str] = []
    rest = len(ordered)
    for run in np.split(ordered, np.flatnonzero(np.diff(ordered) != 1)[:_MOST_LISTED] + 1):
        if len(parts) < _MOST_LISTED:
            parts += [f"{run[0]} to {run[-1]}"] if len(run) >= 5 else map(str, run)
            rest -= len(run)
    return f"{'row' if len(ordered) == 1 else 'rows'} {', '.join(parts)}" + (f" and {rest:,} more" if rest else "")


class Table(Headers):
    """Some rows of a table. Columns are numbered from 0 here, and rows from 0 at the first row under the header.

    A row or column is accounted for once it has been read, or once the user has been told, or has asked, that it be
    left out. All the parts that `only` gives share that record.
    """

    def __init__(
        self, name: str, headers: Sequence[object], columns: Sequence[Cells], row_numbers: Indices, grid: Grid
    ) -> None:
        super().__init__(name, headers)
        self._columns, self._row_numbers, self.grid = columns, row_numbers, grid
        self._rows: Indices = np.arange(len(row_numbers))
        self._used_rows = np.zeros(len(row_numbers), bool)
        self._used_columns: set[int] = set()
        self._first_named: dict[Quantity, tuple[str, int]] = {}  # the units that a column read so far names, and it
        self.stated_mark: str | None = None  # the decimal mark, if the study gives it
        self.usual_mark: str | None = None  # or else the one that the table as a whole shows
        self.units: dict[int, float] = {}  # of each column for which the study states them
        self.personal = False  # whether it is about people, so that no warning may quote a cell
        self.header_is_personal = False  # whether the row that was taken as its header may be someone's
        self.titles: Sequence[Sequence[str]] = ()  # the rows above the header
        self.footnotes = ""
        self.chosen_by: Sequence[str] = ()  # the values of the key `where`
        self.unit_labels: Sequence[str] = ()  # the row of units under it

    def __len__(self) -> int:
        return len(self._rows)

    def only(self, rows: Indices | Mask | slice) -> Self:
        """These rows, in this order. Errors still give their numbers in the file."""
        part = copy(self)
        part._rows = self._rows[rows]
        return part

    def without(self, rows: Mask) -> Self:
        """The other rows. These are accounted for."""
        self.account_for_rows(rows)
        return self.only(~rows)

    def where(self, wanted: Mapping[str, Any]) -> Self:
        """The rows that have these values. Their columns have then served."""
        table = self
        for header, value in wanted.items():
            column, key = self.column(header, f"where.{header}"), f"where.{header}"
            self.account_for_columns([column])
            matches = table.holds(column, partial(is_same, value))
            if not matches.any():
                cause = f"no row has {json.dumps(str(value), ensure_ascii=False)}{table.where_advice([column])}"
                raise InputError(f"{self.place(column=column)}: {cause}", key)
            under_a_match = np.append(False, matches[:-1]) & ~matches & table.empty(column)
            table.refuse(under_a_match, column, "is empty, so it may belong with the row above; label every row", key)
            table = table.without(~matches)
        table.chosen_by = list(map(str, wanted.values()))
        return table

    def where_advice(self, columns: Iterable[int] | None = None) -> str:
        """The end of a message, if an unused column has the few values that would part the table into several."""
        for column in self.unused_columns() if columns is None else columns:
            labels = [] if self.personal else list(filter(None, dict.fromkeys(self.each(column, label_of))))
            if labels and (columns is not None or 1 < len(labels) <= len(self) / 2):
                header, last = (json.dumps(each, ensure_ascii=False) for each in (self.headers[column], labels[-1]))
                others = f", or with another of its {len(labels):,} values" if len(labels) > 1 else ""
                return f"; choose its rows, as with where = {{ {header} = {last} }}{others}"
        return ""

    def row_number(self, row: int) -> int:
        return int(self._row_numbers[self._rows[row]])

    def quoting(self, row: Sequence[object]) -> str:
        return "" if self.personal else f' ("{tidy(" ".join(map(str, row)))[:60]}")'

    def key_for(self, column: int) -> str:
        """What a study writes to name a column."""
        header = "" if self.header_is_personal else self.headers[column]
        return json.dumps(header, ensure_ascii=False) if header else str(column + 1)

    def column_named(self, column: int) -> str:
        return f"column {self.key_for(column)}"

    def heading(self, column: int) -> str:
        label = self.unit_labels[column] if column < len(self.unit_labels) else ""
        return f"{self.headers[column]} ({label})" if label else self.headers[column]

    @property
    def title(self) -> str:
        """The sheet's name, and all that stands above the header."""
        return " ".join(filter(None, [self.grid.sheet, *(cell for row in self.titles for cell in row)]))

    def place(self, row: int | None = None, column: int | None = None) -> str:
        place = [self.name] + ([] if row is None else [f"row {self.row_number(row)}"])
        return ", ".join(place if column is None else [*place, self.column_named(column)])

    def error(self, cause: str, row: int | None = None, column: int | None = None, key: str = "") -> InputError:
        return InputError(f"{self.place(row, column)}: {cause}", key)

    def require(self, holds: Any, values: Any, column: int, cause: str) -> None:
        if not np.all(holds):
            row = int(np.argmin(holds))
            raise self.error(f"{values[row]:g} {cause}", row, column)

    def rows_named(self, rows: Mask) -> str:
        return f"{self.name}, {self.listed(rows)}"

    def listed(self, rows: Mask) -> str:
        return listed_rows(self._row_numbers[self._rows[rows]])

    def refuse(self, wrong: Mask, column: int | None, cause: str, key: str = "") -> None:
        """Name all the rows that are wrong, and show the first one's cell. An error in that cell is the real cause."""
        if not wrong.any():
            return
        if column is None:
            raise InputError(f"{self.rows_named(wrong)}: {cause}", key)
        cell = self.cell(int(wrong.argmax()), column)
        if is_error(cell):
            cause = why_no_value(cell)
        elif cell:
            cause = f'"{label_of(cell)[:40]}" {cause}'
        raise InputError(f"{self.rows_named(wrong)}, {self.column_named(column)}: {cause}", key)

    def refuse_errors(self, column: int) -> None:
        if (cells := self.cells(column)).dtype == object:
            self.refuse(np.fromiter(map(is_error, cells), bool), column, "")

    def cells(self, column: int) -> Cells:
        return self._columns[column][self._rows]

    def each(self, column: int, meaning: Callable[[Any], Any]) -> Cells:
        """The meaning of every cell, worked out once for each distinct one."""
        codes, distinct = pd.factorize(self.cells(column))
        return np.fromiter(map(meaning, [*distinct.tolist(), ""]), object)[codes]

    def holds(self, column: int, test: Callable[[Any], object]) -> Mask:
        return self.each(column, test).astype(bool)

    def cell(self, row: int, column: int) -> str:
        cell = self._columns[column][self._rows[row]]
        is_nan = cell != cell
        return "" if is_nan else tidy(cell)

    def empty(self, column: int) -> Mask:
        cells = self.cells(column)
        if cells.dtype == float:
            return np.isnan(cells)
        return np.fromiter((type(cell) is str and not cell[-1:].isalnum() and not tidy(cell) for cell in cells), bool)

    def filled_columns(self) -> list[int]:
        return [column for column in range(len(self.headers)) if not self.empty(column).all()]

    def account_for_columns(self, columns: Iterable[int]) -> None:
        self._used_columns.update(columns)

    def account_for_rows(self, rows: Mask | slice = slice(None)) -> None:
        self._used_rows[self._rows[rows]] = True

    def mark_read(self, column: int) -> None:
        """Record that a column's values in these rows were used. `numbers` does so itself, and `each` does not."""
        if column not in self._used_columns and column in self.grid.hidden_columns:
            notify(f"{self.name}: read {self.key_for(column)}, which the sheet hides")
        self.account_for_columns([column])
        self.account_for_rows()

    def is_remarks(self, column: int) -> bool:
        return not any(
            is_value(cell) or tidy(cell).casefold() in ("nan", "na", "n/a", "null") for cell in self.cells(column)
        )

    def is_index(self, column: int) -> bool:
        """Whether a first column only counts the rows, as the unnamed index that pandas and R write does."""
        if any(self.headers[:column]) or self.headers[column] not in ("", "Unnamed: 0"):
            return False
        counts = np.sort(self.each(column, lambda cell: readings(cell).get(".", np.nan)).astype(float))
        return counts[0] in (0, 1) and bool((np.diff(counts) == 1).all())

    def percentages(self, column: int) -> Mask:
        cells = self.cells(column)
        return np.zeros(len(cells), bool) if cells.dtype == float else np.fromiter(map(is_percentage, cells), bool)

    def is_unscaled(self, column: int) -> bool:
        return self.units.get(column, 1) == 1 and not self.percentages(column).any()

    def percent_advice(self, column: int) -> str:
        if self.is_unscaled(column):
            return 'write 0.05 for 5%, or give units = "percent"'
        if self.percentages(column).any():
            return "a cell with a % sign is taken as it shows, so 5% must show as 5%"
        return f"that is after units multiplied it by {self.units[column]:g}"

    def _parsed(self, column: int, quantity: Quantity) -> Array:
        self.refuse_errors(column)
        cells = [cell if cell == cell else "" for cell in self.cells(column).tolist()]
        read = [readings(0 if quantity in ("money", "count") and is_dash(cell) else cell) for cell in cells]
        shown = [next(iter(values)) for values in read if len(values) == 1]
        mark = self.stated_mark or (max(".,", key=shown.count) if shown else self.usual_mark)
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
        # Python would read 20_29 as 2029.
        if str in kinds and ((self.stated_mark or self.usual_mark) != "." or "_" in "".join(map(str, cells))):
            return None
        try:
            values = cells.astype(float)
        except (ValueError, OverflowError):
            return None
        return values if np.isfinite(values).all() else None

    def _require_units(self, column: int, quantity: Quantity, units: float | None, values: Array) -> None:
        """A header such as "rate (%)" stands over 5 as often as over 0.05, so the study must say which it is."""
        own = unit_named(self.heading(column), quantity, is_header=True)
        named = own or unit_named(f"{self.title} {self.footnotes}", quantity)
        if named is None or not values.any():
            return
        says = f"its {'header' if own else 'title or note'} says {named}"
        if units is None:
            example = 1.0 if self.personal else values[values != 0][0]
            meant = example * FACTORS[named]
            shown = f"{100 * meant:g}%" if quantity == "rate" else f"{meant:,.0f}"
            cure = f'if {example:,.10g} means {shown}, give units = "{named}"; to take it as it stands, give units = 1'
            raise self.error(f"{says}; {cure}", column=column, key="units")
        theirs, other = self._first_named.setdefault(quantity, (named, column))
        if theirs != named and len(set(self.units.values())) == 1:
            cure = f'give units = {{ {self.key_for(other)} = "{theirs}", {self.key_for(column)} = "{named}" }}'
            raise self.error(f"is in other units than {self.column_named(other)}; {cure}", column=column, key="units")
        if units not in (1, FACTORS[named]):
            warn(f"{self.place(column=column)}: {says}, but units multiplied the values by {units:,.10g}")

    def numbers(self, column: int, quantity: Quantity, own_units: float = 1.0) -> Array:
        """The column's values, in its units times `own_units`. A dash is 0 in money or a count. No units scale 5%."""
        self.mark_read(column)
        units = self.units.get(column) if own_units == 1 else self.units.get(column, 1) * own_units
        units = 1.0 if quantity in ("count", "plain") else units
        cells = self.cells(column)
        kinds: set[type] = {float} if cells.dtype == float else set(map(type, cells))
        values = self._plain(cells, kinds)
        percent = self.percentages(column) if values is None or Percentage in kinds else np.zeros(len(cells), bool)
        values = self._parsed(column, quantity) if values is None else values
        self.require(np.abs(values) <= MAX_MONEY, values, column, "is too large")
        if Abbreviated in kinds and quantity == "money" and units not in (None, 1):
            cause = "its format shows the values shortened, but units multiplied the full ones"
            warn(f"{self.place(column=column)}: {cause}; if those are right as they are, leave out units")
        if not percent.any():
            if Abbreviated not in kinds:
                self._require_units(column, quantity, units, values)
            return values * (units or 1)
        if quantity == "money":
            raise self.error("is a percentage, but must be a sum of money", int(percent.argmax()), column)
        if units not in (None, 1, 0.01):
            raise self.error("has % signs, which give its units already; leave out units", column=column)
        if units == 0.01 and (plain := ~percent & (values != 0)).any():
            cause = "have no % sign, unlike the others, so units divided these alone by 100"
            warn(f"{self.rows_named(plain)}, {self.column_named(column)}: {cause}")
        return np.where(percent, values, values * (units or 1))

    def numbers_or(self, blank: float, column: int | None, quantity: Quantity, rows: Mask | None = None) -> Array:
        """The numbers in some rows, by default all that are not empty, and `blank` in the others."""
        values = np.full(len(self), blank)
        if column is not None:
            rows = ~self.empty(column) if rows is None else rows
            if rows.any():
                values[rows] = self.only(rows).numbers(column, quantity)
        return values

    def labels(self, column: int) -> Cells:
        labels = self.read_as(column, label_of, "is empty")
        if not all(distinct := set(labels)) or any(map(is_error, distinct)):
            self.refuse_errors(column)
            raise self.error("is empty", int((labels == "").argmax()), column)
        return labels

    def identifiers(self, column: int) -> Cells:
        """Labels that may be empty. It is quick where nearly all differ."""
        self.account_for_columns([column])
        self.refuse_errors(column)
        if (cells := self.cells(column)).dtype == float:
            return np.array([f"{cell:.17g}" if cell == cell else "" for cell in cells.tolist()], dtype=object)
        return np.array(
            [cell if type(cell) is str and cell.isalnum() else label_of(cell) for cell in cells], dtype=object
        )

    def read_as(self, column: int, meaning: Callable[[Any], Any], why_not: str) -> Cells:
        """The meaning of every cell. One that has none is refused."""
        self.account_for_columns([column])
        meanings = self.each(column, meaning)
        if (unknown := pd.isna(meanings)).any():
            self.refuse_errors(column)
            row = int(unknown.argmax())
            cause = f'"{self.cell(row, column)[:40]}" {why_not}' if self.cell(row, column) else "is empty"
            if row and unknown[row:].all() and row >= len(self) - 5:
                cause += f"; if it is no part of the table, give last_row = {self.row_number(row - 1)}"
            raise self.error(cause, row, column)
        return meanings

    def require_years(self, column: int) -> None:
        header = self.headers[column]
        if re.fullmatch(SHORTER_STEP, bare(header)) or re.search(r"(month|week|day|quarter)s\b", header.casefold()):
            raise self.error("must count years", column=column)

    def years(self, column: int) -> Indices:
        self.require_years(column)
        years = self.read_as(column, year_of, "is not a whole year or a date").astype(np.intp)
        if (years == 2000).any() and (years[years != 2000] < 1000).any():  # "2.000" among "1.000" and "3.000"
            years[self.holds(column, lambda cell: 2 in readings(cell).values())] = 2
        if (years.min(), years.max()) == (2000, 2099) and "000" not in self.cell(int(years.argmin()), column):
            raise self.error("spans a century, so its years need four digits", column=column)
        return years

    def by_year(self, column: int) -> Self:
        """The rows in the order of their years, which must have no gap or repeat."""
        years = self.years(column)
        order = np.argsort(years, kind="stable")
        for before, row in pairwise(order):
            if years[row] == years[before]:
                cause = f"year {years[row]} is in row {self.row_number(before)} too{self.where_advice()}"
                raise self.error(cause, row, column)
            if years[row] > years[before] + 1:
                cause = f"year {years[before] + 1} is missing: {years[before]} is followed by {years[row]}"
                raise self.error(cause, row, column)
        return self.only(order)

    def unused_columns(self, but: Collection[int] = ()) -> list[int]:
        spare = (j for j in range(len(self.headers)) if j not in self._used_columns and j not in but)
        return [column for column in spare if not self.empty(column).all() and not self.is_index(column)]

    def name_unused(self, advice: str, words: bool) -> None:
        """Tell of the rows and columns of numbers that are not accounted for, and with `words` of other columns too."""
        if unused := [column for column in self.unused_columns() if words or not self.is_remarks(column)]:
            names = [self.key_for(j) if self.key_for(j)[0] == '"' else f'"column {j + 1}"' for j in unused]
            more = f" and {len(names) - 12} more" if len(names) > 12 else ""
            notify(f"{self.name}: left out {', '.join(names[:12])}{more}{advice}")
        rest, columns = self.only(~self._used_rows[self._rows]), range(len(self.headers))
        if len(rest) and (numbered := np.any([rest.holds(column, is_value) for column in columns], axis=0)).any():
            first = self.quoting([rest.cell(int(numbered.argmax()), column) for column in columns])
            notify(f"{self.name}: left out {rest.listed(numbered)}, which the study does not use{first}")
