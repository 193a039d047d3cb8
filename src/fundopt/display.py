"""How a section shows itself in a notebook: its signature and its repr."""

import os
from collections.abc import Callable
from inspect import Parameter, Signature
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
import pandas as pd
from pydantic import BaseModel
from pydantic.fields import FieldInfo

_WIDTH = 100
_MOST_CELLS = 20  # of a list or an array that is shown whole


class _Verbatim(str):
    """Text that a signature shows without quotes."""

    __repr__ = str.__str__


def type_name(annotation: Any) -> str:
    """A type as a person would write it, without its validators or the modules of its classes."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return type_name(arguments[0])
    if origin in (Union, UnionType):
        return " | ".join(dict.fromkeys(map(type_name, arguments)))
    if origin is Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin is Callable:
        return "Callable"
    if origin is np.ndarray:
        return "ndarray"
    if arguments:
        return f"{origin.__name__}[{', '.join(map(type_name, arguments))}]"
    if annotation is NoneType:
        return "None"
    return "..." if annotation is ... else getattr(annotation, "__name__", str(annotation))


def is_tag(field: FieldInfo) -> bool:
    """Whether a key only names its class, as `kind = "ladder"` does."""
    return get_origin(field.annotation) is Literal and get_args(field.annotation) == (field.default,)


def signature(section: type[BaseModel]) -> Signature:
    """The keys of a section by their Python names: first those that it requires, and its own before inherited ones."""

    def rank(name: str) -> tuple[bool, bool, int]:
        field = section.model_fields[name]
        inherited_by = sum(name in getattr(base, "__pydantic_fields__", ()) for base in section.__mro__)
        return not field.is_required(), is_tag(field), inherited_by

    parameters = []
    for name in sorted(section.model_fields, key=rank):
        field = section.model_fields[name]
        default = Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)
        annotation = _Verbatim(type_name(field.annotation))
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation))
    return Signature(parameters)


def _bracketed(opening: str, parts: list[str], closing: str) -> str:
    """On one line if they fit there, and otherwise with a line for each part."""
    line = opening + ", ".join(parts) + closing
    if len(line) <= _WIDTH and "\n" not in line:
        return line
    lines = "".join(f"\n{part}," for part in parts)
    return opening + lines.replace("\n", "\n    ") + f"\n{closing}"


def shown(value: Any) -> str:
    """A section as the call that makes it, with only the keys that were given.

    A table is shown by its size, and a long list by its start, so two sections that differ may look alike.
    """
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        given = [name for name in fields if name in value.model_fields_set and not is_tag(fields[name])]
        keys = {name: getattr(value, name) for name in given} | (value.model_extra or {})
        return _bracketed(f"{type(value).__name__}(", [f"{name}={shown(keys[name])}" for name in keys], ")")
    if isinstance(value, pd.DataFrame | pd.Series) or (isinstance(value, np.ndarray) and value.size > _MOST_CELLS):
        return f"<{type(value).__name__} of {' x '.join(map(str, value.shape))}>"
    if isinstance(value, dict):
        return _bracketed("{", [f"{key!r}: {shown(inner)}" for key, inner in value.items()], "}")
    if type(value) in (list, tuple):
        if all(isinstance(item, int | float | str) for item in value):
            if len(value) > _MOST_CELLS:
                return f"[{', '.join(map(repr, value[:3]))}, ... {len(value)} in all]"
            return repr(list(value))
        return _bracketed("[", [shown(item) for item in value], "]")
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)
