"""Capital market assumptions as published: a row for each asset, and a full or triangular correlation matrix."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.run_log import warn
from fundopt.scenarios.assets import MAX_ASSETS
from fundopt.scenarios.plausible import is_driver_name
from fundopt.scenarios.shocks import completed
from fundopt.tables.cells import is_error, label_of, readings
from fundopt.tables.grid import RowLimit
from fundopt.tables.headers import Headers, bare, folded
from fundopt.tables.source import ColumnKey, TableSource
from fundopt.tables.table import Table

_ARITHMETIC, _GEOMETRIC = "arith", "geom|compound|cagr"
_MEAN = r"er|mu|mean|(mean|average|exp|expected)?returns?"
_NAMES = r"asset(class)?(name)?|name|ticker|symbol|code|security|fund"
_CATEGORY = r"type|categor|group|sector|region"
_NOTHING = r"[-\u2013\u2014]?"
_VOLATILITY = r"sd|sigma|risk|(annuali[sz]ed)?(vol|volatility|stdev|std|(standard|std|st)dev(iation)?)"


class Published(NamedTuple):
    table: Table
    rows: Headers  # the assets' names
    means: int  # a column
    geometric: bool
    volatilities: int

    def values(self, column: int, rows: Sequence[int], least: float) -> Array:
        table = self.table.only(np.array(rows))
        values, advice = table.numbers(column, "rate"), table.percent_advice(column)
        table.require(values >= least, values, column, f"is below {least:g}")
        table.require(np.abs(values) < 1, values, column, f"is not a yearly rate; {advice}")
        return values


def _could_be_names(table: Table, column: int) -> bool:
    """Whether a column is filled with words, or with tickers such as NA or 7203 under a header that says so."""
    if table.empty(column).all():
        return False
    if re.fullmatch(_NAMES, bare(table.headers[column])):
        return True
    labels = table.each(column, label_of)
    return not all(readings(label) or is_error(label) or label.casefold() in ("", "n/a", "nan") for label in labels)


def _name_column(table: Table) -> int | None:
    numbers = [j for j in range(len(table.headers)) if not table.empty(j).all() and not _could_be_names(table, j)]
    candidates = [j for j in range(len(table.headers)) if _could_be_names(table, j)]
    candidates = [j for j in candidates if table.is_remarks(j) or j < min(numbers, default=len(table.headers))]
    distinct = [j for j in candidates if len(set(table.each(j, label_of)) - {""}) == len(table)]
    not_categories = [j for j in distinct if not re.search(_CATEGORY, folded(table.headers[j]))]
    in_words = [j for j in not_categories if table.is_remarks(j)]
    if not candidates and numbers and not table.is_index(numbers[0]):
        labels = table.each(numbers[0], label_of)
        if all(label.isdecimal() and len(label) > 3 for label in labels):
            return numbers[0]  # nothing but tickers such as 7203
    return next(iter(in_words or not_categories or distinct or candidates), None)


def _names(table: Table, stated: ColumnKey | None, key: str) -> Headers:
    column = _name_column(table) if stated is None else table.column(stated, key)
    if column is None:
        raise table.error("has no column of the assets' names" + (f"; name it with the key {key}" if key else ""))
    if stated is None and table.headers[column]:
        table.take([column], "the names", key)
    labels = table.labels(column).tolist()
    seen = set()
    for row, label in enumerate(labels):
        if folded(label) in seen:
            advice = "if correlations follow, give last_row, and name them under correlation with their header_row"
            raise table.error(f'"{label}" stands twice; {advice}', row, column)
        seen.add(folded(label))
    return Headers(table.name, labels, "row")


class Assumptions(TableSource):
    """Which columns hold the assets' names, their means and their volatilities. The usual headers are known."""

    ROW_LIMIT = RowLimit(10_000, f"{MAX_ASSETS} assets")

    asset: ColumnKey | None = None
    mean: ColumnKey | None = None
    geometric_mean: ColumnKey | None = None
    volatility: ColumnKey | None = None

    def _means(self, table: Table) -> tuple[int, bool]:
        if self.geometric_mean is not None:
            if self.mean is not None:
                raise InputError("give mean or geometric_mean, not both", "mean")
            return table.column(self.geometric_mean, "geometric_mean"), True
        if self.mean is not None:
            return table.column(self.mean, "mean"), False
        for key, words in (("mean", _ARITHMETIC), ("geometric_mean", _GEOMETRIC)):
            if found := [j for j in table.other_columns() if re.search(words, folded(table.headers[j]))]:
                return table.take(found, key, key), key != "mean"
        advice = "name it with the key mean or the key geometric_mean"
        if (plain := table.usual(None, "mean", _MEAN)) is None:
            raise table.error(f"no column is known as the mean; {advice}, or give transpose = true if it is a row")
        warn(f"{table.place(column=plain)}: was taken as the arithmetic mean; {advice} to settle that")
        return plain, False

    def published(self, table: Table) -> Published:
        rows, means = _names(table, self.asset, "asset"), self._means(table)
        if (volatilities := table.usual(self.volatility, "volatility", _VOLATILITY)) is None:
            raise table.error("no column is known as the volatility; name it with the key volatility")
        return Published(table, rows, *means, volatilities)


def _has_diagonal(table: Table, columns: Sequence[int | None]) -> bool:
    cells = (table.cell(row, column) for row, column in enumerate(columns) if column is not None)
    return all(re.fullmatch(rf"{_NOTHING}|1(00)?([.,]0*)? ?%?", cell) for cell in cells)


def _matrix_columns(table: Table, names: Sequence[str], required: bool) -> Sequence[int | None] | None:
    """The column of each name. With an empty diagonal, a triangle needs none for one of them."""
    by_name = {folded(table.headers[j]): j for j in table.other_columns()}
    if None not in (found := [by_name.get(folded(name)) for name in names]):
        return found
    numeric = [j for j in table.other_columns() if not table.is_remarks(j) or table.empty(j).all()]
    size, in_order = len(names), list[list[int | None]]()
    for width in (size, size - 1):
        for columns in (numeric[first : first + width] for first in range(len(numeric) - width + 1) if width):
            in_order += [[*columns]] if width == size else [[*columns, None], [None, *columns]]
    for each in in_order:
        agrees = all(place in (None, column) for place, column in zip(found, each, strict=True))
        if agrees and _has_diagonal(table, each) and not all(table.empty(j).all() for j in each if j is not None):
            if each != found:
                first = table.headers[next(j for j in each if j is not None)]
                warn(f'{table.name}: the columns from "{first}" were taken as correlations, in the order of the rows')
            return each
    if None not in found[1:] or None not in found[:-1]:
        return found
    if required or any(column is not None for column in found):
        raise table.error(f'has no column of correlations for "{names[found.index(None)]}"')
    return None


def correlations_in(table: Table, rows: Headers, kept: Sequence[int], required: bool) -> Array | None:
    if (columns := _matrix_columns(table, rows.headers, required)) is None or columns == [None]:
        return None
    for column in columns:
        if column is not None:
            table.account_for_column(column)  # an asset that is not kept is named by its row
    table.account_for_rows(np.isin(np.arange(len(table)), kept))
    matrix = np.full((len(kept), len(kept)), np.nan)
    for k, column in enumerate(columns[row] for row in kept):
        if column is not None:
            cells = [table.cell(row, column) for row in kept]
            if len(filled := np.flatnonzero([not re.fullmatch(_NOTHING, cell) for cell in cells])):
                matrix[filled, k] = table.only(np.array(kept)[filled]).numbers(column, "plain")
    matrix /= 100 if (matrix.diagonal() == 100).all() else 1
    return completed(matrix, lambda i, j, cause: table.error(cause, kept[i], columns[kept[j]]))


def correlation_table(source: TableSource, names: Sequence[str]) -> tuple[Array, str]:
    with source.read("square", key="correlation") as table:
        with under("correlation"):
            rows = _names(table, None, "")
        kept = [rows.by_default(name, f"assets[{k}]", "columns") for k, name in enumerate(names, start=1)]
        with under("correlation"):
            matrix = correlations_in(table, rows, kept, required=True)
    return np.eye(len(names)) if matrix is None else matrix, table.name


def asset_labels(published: Published) -> list[str]:
    """Every row but those such as inflation, which surveys list among the assets."""
    rows, left_out = published.rows, []
    for name in rows.headers:
        if is_driver_name(name, yields=False) or re.search(r"\bportfolio\b", name.casefold()):
            warn(f'{rows.name}: left out the row "{name}" and its correlations; if it is an asset, give the key assets')
            left_out.append(name)
    published.table.account_for_rows(np.isin(rows.headers, left_out))
    return [name for name in rows.headers if name not in left_out]
