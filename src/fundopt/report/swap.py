"""Changing many files of a folder at one instant, whenever the process is killed.

No system renames several files at once, and the folder itself cannot be exchanged for another, since it may hold other
files or be someone's current directory. So each name first becomes a link to `.fundopt-swap/current/NAME`, where
`current` is a link to the old files. One rename points `current` at the new ones. The links then give way to the files.

Where links cannot be made, the old files are moved out before any new one is moved in. A kill may then leave a part of
one set, but never a mix. Either way `_settle` can finish or undo the change from what is on disk.
"""

import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Not from tempfile.mkdtemp. On Windows, files moved out of its folder stay private to their owner, and it tries
# one name after another, almost without end, where an access control list denies writing.
WORK = ".fundopt-swap"
_PLAN = "plan.json"  # is there for as long as the folder may depend on what is in WORK


def _make_parent(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _duplicate(source: Path, target: Path) -> None:
    try:
        os.link(source, _make_parent(target))
    except OSError:  # the file system has no hard links
        shutil.copy2(source, target)


def _work_behind(path: Path) -> Path | None:
    """The work folder that a path leads into, if it is one of a swap's links."""
    try:
        target = path.readlink()
    except OSError:  # it is no link; asking first would race with another process's swap
        return None
    return next((path.parent / each for each in target.parents if each.name == WORK), None)


class Swap:
    """The changes to a folder, by paths within it. Old files go in the reverse of the order in which new ones come."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._work = folder, folder / WORK
        self._names: list[Path] = []

    def write(self, name: Path, content: bytes) -> None:
        _make_parent(self._work / "new" / name).write_bytes(content)
        self._names.append(name)

    def remove(self, name: Path) -> None:
        self._names.append(name)

    def copy(self, source: Path, name: Path) -> None:
        _duplicate(self._folder / source, self._work / "new" / name)
        self._names.append(name)

    def _start_links(self) -> bool:
        if sys.platform == "win32":  # links need a privilege there, and one to a folder cannot be renamed over
            return False
        try:
            (self._work / "current").symlink_to("old")
        except OSError:
            return False
        (self._work / "next").symlink_to("new")
        return True

    def _link(self, name: Path) -> None:
        path, link = self._folder / name, self._work / "link"
        if path.exists() and not path.is_symlink():
            _duplicate(path, self._work / "old" / name)
        link.symlink_to(os.path.relpath(self._work.resolve() / "current" / name, path.parent.resolve()))
        link.replace(path)

    def commit(self) -> None:
        """The change is made at the instant that `next` is renamed. Without links it is a mere empty file."""
        places = {name: place for place, name in enumerate(self._names)}
        names = sorted(places, key=lambda name: places[name])  # one that is removed and then written comes late
        made = sorted({each for name in names for each in name.parents if not (self._folder / each).exists()})
        has_links = self._start_links()
        if not has_links:
            (self._work / "next").touch()
        (self._work / "draft").write_text(json.dumps({"names": names, "made": made}, default=Path.as_posix))
        (self._work / "draft").replace(self._work / _PLAN)
        for each in made:
            (self._folder / each).mkdir()
        for name in reversed(names):
            if has_links:
                self._link(name)
            elif (self._folder / name).exists():
                (self._folder / name).replace(_make_parent(self._work / "old" / name))
        (self._work / "next").replace(self._work / "current")


def _settle(folder: Path) -> None:
    """Finish a swap that was committed, or undo one that was not. It can itself be stopped, and run again."""
    work = folder / WORK
    if (work / _PLAN).exists():
        plan = json.loads((work / _PLAN).read_bytes())
        side = work / ("old" if os.path.lexists(work / "next") else "new")
        for name in plan["names"]:
            path, is_link = folder / name, _work_behind(folder / name) is not None
            if (side / name).exists() and (is_link or not os.path.lexists(path)):
                (side / name).replace(_make_parent(path))
            elif is_link:
                path.unlink()
        for each in reversed(plan["made"]):
            with suppress(OSError):  # it is not empty
                (folder / each).rmdir()
        (work / _PLAN).unlink()
    if work.exists():
        shutil.rmtree(work)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Wait for any other process that is changing the folder. The system frees the lock of one that is killed."""
    if sys.platform == "win32":
        yield
    else:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # some network file systems cannot lock a folder
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)


def tidy(folder: Path) -> None:
    """Settle what a killed process left in a folder, whether it was changing this one or one that holds it."""
    if folder.is_dir():
        for work in {folder / WORK, *filter(None, map(_work_behind, folder.iterdir()))}:
            if work.exists():
                with _locked(work.parent):
                    _settle(work.parent)


@contextmanager
def swapping(folder: Path) -> Iterator[Swap]:
    """Make all the changes of the block when it ends, or none if it fails. Until then the folder is as it was."""
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        _settle(folder)
        (folder / WORK).mkdir()
        try:
            swap = Swap(folder)
            yield swap
            swap.commit()
        finally:
            _settle(folder)
