"""Replacing the files of a folder, all of them or none."""

import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from uuid import uuid4

from fundopt.errors import InputError


def require_writable(folder: Path) -> None:
    """Refuse, before any work is done, a folder that could not be written. Nothing is created."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"the results cannot be written to {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"the results cannot be written to {folder}: {nearest} is read-only")


def _swap(folder: Path, new: Path, old: Path, names: list[str]) -> None:
    moves = [(folder / name, old / name) for name in names if (folder / name).is_file()]
    moves += [(new / name, folder / name) for name in names if (new / name).exists()]
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:  # an interrupt too
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


def replace_files(folder: Path, files: Mapping[str, str | bytes], remove: Iterable[str]) -> None:
    """Everything is written aside first, and then moved into place."""
    require_writable(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Not tempfile.mkdtemp. On Windows, files moved out of its folder stay private to their owner, and it tries
        # one name after another, almost without end, where an access control list denies writing.
        new = folder / f".writing-{uuid4().hex[:8]}"
        new.mkdir()
        old = new / "earlier"
        try:
            old.mkdir()
            for name, content in files.items():
                (new / name).write_bytes(
                    content.encode(errors="backslashreplace") if isinstance(content, str) else content
                )
            _swap(folder, new, old, list(dict.fromkeys([*remove, *files])))
            shutil.rmtree(old)
        finally:
            if not any(old.glob("*")):  # earlier results that could not be put back are kept
                shutil.rmtree(new, ignore_errors=True)
    except OSError as error:
        raise InputError(f"the results cannot be written to {folder}: {error}") from None
