"""Checkpoints: finished points that are stored on disk as they come, so that an interrupted run can go on."""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fundopt.run_log import RunLog, warn
from fundopt.study.running.work import Task, TaskOutput
from fundopt.versions import all_versions, code_digest

_FINGERPRINT_DIGITS = 32


def _canonical(value: Any) -> Any:
    """Give a value that JSON cannot write in a form that it can, and that is the same from run to run."""
    if isinstance(value, BaseModel):
        return [type(value).__name__, sorted(value.model_fields_set), dict(value)]
    if isinstance(value, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(value)
        cells = pd.util.hash_pandas_object(frame).to_numpy()
        return [
            list(map(repr, frame.columns)),
            list(map(str, frame.dtypes)),
            hashlib.sha256(cells.tobytes()).hexdigest(),
        ]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Path):
        return str(value.resolve())
    if callable(value):
        raise TypeError("a function may do something else the next time")
    return [type(value).__name__, vars(value)] if hasattr(value, "__dict__") else repr(value)


def fingerprint(study: BaseModel, run_log: RunLog) -> str | None:
    """Give a hash of a study's keys and files, this code and its dependencies, or None if it holds a function."""
    try:
        text = json.dumps([study, sorted(run_log.inputs.items()), all_versions(), code_digest()], default=_canonical)
    except (TypeError, ValueError):
        return None
    return hashlib.sha256(text.encode()).hexdigest()[:_FINGERPRINT_DIGITS]


class Checkpoints:
    """A JSON file for each point, in a folder that is named by the study's fingerprint."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _path(self, task: Task) -> Path:
        return self._folder / f"{task.place}-{task.number}.json"

    def get(self, task: Task) -> TaskOutput | None:
        """Give a task's stored point, or None if there is none or it is damaged."""
        try:
            found = json.loads(self._path(task).read_bytes())
        except (OSError, ValueError):
            return None
        is_point = isinstance(found, dict) and found.keys() == TaskOutput.__required_keys__
        return found if is_point else None

    def put(self, task: Task, done: TaskOutput) -> None:
        """Store a finished point, whole or not at all. A failure to write is only a warning."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            part = self._path(task).with_suffix(".part")
            part.write_text(json.dumps(done, default=lambda array: array.tolist()))
            part.replace(self._path(task))
        except OSError as error:
            warn(f"finished points could not be kept on disk, so the run could not have been resumed: {error.strerror}")


def discard(folder: Path) -> None:
    """Remove the checkpoints of every study in a folder, and each folder that this empties. Any other file stays."""
    for study_folder in folder.glob("[0-9a-f]" * _FINGERPRINT_DIGITS):
        with suppress(OSError):
            for path in study_folder.iterdir():
                if re.fullmatch(r"\d+-\d+\.(json|part)", path.name):
                    path.unlink()
            study_folder.rmdir()
    with suppress(OSError):
        folder.rmdir()
