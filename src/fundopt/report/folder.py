"""Which files of an output folder may be replaced: only those that fundopt wrote, and that are unchanged since."""

import csv
import hashlib
import json
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import TypeAdapter

from fundopt.errors import InputError
from fundopt.report.swap import Swap, swapping, tidy
from fundopt.study.batch import FRONTIERS

SUMMARY = "summary.json"
RECORD = ".fundopt-files.json"
EARLIER = "earlier-results"

_NOT_OURS = "is not from an earlier run"

Writer = Literal["run", "scenarios", "bench", "batch"]  # the command; a batch's own file is the table of its runs
Record = dict[Writer, dict[str, str]]  # each file's SHA-256
Files = Mapping[str, str | bytes]


class Claim(NamedTuple):
    """The files that a command is to write in one folder."""

    folder: Path  # within the output folder
    writer: Writer
    names: Collection[str]


class _Plan(NamedTuple):
    record: Record  # of the files that stay
    delete: list[str]
    set_aside: list[str]


def writer_of(kind: str) -> Writer:
    writers: dict[str, Writer] = {"scenarios": "scenarios", "bench": "bench"}
    return writers.get(kind, "run")


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _digest(path: Path) -> str | None:
    if not _is_plain_file(path):
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _bytes(content: str | bytes) -> bytes:
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def _recorded(folder: Path) -> Record:
    try:
        return TypeAdapter(Record).validate_python(json.loads((folder / RECORD).read_bytes()))
    except (FileNotFoundError, ValueError):
        return {}


def edited(folder: Path, names: Iterable[str]) -> list[str]:
    """Those of these files that are not as the folder's record has them. Release 0.1.0 kept no record."""
    hashes = {name: digest for files in _recorded(folder).values() for name, digest in files.items()}
    return [name for name in names if name in hashes and _digest((folder / name).resolve()) != hashes[name]]


def _listed_by_summary(folder: Path) -> dict[str, Writer]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / SUMMARY).read_bytes())
        if "fundopt" in summary["versions"] and "format" in summary and SUMMARY in summary["files"]:
            return dict.fromkeys(summary["files"], writer_of(summary["kind"]))
    return {}


def _is_table_of_runs(path: Path) -> bool:
    """Whether a file is a batch's: its first column names folders of results, if it has any rows."""
    with suppress(OSError, ValueError, csv.Error), path.open(encoding="utf-8", newline="") as file:
        header, *rows = filter(None, csv.reader(file))
        if not rows:
            return header == ["run"]
        return header[0] == "run" and any(_listed_by_summary(path.parent / row[0]) for row in rows)
    return False


def _unrecorded(folder: Path, recorded: Collection[str]) -> dict[str, Writer]:
    """The files of results that have no record, as those of release 0.1.0 have none. Any may have been edited."""
    files = {} if SUMMARY in recorded else _listed_by_summary(folder)
    if FRONTIERS not in recorded and _is_table_of_runs(folder / FRONTIERS):
        files[FRONTIERS] = "batch"
    return files


def _plan(folder: Path, claim: Claim, inputs: Collection[Path]) -> _Plan:
    record = _recorded(folder)
    writers = {name: writer for writer, files in record.items() for name in files}
    writers |= _unrecorded(folder, writers)
    hashes = record.pop(claim.writer, {})
    plan = _Plan(record | {claim.writer: {}}, delete=[], set_aside=[])
    staying = {}  # why each other file may not be replaced
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        name, writer = path.name, writers.get(path.name)
        if Path(os.path.realpath(path)) in inputs:
            staying[name] = "is an input of the study"
            if name in hashes:
                plan.record[claim.writer][name] = hashes[name]
        elif writer is None or not _is_plain_file(path):
            staying[name] = _NOT_OURS
        elif writer != claim.writer:
            staying[name] = f"is among the results of fundopt {writer}"
        elif name not in hashes:
            plan.set_aside.append(name)
        elif _digest(path) == hashes[name]:
            plan.delete.append(name)
        else:
            staying[name] = "has changed since fundopt wrote it"
    going = {name.casefold() for name in (*plan.delete, *plan.set_aside)}  # many file systems ignore case
    for name in claim.names:
        if name in staying or (os.path.lexists(folder / name) and name.casefold() not in going):
            cause = staying.get(name, _NOT_OURS)
            raise InputError(f"{folder / name} {cause}, and would be overwritten; move it, or choose another folder")
    return plan


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"the results cannot be written to {folder}: {error}") from None


def _nearest_writable_folder(folder: Path) -> Path:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"the results cannot be written to {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"the results cannot be written to {folder}: {nearest} is read-only")
    return nearest


def prepare(out: Path, folders: Iterable[Path]) -> None:
    """Refuse folders within `out` that could not be written, and tidy up after a killed run. Nothing is created."""
    with _writing_to(out):
        disk = _nearest_writable_folder(out).stat().st_dev
        tidy(out)
        for folder in folders:
            if _nearest_writable_folder(out / folder).stat().st_dev != disk:
                raise InputError(f"the results cannot be written to {out / folder}: it is on another disk than {out}")
            tidy(out / folder)


def require_free(out: Path, claims: Collection[Claim], inputs: Collection[Path]) -> None:
    """Refuse, before any work is done, what `write_results` would refuse."""
    prepare(out, [claim.folder for claim in claims])
    with _writing_to(out):
        for claim in claims:
            _plan(out / claim.folder, claim, inputs)


def _replace(swap: Swap, out: Path, claim: Claim, files: Files, inputs: Collection[Path]) -> Path | None:
    plan, place = _plan(out / claim.folder, claim, inputs), claim.folder
    candidates = (place / (EARLIER if number == 1 else f"{EARLIER}-{number}") for number in count(1))
    earlier = next(each for each in candidates if not os.path.lexists(out / each))
    for name in plan.set_aside:
        swap.copy(place / name, earlier / name)
    for name in (*plan.set_aside, *plan.delete):
        swap.remove(place / name)
    contents = {name: _bytes(content) for name, content in files.items()}
    plan.record[claim.writer] |= {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()}
    swap.write(place / RECORD, json.dumps(plan.record, indent=2).encode())
    for name, content in contents.items():
        swap.write(place / name, content)
    return out / earlier if plan.set_aside else None


def write_results(out: Path, results: Iterable[tuple[Claim, Files]], inputs: Collection[Path]) -> list[Path]:
    """Put the files of all the results in place at once. Give the folders to which unrecorded ones were moved."""
    with _writing_to(out), swapping(out) as swap:
        moved = [_replace(swap, out, claim, files, inputs) for claim, files in results]
    return list(filter(None, moved))


def write_new(folder: Path, files: Files) -> None:
    """Write files that are the user's from then on, all at once, and replace none."""
    prepare(folder, ())
    with _writing_to(folder), swapping(folder) as swap:
        for name, content in files.items():
            if os.path.lexists(folder / name):
                raise InputError(f"{folder / name} is already there; choose another folder")
            swap.write(Path(name), _bytes(content))
