"""The variables of a set of scenarios, in one table, on a sheet each, in a file each or in a NumPy archive."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from fundopt.errors import InputError, in_file, quoted, under
from fundopt.run_log import notify, read_input
from fundopt.spec import in_context, path_from
from fundopt.tables.headers import Headers
from fundopt.tables.npz import array_variables, from_npz, is_npz
from fundopt.tables.source import ColumnKey, TableKeys, TableSource
from fundopt.tables.table import Table
from fundopt.tables.variables import LayoutKeys, Reader, Variable, table_variables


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

    def _source(self, **changes: Any) -> TableSource:
        keys = {key: value for key in TableKeys.model_fields if (value := getattr(self, key)) is not None}
        return TableSource.parse(keys | changes)

    def _readers(self, table: Table, assets: Sequence[str]) -> list[tuple[str, Reader]]:
        return list(table_variables(table, LayoutKeys(self.scenario, self.year, self.variable, self.rows, assets)))

    def _alone(self, advice: str, own_units: float, **changes: Any) -> Variable | None:
        """Return the one variable of a file or a sheet."""
        try:
            with self._source(**changes).read("matrix") as table:
                readers = self._readers(table, ())
                if len(readers) != 1:
                    raise InputError(f"{table.name}: holds {len(readers)} variables, not one")
                return readers[0][1](own_units)
        except InputError as error:
            raise InputError(error.cause + advice, error.key) from None

    def _apart(self, assets: Sequence[str]) -> tuple[str, list[tuple[str, Reader]]] | None:
        """Return the set's name and readers if it has a file, an array or a sheet for each variable."""
        if self.files:
            keys = {name: {"path" if isinstance(each, Path) else "data": each} for name, each in self.files.items()}
            return "files", [(name, partial(self._alone, "", **each)) for name, each in keys.items()]
        if self.path is None or self.sheet is not None:
            return None
        name, content = str(self.path), read_input(self.path)
        if is_npz(content):
            with in_file(name):
                arrays = from_npz(content)
            if self.rows == "years" or self.transpose:
                arrays = {key: each.swapaxes(0, 1) if each.ndim > 1 else each for key, each in arrays.items()}
            return name, list(array_variables(name, arrays, self.units or 1, assets))
        sheets = self._source().sheets()
        names = Headers(name, [sheet.name for sheet in sheets])
        if assets and not any(map(names.matches, assets)):
            sheets = [sheet for sheet in sheets if not sheet.hidden] or sheets  # one table, beside hidden workings
        if len(sheets) > 1:
            advice = "; each sheet was taken as a variable, and the key sheet would choose one table"
            return name, [(sheet.name, partial(self._alone, advice, sheet=sheet.name)) for sheet in sheets]
        return None

    @contextmanager
    def variables(self, assets: Sequence[str]) -> Iterator[tuple[str, list[tuple[str, Reader]]]]:
        """Lend the set's name in messages, and a reader for each variable. A table's only variable may be named "".

        When the block ends, the variables that it did not read are named.
        """
        if sum(each is not None for each in (self.path, self.data, self.files or None)) != 1:
            raise InputError("give one of path, files and data", "path")
        apart = self._apart(assets)
        if apart is None:
            numbered = len(assets) > 1 and any(asset.isdecimal() for asset in assets)  # their header looks like data
            with self._source().read("matrix", names=assets if numbered else ()) as table:
                yield table.name, [(variable, cache(reader)) for variable, reader in self._readers(table, assets)]
            return
        name, readers = apart
        cached = [(variable, cache(reader)) for variable, reader in readers]
        yield name, list(cached)
        unused = [variable for variable, reader in cached if not reader.cache_info().currsize]
        if unused:
            notify(f"{name}: left out {quoted(unused)}, which the study does not use")
