"""A NumPy archive to its variables by scenario and year."""

import io
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fundopt.errors import InputError
from fundopt.run_log import notify
from fundopt.tables.variables import Readers, Variable
from fundopt.tables.workbook import ZIP, opened_zip


def is_npz(content: bytes) -> bool:
    """Whether the first entry of a zip archive is an array."""
    return content.startswith(ZIP) and content[30 : 30 + int.from_bytes(content[26:28], "little")].endswith(b".npy")


def from_npz(content: bytes) -> dict[str, NDArray[Any]]:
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


def array_variables(file: str, arrays: Mapping[str, NDArray[Any]], units: float, assets: Sequence[str]) -> Readers:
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
