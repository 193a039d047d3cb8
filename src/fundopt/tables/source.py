"""The keys that name a table in a study, and the one reader."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import Field, PlainValidator, model_validator

from fundopt.errors import InputError, in_file, suggestion, under
from fundopt.run_log import notify, read_input, warn
from fundopt.spec import Spec, in_context, is_list, number, path_from, text, whole
from fundopt.tables.decoding import from_text
from fundopt.tables.grid import Grid, RowLimit, from_parquet, is_parquet, table_of_frame, table_of_grid
from fundopt.tables.headers import FACTORS, Column
from fundopt.tables.layout import Row, Shape, find_layout, row_naming
from fundopt.tables.table import Table
from fundopt.tables.workbook import Sheet, is_npz, is_workbook, opened_workbook
from fundopt.tables.xtbml import from_xtbml, is_markup

NO_COUNTER = "row"  # for a table in a study whose rows need no numbers

_FIGURE_OR_DATE = re.compile(r"[\W\d]*\d[\W\d]*")
_NOT_COLUMNS = {"units", "spread", "monthly", "every", "codes", "day_first", "holds", "select_age"}


def _units(value: Any) -> float:
    if isinstance(value, str):
        if value not in FACTORS:
            raise InputError(f'"{value}" is not known; {suggestion(value, FACTORS)}')
        return FACTORS[value]
    if (factor := number(value)) <= 0:
        raise InputError(f"must be positive, but is {factor:g}")
    return factor


def _separator(value: Any) -> str:
    if not isinstance(value, str) or len(value) != 1 or value in '"\r\n':
        raise InputError(f'must be one character, such as ";" or "\\t", not {value!r}')
    return value


def _frame(value: Any) -> pd.DataFrame:
    if not isinstance(value, pd.DataFrame):
        raise InputError("must be a DataFrame")
    return value.copy()


def _inline(columns: Mapping[str, Any], counter: str) -> pd.DataFrame:
    first, count = next((key, len(each)) for key, each in columns.items())
    index = next((each.index for each in columns.values() if isinstance(each, pd.Series)), pd.RangeIndex(count))
    for key, each in columns.items():
        if len(each) != count:
            raise InputError(f"has {len(each)} values, but {first} has {count}", key)
        if isinstance(each, pd.Series) and not each.index.equals(index):
            raise InputError("has another index than the table's other columns", key)
    if counter == NO_COUNTER:
        return pd.DataFrame({key: list(each) for key, each in columns.items()}, dtype=object)
    counted = range(1, count + 1) if index.equals(pd.RangeIndex(count)) else list(index)
    return pd.DataFrame({counter: counted} | {key: list(each) for key, each in columns.items()}, dtype=object)


def name_or_position(value: Any) -> Column:
    return text(value) if isinstance(value, str) else whole(1)(value)


Units = Annotated[float, PlainValidator(_units)]
ColumnKey = Annotated[Column, PlainValidator(name_or_position)]


class TableKeys(Spec):
    """A file at `path`, or a DataFrame as `data`. The other keys settle what a file leaves open.

    `units` multiplies the values: a number, "percent", "thousands", "millions" or "billions".
    """

    path: Annotated[Path, in_context(path_from)] | None = None
    data: Annotated[pd.DataFrame, PlainValidator(_frame)] | None = None
    sheet: ColumnKey | None = None
    header_row: Annotated[int, PlainValidator(whole(0))] | None = None
    last_row: Annotated[int, PlainValidator(whole(1))] | None = None
    encoding: Annotated[str, PlainValidator(text)] | None = None
    separator: Annotated[str, PlainValidator(_separator)] | None = None
    decimal: Literal[".", ","] | None = None
    units: Units | None = None
    transpose: Annotated[bool, Field(strict=True)] = False


class TableSource(TableKeys):
    ALSO_INLINE: ClassVar[tuple[str, ...]] = ()  # columns that a study may hold, though no key names them
    ROW_LIMIT: ClassVar[RowLimit | None] = None
    UNUSED_ADVICE: ClassVar[str] = ""  # ends the warning about columns that were not used
    SETTINGS: ClassVar[tuple[str, ...]] = ()  # keys that name no column, and so may stand beside lists

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.path is None) == (self.data is None):
            raise InputError("this key is required" if self.path is None else "give path or data, not both", "path")
        return self

    @classmethod
    def of(cls, value: Any, context: Any, counter: str | None = None) -> Self:
        """From a path, a DataFrame or a table of keys.

        Given a `counter`, keys that hold lists are the columns themselves, and the counter is by default
        the index of a Series, or else runs from 1.
        """
        if isinstance(value, cls):
            return value
        if isinstance(value, str | os.PathLike):
            return cls.parse({"path": path_from(value, context)})
        if isinstance(value, pd.DataFrame):
            return cls.parse({"data": value})
        if not isinstance(value, Mapping):
            raise InputError(f"must be the path of a file or a table of keys, not {value!r:.60}")
        columns = {key: each for key, each in value.items() if is_list(each) and key not in ("data", "monthly")}
        if counter and columns and "path" not in value and "data" not in value:
            for key in value.keys() - columns.keys() - _NOT_COLUMNS - set(cls.SETTINGS):
                if key in cls.model_fields and value[key] is not False:
                    raise InputError("must be a list, as the table's other columns are", key)
            named = {key: key for key in columns if key in cls.model_fields or key not in cls.ALSO_INLINE}
            value = {key: each for key, each in value.items() if key not in columns}
            value = {**value, **named, "data": _inline(columns, counter)}
        return cls.parse(value, context)

    def _parsed_by_content(self, content: bytes) -> Grid | pd.DataFrame:
        limit = None if self.last_row else self.ROW_LIMIT
        if is_npz(content):
            raise InputError("holds NumPy arrays, which can only be a set of scenarios")
        if is_workbook(content):
            with opened_workbook(content) as book:
                return book.grid(self.sheet, limit)
        if is_markup(content):
            return from_xtbml(content, self.encoding, self.sheet)
        if self.sheet is not None:
            raise InputError("is not a workbook, so it has no sheet")
        if is_parquet(content):
            return from_parquet(content, limit)
        return from_text(content, self.encoding, self.separator, limit)

    def _of_frame(self, name: str, frame: pd.DataFrame, decimal: str | None) -> Table:
        if self.ROW_LIMIT is not None:
            self.ROW_LIMIT.require(len(frame))
        table = table_of_frame(name, frame.T if self.transpose else frame, decimal, self.units)
        for key in ("header_row", "last_row"):
            if getattr(self, key) is not None:
                table.usage.notices.append(f"is no sheet or text file, so the key {key} has no effect")
        return table

    def _find_header(self, rows: Sequence[Row], names: Sequence[str]) -> int | None:
        """The header's row from 1, or 0 for none, if this kind of table can tell it. None leaves it open."""
        return row_naming(rows, names)

    def _table(self, shape: Shape, names: Sequence[str]) -> Table:
        name, content = ("the table", b"") if self.path is None else (str(self.path), read_input(self.path))
        with in_file(name):
            parsed = self._parsed_by_content(content) if self.data is None else self.data
            if isinstance(parsed, pd.DataFrame):
                return self._of_frame(name, parsed, "." if is_markup(content) else self.decimal)
        name += f', sheet "{parsed.sheet}"' if parsed.sheet else ""
        if self.transpose:
            name, parsed = f"{name}, with rows and columns swapped", parsed.transposed()
        with in_file(name):
            header_row = self._find_header(parsed.rows, names) if self.header_row is None else self.header_row
            layout = find_layout(parsed.rows, header_row, self.last_row, shape)
        return table_of_grid(name, parsed, layout, self.decimal, self.units)

    @contextmanager
    def read(
        self, shape: Shape = "columns", key: str = "", names: Sequence[str] = (), personal: bool = False
    ) -> Iterator[Table]:
        """Lend the table for a block. When it ends, the rows and columns of numbers that it did not use are named.

        In records, such as members, columns of words are named too. `key` is the study's key for the table, which
        errors in opening it then name; those of the block keep their own keys. A row that holds all of `names` is the
        header, whatever else it looks like. No warning quotes a cell of a `personal` table.
        """
        with under(key):
            table = self._table(shape, names)
        table.personal = personal
        if personal and shape == "records":
            table.header_is_personal = any(_FIGURE_OR_DATE.fullmatch(header) for header in table.headers)
        for doubt in table.usage.doubts:
            warn(f"{table.name}: {doubt}")
        for notice, first_row in table.usage.left_out.items():
            notify(f"{table.name}: {notice}{table.quoting(first_row)}")
        for notice in table.usage.notices:
            notify(f"{table.name}: {notice}")
        yield table
        table.name_unused(self.UNUSED_ADVICE, words=shape == "records")

    def sheets(self) -> list[Sheet]:
        if self.path is None or self.sheet is not None:
            return []
        content = read_input(self.path)
        if not is_workbook(content) or is_npz(content):
            return []
        with in_file(str(self.path)), opened_workbook(content) as book:
            return book.sheets_with_numbers()
