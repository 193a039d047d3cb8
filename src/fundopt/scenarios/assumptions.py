"""Means, volatilities and correlations, as a study states them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.errors import InputError, quoted, suggestion, under
from fundopt.spec import is_list, list_of, number, require_yearly

Rows = tuple[tuple[float, ...], ...]

_ROUNDING = 1e-9


def _in_order(values: Any, assets: Sequence[str]) -> Any:
    """Values that carry the assets' names are matched by name, never by position."""
    if isinstance(values, pd.DataFrame):
        rows = [_in_order(row, assets) for _, row in values.iterrows()]
        by_asset = any(isinstance(label, str) and label in assets for label in values.index)
        if by_asset:
            return _in_order(dict(zip(values.index, rows, strict=True)), assets)
        require_yearly(values)
        return rows
    if isinstance(values, pd.Series) and isinstance(values.index, pd.RangeIndex):
        return values
    if not isinstance(values, Mapping | pd.Series):
        return values
    named = dict(values)
    for name in named:
        if name not in assets:
            raise InputError(f'"{name}" is not one of the assets; {suggestion(str(name), assets)}')
    if missing := [name for name in assets if name not in named]:
        raise InputError(f"has no value for {quoted(missing)}")
    return [named[name] for name in assets]


def asset_rows(values: Any, assets: Sequence[str], check: Callable[[Any], float]) -> Rows:
    """One row with a value for each asset, or a list of such rows."""

    def row(values: Any) -> tuple[float, ...]:
        checked = list_of(check)(_in_order(values, assets))
        if len(checked) != len(assets):
            raise InputError(f"has {len(checked)} values, but there are {len(assets)} assets")
        return checked

    values = _in_order(values, assets)
    if not is_list(values):
        values = [values]
    nested = any(is_list(each) or isinstance(each, Mapping) for each in values)
    return list_of(row)(values) if nested else (row(values),)


def rows_by_year(rows: Rows, years: int, key: str) -> Array:
    """Shape (years, assets)."""
    if len(rows) not in (1, years):
        raise InputError(f"has {len(rows)} rows, but the study has {years} years", key)
    return np.broadcast_to(np.array(rows), (years, len(rows[0])))


def correlation_rows(values: Any, assets: Sequence[str]) -> Rows:
    """A full matrix that is symmetric, has ones on its diagonal and no negative eigenvalue."""
    matrix = np.array(rows := asset_rows(values, assets, number))
    if len(matrix) != len(assets):
        raise InputError(f"has {len(matrix)} rows, but there are {len(assets)} assets")
    for i, j in np.ndindex(matrix.shape):
        with under(f"[{i + 1}][{j + 1}]"):
            if i == j and abs(matrix[i, j] - 1) > _ROUNDING:
                raise InputError(f"is {matrix[i, j]:g}, but the diagonal of a correlation matrix is 1")
            if abs(matrix[i, j]) > 1 + _ROUNDING:
                raise InputError(f"is {matrix[i, j]:g}, but a correlation lies between -1 and 1")
            if abs(matrix[i, j] - matrix[j, i]) > _ROUNDING:
                other = f"[{j + 1}][{i + 1}] is {matrix[j, i]:g}"
                raise InputError(f"is {matrix[i, j]:g}, but {other}; a correlation matrix is symmetric")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise InputError(f"is not a correlation matrix: its smallest eigenvalue is {least:.3g}, below zero")
    return rows


def correlation_root(correlation: Array) -> Array:
    """R with R.T @ R the correlation. Negative eigenvalues are dropped, and the diagonal stays 1.

    The symmetric root exists for a singular matrix too, and does not depend on the eigenvectors' signs.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.where(values > 1e-14, values, 0))) @ vectors.T
    scaled: Array = root / np.linalg.norm(root, axis=0)
    return scaled
