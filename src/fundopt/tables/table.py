"""A table's columns, found by name and read as numbers, years or labels."""

import re
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fundopt.arrays import Array, Indices
from fundopt.errors import InputError, quoted, suggestion
from fundopt.journal import warn
from fundopt.spec import MAX_MONEY
from fundopt.tables.cells import is_dash, marks_shown, readings, tidy, year_of
from fundopt.tables.grid import Grid
from fundopt.tables.layout import Layout

_MISSING = re.compile(r"nan|n/?a|null|#.*", re.IGNORECASE)

Column = str | int  # a header, a part of one, or a position from 1


def folded(name: str) -> str:
    """A header without its case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_-]+", "", tidy(name).casefold())


def _listed(places: list[int]) -> str:
    shown = ", ".join(str(place + 1) for place in places[:8]) + (", ..." if len(places) > 8 else "")
    return f"row {shown}" if len(places) == 1 else f"rows {shown}"


class Table:
    """Columns are numbered from 0 here, and rows from 0 at the first row under the header."""

    def __init__(self, name: str, grid: Grid, layout: Layout, decimal: str | None, units: float) -> None:
        self.name, self._decimal, self._units = name, decimal, units
        self._separator = grid.separator
        self._rows = [grid.rows[k] for k in layout.body]
        self._row_numbers = [k + bool(grid.separator or grid.sheet) for k in layout.body]
        self.headers = [tidy(cell) for cell in grid.rows[layout.header]]
        self._taken: dict[int, str] = {}
        width = len(self.headers)
        for k, row in enumerate(self._rows):
            if len(row) > width and any(map(tidy, row[width:])):
                cause = f'has {len(row)} cells, but the header has {width}; is a "{grid.separator}" inside a value?'
                raise self.error(cause, k)
        left_out = {"above the header": layout.titles, "as units": layout.units, "below the table": layout.notes}
        for where, places in left_out.items():
            if places:
                first = tidy(" ".join(map(str, grid.rows[places[0]])))[:60]
                warn(f'{name}: left out {_listed(places)} {where} ("{first}")')

    def __len__(self) -> int:
        return len(self._rows)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        place = [self.name] + ([] if row is None else [f"row {self._row_numbers[row]}"])
        if column is not None:
            place.append(f'column "{self.headers[column]}"' if self.headers[column] else f"column {column + 1}")
        return InputError(f"{', '.join(place)}: {cause}")

    def row_number(self, row: int) -> int:
        return self._row_numbers[row]

    def matches(self, name: str) -> list[int]:
        """The columns with this header, or else those with it as a part of theirs."""
        tests = (tidy(name).__eq__, lambda h: folded(name) == folded(h), lambda h: folded(name) in folded(h))
        return next(filter(None, ([j for j, h in enumerate(self.headers) if h and test(h)] for test in tests)), [])

    def column(self, wanted: Column, key: str) -> int:
        """The column that the study's `key` asks for. No column serves twice."""
        if isinstance(wanted, int):
            if wanted > len(self.headers):
                raise self.error(f"has {len(self.headers)} columns, so there is no column {wanted}").under(key)
            found = [wanted - 1]
        elif not (found := self.matches(wanted)):
            offer = suggestion(wanted, filter(None, self.headers))
            raise self.error(f'no column is headed "{wanted}"; {offer}').under(key)
        if len(found) > 1:
            both = f"{quoted(self.headers[j] for j in found)} (columns {', '.join(str(j + 1) for j in found)})"
            raise self.error(f'"{wanted}" could be any of {both}; give a fuller header or a position').under(key)
        if self._taken.setdefault(found[0], key) != key:
            raise self.error(f"is already used for {self._taken[found[0]]}", column=found[0]).under(key)
        return found[0]

    def other_columns(self) -> list[int]:
        """Those with a header that `column` has not handed out."""
        return [j for j, header in enumerate(self.headers) if header and j not in self._taken]

    def is_remarks(self, column: int) -> bool:
        """Whether it holds nothing but words: no number, and no mark of a missing one."""
        return not any(readings(cell) or _MISSING.fullmatch(tidy(cell)) for cell in self._cells(column))

    def _cells(self, column: int) -> list[Any]:
        return [row[column] if column < len(row) else "" for row in self._rows]

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark that the table as a whole shows."""
        shown = marks_shown(cell for row in self._rows[:2000] for cell in row)
        return shown.pop() if len(shown) == 1 else "." if self._separator == "," and not shown else None

    def _parsed(self, column: int, cells: list[Any]) -> Array:
        read = [{".": 0.0, ",": 0.0} if is_dash(cell) else readings(cell) for cell in cells]
        shown = [next(iter(values)) for values in read if len(values) == 1]
        mark = self._decimal or (max(".,", key=shown.count) if shown else self._mark)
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

    def _plain(self, cells: list[Any]) -> Array | None:
        """The quick way, for a column of plain numbers with a decimal point."""
        if (self._decimal or self._mark) != "." or not set(map(type, cells)) <= {str, int, float}:
            return None
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def numbers(self, column: int, scaled: bool = True) -> Array:
        """The column's values, times the table's `units` if they are `scaled`."""
        cells = self._cells(column)
        if (values := self._plain(cells)) is None:
            values = self._parsed(column, cells)
            if scaled and self._units != 1 and any("%" in str(cell) for cell in cells):
                raise self.error("has % signs, which give its units already; leave out units", column=column)
        self.require(np.abs(values) <= MAX_MONEY, values, column, "is too large")
        return values * self._units if scaled else values

    def require(self, holds: Any, values: Any, column: int, cause: str) -> None:
        """Refuse the first row where a condition does not hold."""
        if not np.all(holds):
            row = int(np.argmin(holds))
            raise self.error(f"{values[row]:g} {cause}", row, column)

    def labels(self, column: int) -> list[str]:
        """The column as text. A number has one spelling, so 1 and 1.0 are the same label."""
        cells = self._cells(column)
        labels = {cell: re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", tidy(cell)) for cell in set(cells)}
        listed = [labels[cell] for cell in cells]
        if "" in labels.values():
            raise self.error("is empty", listed.index(""), column)
        return listed

    def years(self, column: int) -> Indices:
        cells = self._cells(column)
        years = {cell: year_of(cell) for cell in set(cells)}
        listed = [years[cell] for cell in cells]
        if None in years.values():
            cell = tidy(cells[row := listed.index(None)])
            cause = f'"{cell[:40]}" is not a whole year, or a date with a year of four digits' if cell else "is empty"
            raise self.error(cause, row, column)
        return np.array(listed, dtype=np.intp)

    def order_by_year(self, column: int, gaps: bool = False) -> Indices:
        """The rows from the earliest year to the latest. Each year must stand once."""
        years = self.years(column)
        order = np.argsort(years, kind="stable")
        for before, row in pairwise(order):
            if years[row] == years[before]:
                raise self.error(f"year {years[row]} is in row {self.row_number(before)} too", row, column)
            if years[row] > years[before] + 1 and not gaps:
                cause = f"year {years[before] + 1} is missing: {years[before]} is followed by {years[row]}"
                raise self.error(cause, row, column)
        return order
