"""The versions of this package's source and of what it runs on, by which kept points and compiled code go stale."""

import hashlib
import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

_PACKAGE = "fundopt"


@cache
def code_digest() -> str:
    """Give a hash of this package's source, whatever its line endings."""
    sources = sorted(Path(__file__).parent.rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256("".join(source.read_text("utf-8") for source in sources).encode()).hexdigest()


def _required_by(package: str) -> list[str]:
    """The normal name of each requirement of an installed package, but for those of its extras."""
    names = []
    with suppress(metadata.PackageNotFoundError):
        for requirement in metadata.requires(package) or []:
            name = re.match(r"[\w.-]+", requirement)
            if name and not re.search(r";.*\bextra\b", requirement):
                names.append(re.sub(r"[-_.]+", "-", name[0]).lower())
    return names


def _installed(packages: Iterable[str]) -> dict[str, str]:
    found = {}
    for package in packages:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found


@cache
def versions() -> dict[str, str]:
    """Of Python, of this package, and of each installed package that it requires."""
    return {"python": platform.python_version()} | _installed([_PACKAGE, *_required_by(_PACKAGE)])


@cache
def all_versions() -> dict[str, str]:
    """The same, and also of all that those packages require in turn."""
    found: set[str] = set()
    waiting = _required_by(_PACKAGE)
    if not waiting:  # a bare copy of the source has no metadata, so anything may matter
        waiting = [distribution.name for distribution in metadata.distributions() if distribution.name]
    while waiting:
        package = waiting.pop()
        if package not in found:
            found.add(package)
            waiting += _required_by(package)
    return versions() | _installed(sorted(found))
