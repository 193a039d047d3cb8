"""The variables of a set of scenarios, in one table, on a sheet each, in a file each or in a NumPy archive."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from fundopt.errors import InputError, in_file, under
from fundopt.journal import read_input
from fundopt.spec import in_context, path_from
from fundopt.tables.npz import array_variables, from_npz, is_npz
from fundopt.tables.source import ColumnKey, TableKeys, TableSource
from fundopt.tables.variables import LayoutKeys, Reader, Variable, table_variables
from fundopt.tables.workbook import is_workbook, sheets_with_numbers


def _files(value: Any, context: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError('must give a file for each variable, such as { equity = "equity.csv" }')
    paths = {}
    for name, path in value.items():
        with under(str(name)):
            paths[str(name)] = path.copy() if isinstance(path, pd.DataFrame) else path_from(path, context)
    return paths


class VariableKeys(TableKeys):
    """`scenario`, `year` and `variable` name those columns, if they have none of the usual headers.

    `rows` says what the rows of a bare matrix are. `files` gives a file for each variable, in place of `path`.
    """

    files: Annotated[dict[str, Any], in_context(_files)] = Field(default_factory=dict)
    scenario: ColumnKey | None = None
    year: ColumnKey | None = None
    variable: ColumnKey | None = None
    rows: Literal["scenarios", "years"] | None = None

    def _in_table(self, **changes: Any) -> tuple[str, list[tuple[str, Reader]]]:
        keys = {key: value for key in TableKeys.model_fields if (value := getattr(self, key)) is not None}
        table = TableSource.parse(keys | changes).read("matrix")
        return table.name, list(table_variables(table, LayoutKeys(self.scenario, self.year, self.variable, self.rows)))

    def _alone(self, advice: str, **changes: Any) -> Variable | None:
        try:
            name, readers = self._in_table(**changes)
            if len(readers) != 1:
                raise InputError(f"{name}: holds {len(readers)} variables, not one")
            return readers[0][1]()
        except InputError as error:
            raise InputError(error.cause + advice, error.key) from None

    def variables(self, assets: Sequence[str]) -> tuple[str, list[tuple[str, Reader]]]:
        """The set's name in messages, and a reader for each variable. A table's only variable may be named ""."""
        if sum(each is not None for each in (self.path, self.data, self.files or None)) != 1:
            raise InputError("give one of path, files and data", "path")
        if self.files:
            keys = {name: {"path" if isinstance(each, Path) else "data": each} for name, each in self.files.items()}
            return "files", [(name, cache(partial(self._alone, "", **each))) for name, each in keys.items()]
        if self.path is not None and self.sheet is None:
            name, content = str(self.path), read_input(self.path)
            with in_file(name):
                arrays = from_npz(content) if is_npz(content) else None
                sheets = sheets_with_numbers(content) if arrays is None and is_workbook(content) else []
            if arrays is not None:
                if self.rows == "years" or self.transpose:
                    arrays = {key: each.swapaxes(0, 1) if each.ndim > 1 else each for key, each in arrays.items()}
                return name, list(array_variables(name, arrays, self.units or 1, assets))
            if len(sheets) > 1:
                advice = "; each sheet was taken as a variable, and the key sheet would choose one table"
                return name, [(sheet, cache(partial(self._alone, advice, sheet=sheet))) for sheet in sheets]
        name, readers = self._in_table()
        return name, [(variable, cache(reader)) for variable, reader in readers]
