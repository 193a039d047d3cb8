"""The tables and scenario sets of a folder of results, and the escape that keeps their text from being a formula."""

import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fundopt.arrays import Array
from fundopt.io.cells import readings
from fundopt.io.text import decode

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. In many countries it starts a
# cell at each semicolon. Text that has an apostrophe there gets another, so that taking one off gives the text back.
_CELL_START, _FORMULA = r"(?:^|(?<=[;\t\r\n]))", r"""(?='*(?:[\s"]*[=+\-@]|[\t\r]))"""


def escaped(value: object) -> object:
    return re.sub(_CELL_START + _FORMULA, "'", value) if isinstance(value, str) else value


def unescaped(cell: str) -> str:
    return re.sub(f"{_CELL_START}'{_FORMULA}", "", cell)


def saved_cells(path: Path) -> pd.DataFrame:
    """All are text, and only an empty one is missing, so that a policy may be called "007" or "NA".

    A spreadsheet may have saved the file again, in its own encoding and with its own separator and decimal mark.
    """
    text = decode(path.read_bytes())
    separator = found[1] if (found := re.match(r'"?\w+"?([;\t|])', text)) else ","
    cells = pd.read_csv(io.StringIO(text), sep=separator, dtype=object, keep_default_na=False, na_values=[""])
    cells = cells.dropna(how="all").reset_index(drop=True).rename(columns=unescaped)
    cells = cells.loc[:, ~cells.columns.str.startswith("Unnamed:") | cells.notna().any()]
    for name, column in cells.items():
        if separator != "," and all("," in readings(cell) for cell in column.dropna()):
            cells[name] = column.str.replace(r"^([^.]*),([^.]*)$", r"\1.\2", regex=True)
    return cells


class SavedSet(NamedTuple):
    returns: dict[str, Array]  # (scenarios, years)
    drivers: dict[str, Array]  # with today's value too
    probabilities: Array | None  # if they are unequal


def saved_set(path: Path, assets: list[str]) -> SavedSet:
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as file:
            returns = dict(zip(assets, np.moveaxis(file["returns"], 2, 0), strict=True))
            drivers = {name: file[name] for name in file if name not in ("returns", "assets", "probabilities")}
            return SavedSet(returns, drivers, file.get("probabilities"))
    if path.suffix == ".csv":  # this engine reads a float to its last digit
        rows = pd.read_csv(path, engine="pyarrow").rename(columns=unescaped)
    else:
        rows = pd.read_parquet(path)
    count, first = rows["scenario"].nunique(), 1 - rows["year"].min()
    drivers = {name: rows[name].to_numpy(float).reshape(count, -1) for name in rows.columns[2:]}
    returns = {name: drivers.pop(name)[:, first:] for name in assets}
    probabilities = drivers.pop("probability")[:, 0] if "probability" in drivers else None
    return SavedSet(returns, drivers, probabilities)
