"""A DataFrame or a Parquet file to a table. Their columns are already typed, and have no titles or notes."""

import io
import re

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_integer_dtype, is_string_dtype

from fundopt.errors import InputError
from fundopt.tables.cells import marks_shown
from fundopt.tables.headers import bare
from fundopt.tables.limits import RowLimit, require_cells
from fundopt.tables.table import YEAR, Notation, Table
from fundopt.tables.view import Cells

MAX_TYPED_CELLS = 100_000_000


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1")


def from_parquet(content: bytes, limit: RowLimit | None) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(io.BytesIO(content))
        if limit is not None:
            limit.require(file.metadata.num_rows)
        require_cells(file.metadata.num_rows * file.metadata.num_columns, MAX_TYPED_CELLS)
        frame: pd.DataFrame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot be read as Parquet: {error}") from None
    return frame


def _cells(column: "pd.Series[float]") -> Cells:
    if is_float_dtype(column) or (is_integer_dtype(column) and not (column.abs() > 2**53).any()):
        return column.to_numpy(float, na_value=np.nan)
    plain = (cell if np.isscalar(cell) or not hasattr(cell, "__len__") else str(cell) for cell in column.astype(object))
    return np.where(column.isna(), "", np.fromiter(plain, object))


def _is_yearly(frame: pd.DataFrame) -> bool:
    """Whether its index holds dates or calendar years, and no column does."""
    index = frame.index
    calendar = is_integer_dtype(index) and len(index) and 1700 <= index.min() <= index.max() < 2400
    dated = calendar or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    return bool(dated) and not any(re.fullmatch(YEAR, bare(str(name))) for name in frame.columns)


def table_of(name: str, frame: pd.DataFrame, decimal: str | None, units: float | None) -> Table:
    """An index is a column if it has a name, years or text. Rows count from 1, and wholly empty ones are skipped."""
    if frame.index.name is None and _is_yearly(frame):
        frame = frame.rename_axis("year")
    elif frame.index.name is None and is_string_dtype(frame.index):
        frame = frame.rename_axis("")
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    require_cells(frame.size, MAX_TYPED_CELLS)
    if not len(filled := np.flatnonzero(frame.notna().any(axis=1))):
        raise InputError("is empty")
    columns = [_cells(column) for _, column in frame.items()]
    shown = marks_shown(cell for cells in columns if cells.dtype == object for cell in cells[:200])
    notation = Notation(decimal, shown.pop() if len(shown) == 1 else None, units)
    return Table(name, list(frame.columns), columns, np.arange(len(frame)) + 1, notation).only(filled)
