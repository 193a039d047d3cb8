"""A study's keys as plain data, for the record of what was run."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fundopt.spec import Spec
from fundopt.valuation.lives.soa import soa_reference

_MOST_CELLS = 200


def relative(path: Path, study_file: Path | None) -> str:
    """From the study's folder, where there is a way. A table that comes with a dependency has no path of note."""
    path, folder = path.resolve(), study_file.parent.resolve() if study_file else None
    if reference := soa_reference(path):
        return reference
    return Path(os.path.relpath(path, folder) if folder and folder.drive == path.drive else path).as_posix()


def stated(value: Any, study_file: Path | None) -> Any:
    """The keys that were given, and every default that is not empty, zero or false."""
    if isinstance(value, Spec):
        keys = {name: stated(each, study_file) for name, each in value if each is not None}
        return {value.key_of(name): each for name, each in keys.items() if each or name in value.model_fields_set}
    if isinstance(value, pd.DataFrame):
        if value.size > _MOST_CELLS:
            digest = hashlib.sha256(pd.util.hash_pandas_object(value).to_numpy().tobytes()).hexdigest()
            return f"a table of {len(value):,} rows, with the hash {digest[:16]}"
        return {str(name): stated(column.tolist(), study_file) for name, column in value.items()}
    if isinstance(value, Mapping) or hasattr(value, "_asdict"):
        named = value if isinstance(value, Mapping) else value._asdict()
        return {str(key): stated(each, study_file) for key, each in named.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Series):
        return [stated(each, study_file) for each in value]
    if isinstance(value, Path):
        return relative(value, study_file)
    if callable(value):
        return f"the function {getattr(value, '__name__', type(value).__name__)}"
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value)) else str(value)
