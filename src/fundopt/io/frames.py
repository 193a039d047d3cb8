"""Tables whose columns are typed already, and which have no titles or notes: DataFrames and Parquet files."""

import io
import re

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype, is_integer_dtype, is_string_dtype

from fundopt.errors import InputError
from fundopt.io.cells import marks_shown
from fundopt.io.grid import MAX_TYPED_CELLS, Grid, RowLimit, require_cells
from fundopt.io.headers import bare
from fundopt.io.layout import Shape
from fundopt.io.table import YEAR, Cells, Table


def from_parquet(content: bytes, limit: RowLimit | None) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(io.BytesIO(content))
        if limit is not None:
            limit.require(file.metadata.num_rows)
        require_cells(file.metadata.num_rows * file.metadata.num_columns, MAX_TYPED_CELLS)
        return file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot be read as Parquet: {error}") from None


def _cells(column: "pd.Series[float]") -> Cells:
    if is_float_dtype(column) or (is_integer_dtype(column) and not (column.abs() > 2**53).any()):
        return column.to_numpy(float, na_value=np.nan)
    plain = (cell if np.isscalar(cell) or not hasattr(cell, "__len__") else str(cell) for cell in column.astype(object))
    return np.where(column.isna(), "", np.fromiter(plain, object))


def _with_index(frame: pd.DataFrame, shape: Shape) -> pd.DataFrame:
    """An index is the first column if it has a name, years or text. Any other that may date a series is the last."""
    index = frame.index
    if any(index.names):
        return frame if set(index.names) <= set(frame.columns) else frame.reset_index(allow_duplicates=True)
    if is_string_dtype(index):
        return frame.reset_index(names="", allow_duplicates=True)
    if not len(index) or shape == "records" or (is_integer_dtype(index) and index.min() < 1700):
        return frame
    is_yearly = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or (is_integer_dtype(index) and index.max() < 2400)
    if is_yearly and not any(re.fullmatch(YEAR, bare(str(header))) for header in frame.columns):
        return frame.reset_index(names="year")
    dates = index.to_frame(index=False).set_axis(["(dates)"] * index.nlevels, axis="columns")
    return pd.concat([frame.reset_index(drop=True), dates], axis="columns") if shape == "series" else frame


def table_of_frame(name: str, frame: pd.DataFrame, shape: Shape) -> Table:
    """Rows count from 1, and wholly empty ones are skipped."""
    frame = _with_index(frame, shape)
    require_cells(frame.size, MAX_TYPED_CELLS)
    if not (filled := frame.notna().any(axis=1).to_numpy()).any():
        raise InputError("is empty")
    columns = [_cells(column) for _, column in frame.items()]
    table = Table(name, list(frame.columns), columns, np.arange(len(frame)) + 1, Grid([]))
    shown = marks_shown(cell for cells in columns if cells.dtype == object for cell in cells[:200])
    table.usual_mark = shown.pop() if len(shown) == 1 else None
    return table.only(filled)
