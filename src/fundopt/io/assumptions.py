"""Capital market assumptions as published: a row for each asset, and a full or triangular correlation matrix."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.errors import InputError, under
from fundopt.io.cells import is_missing, label_of
from fundopt.io.grid import RowLimit
from fundopt.io.headers import Column, Headers, bare, folded
from fundopt.io.plausible import is_driver_name
from fundopt.io.series import places_of, wanted_assets
from fundopt.io.source import ColumnKey, TableSource
from fundopt.io.table import Table
from fundopt.run_log import warn
from fundopt.spec import MAX_ASSETS

_ARITHMETIC, _GEOMETRIC = "arith", "geom|compound|cagr"
_MEAN = r"er|mu|mean|(mean|average|exp|expected)?returns?"
_NAMES = r"asset(class)?(name)?|name|ticker|symbol|code|security|fund"
_VOLATILITY = r"sd|sigma|risk|(annuali[sz]ed)?(vol|volatility|stdev|std|(standard|std|st)dev(iation)?)"


class Correlations(NamedTuple):
    values: Array  # with NaN for an empty cell
    refusal: Callable[[int, int, str], InputError]  # words an error in one of them


class Published(NamedTuple):
    """What a table gives of some assets. A figure that was not asked for, or that it lacks, is None."""

    name: str
    assets: tuple[str, ...]
    labels: list[str]  # the assets' names in the table
    mean: Array | None
    is_geometric: bool
    volatility: Array | None
    correlation: Correlations | None


def _name_column(table: Table) -> int | None:
    """The likeliest of the columns of words. Under a header that says so, or first of all, those may be 7203 or NA."""
    filled = [j for j in table.filled_columns() if not table.is_index(j)]
    worded = [j for j in filled if table.is_remarks(j) or re.fullmatch(_NAMES, bare(table.headers[j]))]
    if filled and all(re.fullmatch(r"\d{4,}|.*[^\W\d].*", label) for label in table.each(filled[0], label_of)):
        worded.insert(0, filled[0])

    def unlikeliness(column: int) -> tuple[bool, bool, bool]:
        is_category = re.search(r"type|categor|group|sector|region", folded(table.headers[column])) is not None
        return (
            len(set(table.each(column, label_of)) - {""}) < len(table),
            is_category,
            column != worded[0] and not table.is_remarks(column),
        )

    return min(worded, key=unlikeliness, default=None)


def _names(table: Table, stated: ColumnKey | None, key: str) -> Headers:
    column = _name_column(table) if stated is None else table.column(stated, key)
    if column is None:
        raise table.error("has no column of the assets' names" + (f"; name it with the key {key}" if key else ""))
    table.take([column], "the names", key)
    labels = table.labels(column)
    advice = "if correlations follow, give last_row, and name them under correlation with their header_row"
    table.refuse(
        pd.Index(map(folded, labels)).duplicated(), column, f"stands twice{table.where_advice() or '; ' + advice}"
    )
    return Headers(table.name, labels, "row")


def _yearly_rates(table: Table, column: int, least: float) -> Array:
    values = table.numbers(column, "rate")
    table.require(values >= least, values, column, f"is below {least:g}")
    table.require(np.abs(values) < 1, values, column, f"is not a yearly rate; {table.percent_advice(column)}")
    if table.units.get(column) == 0.01 and 0 < np.abs(values).max() < 0.003:
        raise table.error(
            "is under 0.3% for every asset, once units has divided it by 100; give units = 1",
            column=column,
            key="units",
        )
    return values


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

    def published(self, assets: Sequence[str], columns: Mapping[str, Column], needed: Collection[str]) -> Published:
        """Read those of "mean", "volatility" and "correlation" that are `needed`, by default for all the assets."""
        with self.read("assets", key="assumptions") as table:
            with under("assumptions"):
                names, (means, is_geometric) = _names(table, self.asset, "asset"), self._means(table)
                if (volatilities := table.usual(self.volatility, "volatility", _VOLATILITY)) is None:
                    raise table.error("no column is known as the volatility; name it with the key volatility")
            assets = assets or list(columns) or _investments(table, names)
            rows = places_of(names, wanted_assets(assets, columns))
            with under("assumptions"):
                return Published(
                    name=table.name,
                    assets=tuple(assets),
                    labels=[names.headers[row] for row in rows],
                    mean=_yearly_rates(table.only(np.array(rows)), means, -1) if "mean" in needed else None,
                    is_geometric=is_geometric,
                    volatility=_yearly_rates(table.only(np.array(rows)), volatilities, 0)
                    if "volatility" in needed
                    else None,
                    correlation=_correlations(table, names, rows, required=False) if "correlation" in needed else None,
                )


def _investments(table: Table, names: Headers) -> list[str]:
    """Every row but those such as inflation, which surveys list among the assets."""
    others = [
        name for name in names.headers if is_driver_name(name, yields=False) or re.search(r"(?i)\bportfolio\b", name)
    ]
    for name in others:
        warn(f'{table.name}: left out the row "{name}" and its correlations; if it is an asset, give the key assets')
    table.account_for_rows(np.isin(names.headers, others))
    return [name for name in names.headers if name not in others]


def _has_diagonal(table: Table, columns: Sequence[int | None]) -> bool:
    cells = (table.cell(row, column) for row, column in enumerate(columns) if column is not None)
    return all(is_missing(cell) or re.fullmatch(r"1(00)?([.,]0*)? ?%?", cell) for cell in cells)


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


def _correlations(table: Table, rows: Headers, kept: Sequence[int], required: bool) -> Correlations | None:
    if (columns := _matrix_columns(table, rows.headers, required)) is None or columns == [None]:
        return None
    table.account_for_columns(
        column for column in columns if column is not None
    )  # other assets are named by their rows
    table.account_for_rows(np.isin(np.arange(len(table)), kept))
    matrix = np.full((len(kept), len(kept)), np.nan)
    for k, column in enumerate(columns[row] for row in kept):
        if column is not None:
            part = table.only(np.array(kept))
            matrix[:, k] = part.numbers_or(np.nan, column, "plain", ~part.holds(column, is_missing))
    matrix /= 100 if (matrix.diagonal() == 100).all() else 1
    return Correlations(matrix, lambda i, j, cause: table.error(cause, kept[i], columns[kept[j]]))


def correlation_table(source: TableSource, names: Sequence[str]) -> tuple[Correlations | None, str]:
    with source.read("square", key="correlation") as table:
        with under("correlation"):
            rows = _names(table, None, "")
        kept = [rows.by_default(name, f"assets[{k}]", "columns") for k, name in enumerate(names, start=1)]
        with under("correlation"):
            matrix = _correlations(table, rows, kept, required=True)
    return matrix, table.name
