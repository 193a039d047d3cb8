"""The keys that name a table in a study, and the one reader."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import PlainValidator, model_validator

from fundopt.errors import InputError, suggestion
from fundopt.journal import read_input, warn
from fundopt.spec import Spec, in_context, is_list, number, path_from, text, whole
from fundopt.tables.grid import Grid, from_frame, from_text, from_workbook, is_workbook
from fundopt.tables.layout import Layout, find_layout
from fundopt.tables.table import Column, Table

_UNITS = {"percent": 0.01, "thousands": 1e3, "millions": 1e6, "billions": 1e9}


def _units(value: Any) -> float:
    if isinstance(value, str):
        if value not in _UNITS:
            raise InputError(f'"{value}" is not known; {suggestion(value, _UNITS)}')
        return _UNITS[value]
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


def name_or_position(value: Any) -> Column:
    return text(value) if isinstance(value, str) else whole(1)(value)


ColumnKey = Annotated[Column, PlainValidator(name_or_position)]


class TableSource(Spec):
    """A file at `path`, or a DataFrame as `data`. The other keys settle what a file leaves open.

    `units` multiplies the values: a number, "percent", "thousands", "millions" or "billions".
    """

    path: Annotated[Path, in_context(path_from)] | None = None
    data: Annotated[pd.DataFrame, PlainValidator(_frame)] | None = None
    sheet: ColumnKey | None = None
    header_row: Annotated[int, PlainValidator(whole(1))] | None = None
    encoding: Annotated[str, PlainValidator(text)] | None = None
    separator: Annotated[str, PlainValidator(_separator)] | None = None
    decimal: Literal[".", ","] | None = None
    units: Annotated[float, PlainValidator(_units)] = 1.0

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.path is None) == (self.data is None):
            raise InputError("this key is required" if self.path is None else "give path or data, not both", "path")
        return self

    @classmethod
    def of(cls, value: Any, context: Any, counter: str | None = None) -> Self:
        """From a path, a DataFrame or a table of keys.

        Given a `counter`, keys that hold lists are the columns themselves, and the counter runs from 1.
        """
        if isinstance(value, cls):
            return value
        if isinstance(value, str | os.PathLike):
            return cls.parse({"path": path_from(value, context)})
        if isinstance(value, pd.DataFrame):
            return cls.parse({"data": value})
        if not isinstance(value, Mapping):
            raise InputError(f"must be the path of a file or a table of keys, not {value!r:.60}")
        columns = {key: list(each) for key, each in value.items() if is_list(each) and key != "data"}
        if counter and columns and "path" not in value and "data" not in value:
            first, count = next((key, len(each)) for key, each in columns.items())
            for key, each in columns.items():
                if len(each) != count:
                    raise InputError(f"has {len(each)} values, but {first} has {count}", key)
            data = pd.DataFrame({counter: range(1, count + 1)} | columns, dtype=object)
            value = {**value, **{key: key for key in columns}, "data": data}
        return cls.parse(value, context)

    def _grid(self, content: bytes) -> Grid:
        if is_workbook(content):
            return from_workbook(content, self.sheet)
        if self.sheet is not None:
            raise InputError("is not a workbook, so it has no sheet")
        return from_text(content, self.encoding, self.separator)

    def read(self) -> Table:
        name, content = ("the table", b"") if self.path is None else (str(self.path), read_input(self.path))
        try:
            if self.data is None:
                grid = self._grid(content)
                name += f', sheet "{grid.sheet}"' if grid.sheet else ""
                layout = find_layout(grid.rows, self.header_row)
            elif self.data.empty:
                raise InputError("is empty")
            else:
                grid = from_frame(self.data)
                layout = Layout([], 0, [], list(range(1, len(grid.rows))), [])
        except InputError as error:
            raise InputError(f"{name}: {error.cause}") from None
        table = Table(name, grid, layout, self.decimal, self.units)
        if grid.guessed_encoding and not "".join(table.headers).isascii():
            warn(f"{name} is not Unicode and was read as Windows-1252; if names look wrong, give the key encoding")
        return table
