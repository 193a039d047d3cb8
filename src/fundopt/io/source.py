"""The keys that name a table in a study, and the one reader."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import Field, PlainValidator, StrictBool, model_validator

from fundopt.errors import InputError, in_file, under
from fundopt.io.frames import from_parquet, table_of_frame
from fundopt.io.grid import Grid, Row, RowLimit
from fundopt.io.headers import Column, Headers
from fundopt.io.layout import Shape, row_naming, table_in
from fundopt.io.table import Table
from fundopt.io.text import from_text
from fundopt.io.units import factor_of, factors_of
from fundopt.io.workbook import is_npz, is_workbook, opened_workbook
from fundopt.io.xtbml import is_markup, read_xtbml
from fundopt.run_log import notify, read_input
from fundopt.spec import AS_WHOLE, Spec, in_context, is_list, path_from, text, whole_in

NO_COUNTER = "row"  # for a table in a study whose rows need no numbers


def _separator(value: Any) -> str:
    if not isinstance(value, str) or len(value) != 1 or value in '"\r\n':
        raise InputError(f'must be one character, such as ";" or "\\t", not {value!r}')
    return value


def _frame(value: Any) -> pd.DataFrame:
    if not isinstance(value, pd.DataFrame):
        raise InputError("must be a DataFrame")
    return value.copy()


def _where(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or any(is_list(each) or isinstance(each, Mapping) for each in value.values()):
        raise InputError('must give one value for each column, such as { country = "USA" }')
    return {str(header): each for header, each in value.items()}


def _inline(columns: Mapping[str, Any], counter: str) -> pd.DataFrame:
    first, count = next((key, len(each)) for key, each in columns.items())
    index = next((each.index for each in columns.values() if isinstance(each, pd.Series)), pd.RangeIndex(count))
    for key, each in columns.items():
        if len(each) != count:
            raise InputError(f"has {len(each)} values, but {first} has {count}", key)
        if isinstance(each, pd.Series) and not each.index.equals(index):
            raise InputError("has another index than the table's other columns", key)
    counted = {counter: range(1, count + 1) if index.equals(pd.RangeIndex(count)) else list(index)}
    lists = {key: list(each) for key, each in columns.items()}
    return pd.DataFrame(lists if counter == NO_COUNTER else counted | lists, dtype=object)


def name_or_position(value: Any) -> Column:
    return text(value) if isinstance(value, str) else whole_in(ge=1)(value)


Units = Annotated[float, PlainValidator(factor_of)]
ColumnKey = Annotated[Column, PlainValidator(name_or_position)]
OptionalColumn = Annotated[  # false says that the table has none
    Column | Literal[False], PlainValidator(lambda value: value if value is False else name_or_position(value))
]


class TableKeys(Spec):
    """A file at `path`, or a DataFrame as `data`. The other keys settle what a file leaves open.

    `units` multiplies the values: a number, "percent", "thousands", "millions" or "billions", or a table of those by
    header. `where` keeps the rows that have these values.
    """

    path: Annotated[Path, in_context(path_from)] | None = None
    data: Annotated[pd.DataFrame, PlainValidator(_frame)] | None = None
    sheet: ColumnKey | None = None
    header_row: Annotated[int, Field(ge=0), AS_WHOLE] | None = None
    last_row: Annotated[int, Field(ge=1), AS_WHOLE] | None = None
    encoding: Annotated[str, PlainValidator(text)] | None = None
    separator: Annotated[str, PlainValidator(_separator)] | None = None
    decimal: Literal[".", ","] | None = None
    units: Annotated[float | dict[str, float], PlainValidator(factors_of)] | None = None
    transpose: StrictBool = False
    where: Annotated[dict[str, str | float | date], PlainValidator(_where)] = Field(default_factory=dict)

    def units_by_column(self, names: Headers) -> dict[int, float]:
        if isinstance(self.units, dict):
            anew = Headers(names.name, names.headers)
            return {anew.column(header, f"units.{header}"): factor for header, factor in self.units.items()}
        return dict.fromkeys(range(len(names.headers)), self.units) if self.units else {}


class TableSource(TableKeys):
    ALSO_INLINE: ClassVar[tuple[str, ...]] = ()  # columns that a study may hold, though no key names them
    ROW_LIMIT: ClassVar[RowLimit | None] = None
    UNUSED_ADVICE: ClassVar[str] = ", which the study does not use"  # ends the warning about such columns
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
        columns = {key: each for key, each in value.items() if is_list(each) and key not in cls.SETTINGS}
        if counter and columns and "path" not in value and "data" not in value:
            for key in value.keys() - columns.keys() - {"units", "where", *cls.SETTINGS}:
                if key in cls.model_fields and value[key] is not False:
                    raise InputError("must be a list, as the table's other columns are", key)
            named = {key: key for key in columns if key in cls.model_fields or key not in cls.ALSO_INLINE}
            value = {key: each for key, each in value.items() if key not in columns}
            value = {**value, **named, "data": _inline(columns, counter)}
        return cls.parse(value, context)

    def _parsed(self, content: bytes) -> Grid | pd.DataFrame:
        limit = None if self.last_row or self.where else self.ROW_LIMIT
        if is_npz(content):
            raise InputError("holds NumPy arrays, which can only be a set of scenarios")
        if is_workbook(content):
            with opened_workbook(content) as book:
                return book.grid(self.sheet, limit)
        if is_markup(content):
            return read_xtbml(content, self.encoding).frame(self.sheet)
        if self.sheet is not None:
            raise InputError("is not a workbook, so it has no sheet")
        if content.startswith(b"PAR1"):
            return from_parquet(content, limit)
        return from_text(content, self.encoding, self.separator, limit)

    def _find_header(self, rows: Sequence[Row], names: Sequence[str]) -> int | None:
        """The header's row from 1, or 0 for none, if this kind of table can tell it. None leaves it open."""
        return row_naming(rows, names)

    def _table(self, shape: Shape, names: Sequence[str], personal: bool) -> Table:
        name, content = ("the table", b"") if self.path is None else (str(self.path), read_input(self.path))
        with in_file(name):
            parsed = self._parsed(content) if self.data is None else self.data
            if isinstance(parsed, pd.DataFrame):
                if self.ROW_LIMIT and not self.where:
                    self.ROW_LIMIT.require(len(parsed))
                if self.header_row is not None or self.last_row:
                    notify(f"{name}: is no sheet or text file, so the keys header_row and last_row have no effect")
                return table_of_frame(name, parsed.T if self.transpose else parsed, shape)
        name += f', sheet "{parsed.sheet}"' if parsed.sheet else ""
        if self.transpose:
            name, parsed = f"{name}, with rows and columns swapped", parsed.transposed()
        with in_file(name):
            header_row = self._find_header(parsed.rows, names) if self.header_row is None else self.header_row
            return table_in(name, parsed, header_row, self.last_row, shape, personal)

    @contextmanager
    def read(
        self, shape: Shape = "columns", key: str = "", names: Sequence[str] = (), personal: bool = False
    ) -> Iterator[Table]:
        """Lend the table for a block. When it ends, the rows and columns of numbers that it did not use are named.

        `key` is the study's key for the table, which errors in opening it then name; those of the block keep their own.
        A row that holds all of `names` is the header. No warning quotes a cell of a `personal` table.
        """
        with under(key):
            table = self._table(shape, names, personal)
            table.stated_mark, table.units, table.personal = self.decimal, self.units_by_column(table), personal
            if shape == "records":
                table.header_is_personal = any(re.fullmatch(r"[\W\d]*\d[\W\d]*", header) for header in table.headers)
            table = table.where(self.where)
        yield table
        table.name_unused(self.UNUSED_ADVICE, words=shape == "records")

    def sheets(self) -> dict[str, bool]:
        """Whether each sheet with numbers is hidden, if this is a workbook and no sheet is chosen."""
        if self.path is None or self.sheet is not None or not is_workbook(content := read_input(self.path)):
            return {}
        with in_file(str(self.path)), opened_workbook(content) as book:
            return {name: name in book.hidden for name in book.names if len(book.names) > 1 and book.has_numbers(name)}
