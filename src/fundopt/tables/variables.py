"""A set of scenarios to its variables by scenario and year.

They may be in one table, in any of the usual layouts; on a sheet each; in a file each; or in a NumPy archive.
"""

import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from itertools import compress
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from fundopt.arrays import Array, Indices, Mask
from fundopt.errors import InputError, in_file, quoted, under
from fundopt.run_log import notify, read_input
from fundopt.spec import in_context, path_from
from fundopt.tables.cells import label_of, readings, year_of
from fundopt.tables.headers import Column, Headers, bare, folded
from fundopt.tables.source import ColumnKey, TableKeys, TableSource
from fundopt.tables.table import SHORTER_STEP, YEAR, Cells, Table
from fundopt.tables.workbook import is_npz, opened_zip

MAX_SPAN = 300  # years

_SCENARIO = r"(scenario|scen|sim|simulation|trial|path|run|iteration)(id|no|nr|number|#)?"
_VARIABLE = r"variable|series|asset|assetclass"
_STATISTIC = re.compile(
    r"mean|aver|avg|median|\bmin|\bmax|std|\bsd\b|deviat|vol|ntile|%|total|^[pq] ?\d+$|\dth\b|best.?est", re.IGNORECASE
)
_NAMED_YEAR = re.compile(r"(.+?)[ _.(\[-]*(?:(?<![a-z])(?:year|yr|y|t)[ _]*)?(\d+)[)\]]?", re.IGNORECASE)


class Variable(NamedTuple):
    values: Array  # (scenarios, years)
    place: Callable[[int, int], str]  # a value's cell, for a message
    scenarios: tuple[str, ...] | None = None  # their labels, if the file has any
    last_year: int | None = None

    def after_first_year(self) -> "Variable":
        return self._replace(values=self.values[:, 1:], place=lambda scenario, year: self.place(scenario, year + 1))


Reader = Callable[[float], Variable | None]  # takes units on top of the table's; gives None for a column of remarks
Readers = Iterator[tuple[str, Reader]]  # the name is "" where the table has one variable and does not name it


def _ranked(labels: Cells) -> tuple[Indices, tuple[str, ...]]:
    """Each label's rank, with numbers inside them in their natural order, and the labels in that order."""
    codes, distinct = pd.factorize(labels)
    keys = [([part.zfill(20) for part in re.split(r"(\d+)", label)], label) for label in distinct]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(order)[codes], tuple(distinct[order].tolist())


def _scenarios_among(table: Table, labels: Sequence[str]) -> Mask:
    """Which labels are scenarios, and not statistics of them such as "Mean" or "P95" among numbered trials."""
    codes, distinct = pd.factorize(np.array(labels, dtype=object))
    shapes = [re.sub(r"\d+", "0", folded(label)) for label in distinct]
    usual, count = Counter(shapes).most_common(1)[0]
    numbered = "0" in usual and count > len(shapes) / 2
    odd = [label for label, shape in zip(distinct, shapes, strict=True) if numbered and shape != usual]
    if left_out := [label for label in odd if _STATISTIC.search(label)]:
        notify(f"{table.name}: left out {quoted(left_out)}, as statistics of the scenarios")
    if kept := [label for label in odd if label not in left_out]:
        notify(f"{table.name}: took {quoted(kept)} as scenarios, each as likely as the numbered ones")
    return np.array([label not in left_out for label in distinct])[codes]


def _scenario_rows(table: Table, labels: int) -> Table:
    kept = _scenarios_among(table, table.labels(labels).tolist())
    table.account_for_rows(~kept)
    return table.only(np.flatnonzero(kept))


def _by_variable(table: Table, variable: int | None) -> Iterator[tuple[str, Table]]:
    if variable is None:
        yield "", table
        return
    codes, names = pd.factorize(table.labels(variable))
    if len(names) > 1000:
        raise table.error(f"names {len(names):,} variables; the limit is 1,000", column=variable)
    for code, name in enumerate(names):
        yield name, table.only(np.flatnonzero(codes == code))


def _rows_by_scenario(table: Table, scenario: int, year: int, of: str) -> tuple[Indices, tuple[str, ...], int]:
    """The row for each scenario and year, whatever order they are in; the scenarios; and the last year."""
    (ranks, names), years = _ranked(table.labels(scenario)), table.years(year)
    first, span = int(years.min()), int(np.ptp(years)) + 1
    if span > MAX_SPAN:
        raise table.error(f"runs from {first} to {years.max()}; the limit is {MAX_SPAN} years", column=year)
    places = ranks * span + years - first
    order = np.argsort(places, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(places[order]) == 0)):
        before, row = order[repeats[0] : repeats[0] + 2]
        repeated = f"scenario {names[ranks[row]]}, year {years[row]}"
        raise table.error(f"{repeated} is in row {table.row_number(before)} too", row)
    if len(places) < len(names) * span:
        gap = int(np.argmax(np.append(places[order], -1) != np.arange(len(places) + 1)))
        raise table.error(f"scenario {names[gap // span]} has no row{of} for year {first + gap % span}")
    return order.reshape(len(names), span), names, first + span - 1


def _long_column(
    table: Table, column: int, rows: Indices, names: tuple[str, ...], last: int, units: float
) -> Variable | None:
    if table.is_remarks(column) and not table.empty(column).all():
        return None
    opening_only = rows.shape[1] > 1 and last - rows.shape[1] != 0 and table.only(rows[:, 0]).empty(column).all()
    rows = rows[:, 1:] if opening_only else rows
    values = table.only(rows.ravel()).scaled(units).numbers(column, "rate").reshape(rows.shape)
    return Variable(values, lambda s, t: table.place(rows[s, t], column), names, last)


def _long(table: Table, scenario: int, year: int, variable: int | None) -> Readers:
    """A row for each scenario and year: with a column for each variable, or with a row for each and one of values."""
    columns = table.other_columns()
    for j, header in enumerate(table.headers):
        if not header and any(table.headers[:j]) and not table.is_remarks(j):
            raise table.error("has numbers but no header", column=j)
    if variable is not None and len(columns := [j for j in columns if not table.is_remarks(j)]) != 1:
        raise table.error(f"has a column of variables, so it needs one column of values, not {len(columns)}")
    for name, part in _by_variable(table, variable):
        layout = _rows_by_scenario(part, scenario, year, f' of "{name}"' if name else "")
        for column in columns:
            yield name or table.headers[column], partial(_long_column, part, column, *layout)


def _consecutive(table: Table, years: dict[int, int]) -> list[int]:
    columns = sorted(years, key=years.__getitem__)
    for expected, column in enumerate(columns, start=years[columns[0]]):
        if years[column] != expected:
            cause = f"year {expected} is missing" if years[column] > expected else f"year {years[column]} stands twice"
            raise table.error(cause, column=column)
    return columns


def _across(table: Table, scenario: int | None, columns: list[int], last: int | None, units: float) -> Variable:
    names = None
    if scenario is not None:
        ranks, names = _ranked(table.labels(scenario))
        if len(names) < len(table):
            row = int(pd.Index(ranks).duplicated().argmax())
            raise table.error(f"scenario {names[ranks[row]]} stands twice", row, scenario)
        table = table.only(np.argsort(ranks))
    columns = columns[1:] if len(columns) > 1 and table.empty(columns[0]).all() else columns
    values = np.column_stack([table.scaled(units).numbers(column, "rate") for column in columns])
    return Variable(values, lambda s, t: table.place(s, columns[t]), names, last)


def _year_columns(table: Table, assets: Sequence[str]) -> dict[str, dict[int, int]]:
    """The year of each column, by the variable in its header: "2030", "Year 3" or "equity_3"."""
    found: dict[str, dict[int, int]] = {}
    for column in table.other_columns():
        header = table.headers[column]
        named = _NAMED_YEAR.fullmatch(header)
        unnamed = not named or header[0].isdigit() or folded(named[1]) in ("year", "yr", "fy", "y", "t")
        if named and named[1] in assets:
            unnamed = False
        if unnamed and (year := year_of(header)) is not None:
            found.setdefault("", {})[column] = year
        elif _STATISTIC.search(header) and not named:
            notify(f'{table.name}: left out "{header}", as a statistic of the years')
            table.account_for_column(column)
        elif named and named[1] not in assets and re.search(rf"(^|[\W_])({SHORTER_STEP})$", named[1].casefold()):
            raise table.error("is a step of less than a year, but scenarios must be yearly", column=column)
        elif named:
            found.setdefault(named[1], {})[column] = int(named[2])
        elif not table.is_remarks(column):
            raise table.error("is not a year; name the columns of scenarios and years with those keys", column=column)
    return found


def _scenarios_down(table: Table, scenario: int | None, variable: int | None, assets: Sequence[str]) -> Readers:
    groups = _year_columns(table, assets)
    for name, part in _by_variable(table, variable):
        for named, years in groups.items():
            yield name or named, partial(_across, part, scenario, _consecutive(table, years), max(years.values()))


def _down(table: Table, year: int | None, columns: list[int], units: float) -> Variable:
    names, last = None, None
    if all(table.headers[column] for column in columns):
        ranks, names = _ranked(np.array([table.headers[j] for j in columns], dtype=object))
        if len(names) < len(columns):
            raise table.error("stands twice", column=columns[int(pd.Index(ranks).duplicated().argmax())])
        columns = [columns[k] for k in np.argsort(ranks)]
    if year is not None:
        table = table.only(table.order_by_year(year))
        last = int(table.years(year)[-1])
    values = np.array([table.scaled(units).numbers(column, "rate") for column in columns])
    return Variable(values, lambda s, t: table.place(t, columns[s]), names, last)


def _unheaded_label_column(table: Table) -> int | None:
    first = next(j for j in range(len(table.headers)) if not table.empty(j).all())
    if table.headers[first] or len(table.headers) == first + 1:
        return None
    if any(table.headers) or table.is_remarks(first):
        return first
    values = np.sort(table.each(first, lambda cell: readings(cell).get(".", np.nan)).astype(float))
    return first if len(values) > 1 and (np.diff(values) == 1).all() else None


def _year_column(table: Table, stated: Column | None, assets: Sequence[str]) -> int | None:
    """Beside a column headed "year", one headed "T" is an asset."""
    if stated is not None or not any(re.fullmatch(YEAR, bare(h)) and bare(h) != "t" for h in table.headers):
        return table.usual(stated, "year", YEAR, but=assets)
    return table.usual(None, "year", YEAR, but=[*assets, "T", "t"])


def _table_variables(table: Table, keys: "VariableKeys", assets: Sequence[str]) -> Readers:
    """A column that has the name of one of the `assets` is never taken for the years or the scenarios."""
    scenario = table.usual(keys.scenario, "scenario", _SCENARIO, but=assets)
    year = _year_column(table, keys.year, assets)
    has_names = any(
        table.is_remarks(j) or set(table.each(j, label_of)) & {*assets, "NA"}
        for j in table.other_columns()
        if re.fullmatch(_VARIABLE, bare(table.headers[j]))
    )
    variable = table.usual(keys.variable, "variable", _VARIABLE) if has_names or keys.variable else None
    if year is not None and keys.year is None and bare(table.headers[year]) in ("time", "t", "period"):
        notify(f"{table.place(column=year)}: each step was taken as a year; naming it with the key year confirms that")
    if scenario is not None:
        table = _scenario_rows(table, scenario)
    if scenario is not None and year is not None:
        yield from _long(table, scenario, year, variable)
        return

    labels = _unheaded_label_column(table) if scenario is None and year is None else scenario if year is None else year
    columns = [j for j in range(len(table.headers)) if j not in (labels, variable) and not table.is_remarks(j)]
    if not columns:
        raise table.error("has no column of numbers beside its labels")
    headers = [folded(table.headers[j]) for j in columns]
    numbered = [re.sub(r"\d+", "0", header) for header in headers if not _STATISTIC.search(header)] or ["0"]
    if any(headers) and (not all("0" in each for each in numbered) or (year is not None and len(set(numbered)) > 1)):
        key = "year" if scenario is not None else "scenario"
        raise InputError(f"{table.name}: no column is known as the {key}; name it with this key", key)
    if keys.rows or year is not None or scenario is not None:
        rows = keys.rows or ("scenarios" if year is None else "years")
    elif re.fullmatch(rf"({_SCENARIO})\d+", headers[0]):
        rows = "years"
    elif len(table) > MAX_SPAN or re.search(r"[a-z]|(19|2\d)\d\d", headers[0]):
        rows = "scenarios"
    else:
        raise table.error('does not say what its rows are; give rows = "scenarios" or rows = "years"')

    if rows == "years":
        kept = _scenarios_among(table, [table.headers[j] for j in columns])
        for column in compress(columns, ~kept):
            table.account_for_column(column)
        columns = list(compress(columns, kept))
        yield from ((name, partial(_down, part, labels, columns)) for name, part in _by_variable(table, variable))
        return
    if labels is not None and scenario is None:
        table = _scenario_rows(table, labels)
    if any(headers):
        yield from _scenarios_down(table, labels, variable, assets)
    else:
        yield "", partial(_across, table, labels, columns, None)


def _from_npz(content: bytes) -> dict[str, NDArray[Any]]:
    """Arrays of Python objects are refused, since loading one can run code."""
    try:
        opened_zip(content)
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return {name: np.asarray(archive[name]) for name in archive}
    except InputError:
        raise
    except (ValueError, MemoryError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot be read as arrays of numbers or text: {error}") from None


def _array(name: str, values: NDArray[Any], units: float, own_units: float) -> Variable:
    def place(scenario: int, year: int) -> str:
        return f"{name}, at [{scenario}, {year}]"

    if values.dtype.kind not in "fiu" or not values.size:
        raise InputError(f"{name}: holds no numbers")
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"{place(*np.argwhere(~finite)[0])}: is not a finite number")
    return Variable(values.astype(float) * units * own_units, place)


def _array_variables(file: str, arrays: Mapping[str, NDArray[Any]], units: float, assets: Sequence[str]) -> Readers:
    """Each array of (scenarios, years) is a variable. One of (scenarios, years, assets) is several.

    Those are named by the array `assets`, or else by the study's.
    """
    for name, values in arrays.items():
        if values.ndim == 2:
            yield name, partial(_array, f'{file}, array "{name}"', values, units)
        elif values.ndim == 3:
            if (names := arrays.get("assets", np.array(assets))).shape != values.shape[2:]:
                needs = f'an array "assets" of {values.shape[2]} names, or as many under the key assets'
                raise InputError(f'{file}: "{name}" has the shape {values.shape}, so it needs {needs}')
            for j, asset in enumerate(names.astype(str).tolist()):
                yield asset, partial(_array, f'{file}, array "{name}", asset "{asset}"', values[:, :, j], units)
        elif name != "assets":
            notify(f'{file}: left out the array "{name}", whose shape is {values.shape}')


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

    def _alone(self, advice: str, own_units: float, **changes: Any) -> Variable | None:
        try:
            with self._source(**changes).read("matrix") as table:
                readers = list(_table_variables(table, self, ()))
                if len(readers) != 1:
                    raise InputError(f"{table.name}: holds {len(readers)} variables, not one")
                return readers[0][1](own_units)
        except InputError as error:
            raise InputError(error.cause + advice, error.key) from None

    def _apart(self, assets: Sequence[str]) -> tuple[str, list[tuple[str, Reader]]] | None:
        if self.files:
            keys = {name: {"path" if isinstance(each, Path) else "data": each} for name, each in self.files.items()}
            return "files", [(name, partial(self._alone, "", **each)) for name, each in keys.items()]
        if self.path is None or self.sheet is not None:
            return None
        name, content = str(self.path), read_input(self.path)
        if is_npz(content):
            with in_file(name):
                arrays = _from_npz(content)
            if self.rows == "years" or self.transpose:
                arrays = {key: each.swapaxes(0, 1) if each.ndim > 1 else each for key, each in arrays.items()}
            return name, list(_array_variables(name, arrays, self.units or 1, assets))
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
                yield (
                    table.name,
                    [(variable, cache(reader)) for variable, reader in _table_variables(table, self, assets)],
                )
            return
        name, readers = apart
        cached = [(variable, cache(reader)) for variable, reader in readers]
        yield name, list(cached)
        unused = [variable for variable, reader in cached if not reader.cache_info().currsize]
        if unused:
            notify(f"{name}: left out {quoted(unused)}, which the study does not use")
