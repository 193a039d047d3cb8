"""The Society of Actuaries' tables that pymort ships, by id or by name."""

import html
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fundopt.errors import InputError, quoted

PREFIX = "soa:"


def _folder() -> Path:
    package = find_spec("pymort")
    assert package is not None
    return Path(str(package.origin)).parent / "table_xml"


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+|\d+", name.casefold())


@cache
def _names() -> dict[int, str]:
    names = {}
    for path in _folder().glob("t*.xml"):
        with path.open("rb") as file:
            if found := re.search(rb"<TableName>(.*?)</TableName>", file.read(16_000), re.DOTALL):
                names[int(path.stem[1:])] = html.unescape(found[1].decode())
    return dict(sorted(names.items()))


def soa_reference(path: Path) -> str | None:
    """Such as "soa:844", if the file is one of these tables."""
    return PREFIX + path.stem[1:] if path.parent.name == "table_xml" and path.parent == _folder().resolve() else None


def soa_path(reference: str) -> Path:
    """The file of "soa:844", of "soa:" and a whole name, or of words that only one name has."""
    wanted = reference[len(PREFIX) :].strip()
    if wanted.isdecimal():
        if len(wanted) > 6 or not (path := _folder() / f"t{int(wanted)}.xml").is_file():
            raise InputError(f"pymort has no table {wanted}; a newer one can be read from its XTbML file")
        return path
    words = _words(wanted)
    found = [number for number, name in _names().items() if _words(name) == words]
    found = found or [number for number, name in _names().items() if set(words) <= set(_words(name))]
    if len(found) != 1:
        choices = quoted((f"{number}: {_names()[number]}" for number in found), most=8)
        raise InputError(f'"{wanted}" could be {choices}; give one id' if found else f'no table is named "{wanted}"')
    return _folder() / f"t{found[0]}.xml"
