"""A NumPy archive to its arrays."""

import io
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fundopt.errors import InputError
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
