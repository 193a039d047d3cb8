"""What type checkers are shown of the public names. Run it to write src/fundopt/__init__.pyi again."""

import inspect
import re
import textwrap
from pathlib import Path

import fundopt
from fundopt.spec import Spec, type_name
from fundopt.study.base import Study

STUB = Path(fundopt.__file__).with_suffix(".pyi")
HEAD = """\
# Written by `python tests/type_stub.py`; do not edit.
#
# A section's fields are typed by what they hold, but it takes more: a dict for a section, a list for a tuple, a
# DataFrame for a path. So a type checker is shown a subclass, whose constructor names each key.

from os import PathLike
from typing import Any, Literal

"""
LOADERS = {
    # Only the file knows the kind of its study. Any other kind is had by isinstance, or by typing.cast.
    "load_study": "FundingStudy | Any",
    "load_result": "FundingResult | Any",
    "load_scenarios": "ScenarioStudy",
}
TAKES_WHAT_IT_HOLDS = re.compile(r"(bool|int|float|str|Literal\[[^]]*\])( \| None)?")
ALSO_IN_WORDS = {"units"}  # a number, or a word such as "percent"


def sections():
    """The public classes that are made from keys alone."""
    public = {name: getattr(fundopt, name) for name in fundopt.__all__}
    return {
        name: each
        for name, each in public.items()
        if inspect.isclass(each) and issubclass(each, Spec) and each.__init__ is Spec.__init__
    }


def keywords(section):
    for name, parameter in inspect.signature(section).parameters.items():
        held = str(parameter.annotation)
        taken = held if TAKES_WHAT_IT_HOLDS.fullmatch(held) and name not in ALSO_IN_WORDS else "Any"
        alias = section.key_of(name)
        has_alias = alias not in (name, "lambda")
        required = parameter.default is parameter.empty and not has_alias
        yield f"{name}: {taken}" + ("" if required else " = ...")
        if has_alias:
            yield f"{alias}: {taken} = ..."


def inner_sections(section):
    """The sections of a study, so that `study.plan` is a `fundopt.Plan` to a type checker too.

    One that may be absent is Any in place of None, since whoever loads a file knows what it has.
    """
    known = {*sections(), "tuple", "dict", "str"}
    for name, field in section.model_fields.items():
        held = type_name(field.annotation)
        if set(re.findall(r"\w+", held)) & set(sections()) or (issubclass(section, Study) and field.default is None):
            held = re.sub(r"\w+", lambda word: word[0] if word[0] in known else "Any", held)
            yield f"    {name}: {re.sub(r'Any [|] (?=.*Any)', '', held)}\n"


def wrapped(opening, parts, closing):
    """Lines of up to 120 characters, which break only between the parts."""
    joined = ", ".join(part.replace(" ", "\0") for part in parts) + closing.replace(" ", "\0")
    indent = " " * (len(opening) - len(opening.lstrip()) + 4)
    lines = textwrap.fill(joined, 120, initial_indent=opening, subsequent_indent=indent, break_on_hyphens=False)
    return lines.replace("\0", " ") + "\n"


def text():
    by_module, classes = {}, []
    for name in sorted(set(fundopt.__all__) - set(LOADERS)):
        thing = getattr(fundopt, name)
        alias = f"_{name}" if name in sections() else name
        by_module.setdefault(thing.__module__, []).append(f"{thing.__name__} as {alias}")
        if name in sections():
            constructor = wrapped("    def __init__(", ["self", "*", *keywords(thing)], ") -> None: ...")
            classes.append(f"class {name}({alias}):\n{''.join(inner_sections(thing))}{constructor}")
    imports = [f"from {module} import {', '.join(names)}\n" for module, names in sorted(by_module.items())]
    loaders = []
    for name, returned in LOADERS.items():
        [parameter] = inspect.signature(getattr(fundopt, name)).parameters
        loaders.append(f"def {name}({parameter}: str | PathLike[str]) -> {returned}: ...\n")
    return "".join([HEAD, *imports, "\n", *loaders, "\n", *classes])


if __name__ == "__main__":
    STUB.write_text(text(), "utf-8")
