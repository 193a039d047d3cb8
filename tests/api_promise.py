"""Whether one list of the public API, as public_api.py writes it, keeps all that an earlier one promised."""

import ast
import re
from typing import NamedTuple


class Parameter(NamedTuple):
    name: str
    default: str | None
    by_name: bool = True


class Signature(NamedTuple):
    positional: list[Parameter]
    keywords: list[Parameter]
    starred: set[str]  # "*" if it takes any further positions, and "**" if any further keywords


def _source(default):
    return None if default is None else ast.unparse(default)


def _signature(parameters):
    found = ast.parse(f"def f({parameters}): pass").body[0].args
    names = found.posonlyargs + found.args
    defaults = [None] * (len(names) - len(found.defaults)) + found.defaults
    positional = [
        Parameter(name.arg, _source(default), by_name=name in found.args)
        for name, default in zip(names, defaults, strict=True)
    ]
    keywords = [
        Parameter(name.arg, _source(default)) for name, default in zip(found.kwonlyargs, found.kw_defaults, strict=True)
    ]
    starred = {stars for stars, name in (("*", found.vararg), ("**", found.kwarg)) if name}
    return Signature(positional, keywords, starred)


def _listed(text):
    """Split a list of names, each of which may have a default, at the commas that are outside brackets."""
    items = (item.partition("=") for item in re.split(r", (?![^\[(]*[\])])", text))
    return [Parameter(name, default or None) for name, _, default in items]


def _same(old, new):
    """What was required may have become optional, but a default must stay as it is."""
    return old.name == new.name and old.default in (None, new.default) and (new.by_name or not old.by_name)


def _in_order(old, new):
    rest = iter(new)
    return all(any(_same(wanted, found) for found in rest) for wanted in old)


def _leads(old, new):
    return len(old) <= len(new) and all(map(_same, old, new))


def _takes_the_same_calls(old, new):
    known = {parameter.name for parameter in old.positional + old.keywords}
    added = [parameter for parameter in new.positional + new.keywords if parameter.name not in known]
    return (
        _leads(old.positional, new.positional)
        and _in_order(old.keywords, new.positional + new.keywords)
        and old.starred <= new.starred
        and all(parameter.default is not None for parameter in added)
    )


_FORMS = [  # a pattern for what a line is about and its list, and how to compare two such lists
    (r"(\[\w+\]) (.*)", lambda old, new: _in_order(_listed(old), _listed(new))),  # a section's keys
    (r"(\S+: \S+) has (.*)", lambda old, new: _in_order(_listed(old), _listed(new))),  # a table's columns
    (r"(\w+) has (.*)", lambda old, new: _leads(_listed(old), _listed(new))),  # fields, which may be unpacked
    (r"([A-Z]\w*)\(\*, (.*)\)", lambda old, new: _in_order(_listed(old), _listed(new))),  # a class's keywords
    (r"([\w. ]+)\((.*)\)", lambda old, new: _takes_the_same_calls(_signature(old), _signature(new))),
]


def keeps(old, new):
    """Say whether the line `new` promises all that the line `old` did."""
    for pattern, compare in _FORMS:
        was = re.fullmatch(pattern, old)
        if was:
            now = re.fullmatch(pattern, new)
            return now is not None and now[1] == was[1] and compare(was[2], now[2])
    return old == new


def broken(released, today):
    """Give the released lines that no line of today's keeps. Two studies may list one table, so each is used once."""
    unused, lost = list(today), []
    for old in released:
        keeping = [new for new in unused if keeps(old, new)]
        if keeping:
            unused.remove(keeping[0])
        else:
            lost.append(old)
    return lost
