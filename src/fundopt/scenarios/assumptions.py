"""Means, volatilities and correlations, as a study states them."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator, ValidationInfo

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted
from fundopt.io.source import TableSource
from fundopt.run_log import warn
from fundopt.scenarios.assets import asset_number
from fundopt.scenarios.shocks import completed
from fundopt.spec import is_list, list_of, number, number_in, rate, require_yearly

Rows = tuple[tuple[float, ...], ...]

_TABLES = (str, PathLike, pd.DataFrame)


def _matched_by_name(values: Any, assets: Sequence[str]) -> Any:
    if isinstance(values, pd.DataFrame):
        rows = [_matched_by_name(row, assets) for _, row in values.iterrows()]
        by_asset = any(isinstance(label, str) and label in assets for label in values.index)
        if by_asset:
            return _matched_by_name(dict(zip(values.index, rows, strict=True)), assets)
        require_yearly(values)
        return rows
    if isinstance(values, pd.Series) and isinstance(values.index, pd.RangeIndex):
        return values
    if not isinstance(values, Mapping | pd.Series):
        return values
    named = dict(values)
    for name in named:
        asset_number(name, assets, key="")
    if missing := [name for name in assets if name not in named]:
        raise InputError(f"has no value for {quoted(missing)}")
    return [named[name] for name in assets]


def asset_rows(values: Any, assets: Sequence[str], check: Callable[[Any], float]) -> Rows:
    """One row with a value for each asset, or a list of such rows."""

    def row(values: Any) -> tuple[float, ...]:
        checked = list_of(check)(_matched_by_name(values, assets))
        if len(checked) != len(assets):
            raise InputError(f"has {len(checked)} values, but there are {len(assets)} assets")
        return checked

    values = _matched_by_name(values, assets)
    if not is_list(values):
        values = [values]
    nested = any(is_list(each) or isinstance(each, Mapping) for each in values)
    return list_of(row)(values) if nested else (row(values),)


def rows_by_year(rows: Rows, years: int, key: str) -> Array:
    """Shape (years, assets)."""
    if len(rows) not in (1, years):
        raise InputError(f"has {len(rows)} rows, but the study has {years} years", key)
    return np.broadcast_to(np.array(rows), (years, len(rows[0])))


def is_table(value: Any) -> bool:
    named = isinstance(value, Mapping) and any(isinstance(value.get(key), _TABLES) for key in ("path", "data"))
    return named or isinstance(value, str | PathLike | TableSource)


def correlation_rows(values: Any, assets: Sequence[str]) -> Rows:
    """The full matrix, from a full one or from the rows of a triangle. Its eigenvalues are checked when it is used."""
    size, lengths = len(assets), [len(row) if is_list(row) else -1 for row in values] if is_list(values) else []
    matrix = np.full((size, size), np.nan)
    if size > 1 and lengths == list(range(1, size + 1)):
        matrix[np.tril_indices(size)] = np.concatenate(list_of(list_of(number))(values))
    elif size > 1 and lengths == list(range(size, 0, -1)):
        matrix[np.triu_indices(size)] = np.concatenate(list_of(list_of(number))(values))
    elif len(matrix := np.array(asset_rows(values, assets, number))) != size:
        raise InputError(f"has {len(matrix)} rows, but there are {size} assets")
    return tuple(map(tuple, completed(matrix, lambda i, j, cause: InputError(cause, f"[{i + 1}][{j + 1}]")).tolist()))


def assets_of(info: ValidationInfo) -> tuple[str, ...]:
    if not (assets := info.data.get("assets")):
        raise InputError("needs the key assets")
    return assets


def _for_each_asset(check: Callable[[Any], float]) -> PlainValidator:
    def validate(values: Any, info: ValidationInfo) -> Rows:
        return asset_rows(values, assets_of(info), check)

    return PlainValidator(validate)


Means = Annotated[Rows, _for_each_asset(rate)]
Volatilities = Annotated[Rows, _for_each_asset(number_in(ge=0, lt=1))]


def stated_means(mean: Rows | None, geometric_mean: Rows | None, years: int) -> tuple[Array | None, bool]:
    """Whichever is given, (years, assets), and whether it is the geometric one."""
    key, rows = ("geometric_mean", geometric_mean) if geometric_mean else ("mean", mean)
    if rows and (highest := np.abs(rows).max()) > 0.3:
        warn(f"scenarios.{key}: a yearly mean return reaches {highest:.0%}; write 0.005 for 0.5%")
    return rows_by_year(rows, years, key) if rows else None, bool(geometric_mean)


def arithmetic_mean(geometric: Array, volatility: Array) -> Array:
    """Of a lognormal return with this geometric mean and standard deviation."""
    square = (1 + geometric) ** 2
    return np.sqrt((square + np.sqrt(square**2 + 4 * square * volatility**2)) / 2) - 1
