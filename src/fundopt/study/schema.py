"""The JSON Schema of a study file, from the classes that read it.

It knows every key, and the form of most values. Ranges, and how keys bear on each other, are left to `fundopt check`.
"""

import json
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import pandas as pd
from pydantic import PlainValidator
from pydantic.fields import FieldInfo

from fundopt.policies.choice import LISTED, AnyPolicy
from fundopt.scenarios.generator import Generator
from fundopt.scenarios.view import SCENARIO_KEYS, StatedView
from fundopt.spec import Spec
from fundopt.study.load import AnyStudy
from fundopt.tables.source import TableKeys, TableSource

Schema = dict[str, Any]
_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", Path: "string"}
_NOT_A_TABLE: Schema = {"type": ["string", "number", "boolean", "array"]}


def _any_of(options: list[Schema]) -> Schema:
    flat = (inner for each in options for inner in each.get("anyOf", [each]))
    distinct = list({json.dumps(each): each for each in flat}.values())
    return {} if {} in distinct else distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def _python_only(annotation: Any) -> bool:
    return (
        annotation is pd.DataFrame or get_origin(annotation) is Callable or any(map(_python_only, get_args(annotation)))
    )


class _Schemas(dict[str, Schema]):
    """Those of sections, by their classes' names."""

    def of(self, annotation: Any, parsed: bool) -> Schema:
        """A value that is `parsed` by a function of its own has shorter forms than its annotation shows."""
        origin, inner = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            return self.of(inner[0], parsed or any(isinstance(each, PlainValidator) for each in inner))
        if origin in (Union, UnionType):
            kept = (each for each in inner if each is not NoneType)
            return _any_of([self.of(each, parsed) for each in kept if not self._needs_python(each)])
        if origin is Literal:
            return {"enum": list(inner)}
        if origin is tuple:
            item = self.of(inner[0], parsed)
            return (
                _any_of([{"type": "array", "items": item}, *[item] * parsed])
                if get_origin(inner[0]) is not tuple
                else {}
            )
        if origin is dict:
            if inner[1] is StatedView:
                return {"type": "object", "additionalProperties": self.section(StatedView)}
            return {} if parsed else {"type": "object", "additionalProperties": self.of(inner[1], parsed)}
        if isinstance(annotation, type) and issubclass(annotation, Spec):
            short = parsed and not {"kind", "generator", "model"} & annotation.model_fields.keys()
            return _any_of([self.section(annotation), *[_NOT_A_TABLE] * short])
        return {"type": _TYPES[annotation]} if annotation in _TYPES else {}

    @staticmethod
    def _needs_python(annotation: Any) -> bool:
        fields = getattr(annotation, "model_fields", {}) if isinstance(annotation, type) else {}
        return any(field.is_required() and _python_only(field.annotation) for field in fields.values())

    def _key(self, spec: type[Spec], name: str, field: FieldInfo) -> Schema:
        schema = self.of(field.annotation, any(isinstance(each, PlainValidator) for each in field.metadata))
        if name == "units":
            return {"type": ["number", "string"]}
        column = issubclass(spec, TableSource) and name not in TableKeys.model_fields  # which may stand in the study
        if column or (spec in get_args(AnyPolicy) and name in LISTED):
            schema = _any_of([schema, {"type": "array"}])
        return schema | ({"default": field.default} if isinstance(field.default, str | int | float) else {})

    def section(self, spec: type[Spec]) -> Schema:
        if spec.__name__ not in self:
            own = self[spec.__name__] = {"type": "object"}
            fields = {name: each for name, each in spec.model_fields.items() if not _python_only(each.annotation)}
            keys = {each.alias or name: self._key(spec, name, each) for name, each in fields.items()}
            keys |= {name: {"type": "array"} for name in getattr(spec, "ALSO_INLINE", ()) if name not in keys}
            if spec is StatedView:
                keys |= {name: {} for name in [*SCENARIO_KEYS, "use"]}
            if issubclass(spec, Generator):  # any of its keys may come from the file that is used
                keys["use"] = {"type": "string"}
            elif required := [each.alias or name for name, each in fields.items() if each.is_required()]:
                own["required"] = required
            own |= {"description": " ".join(spec.__doc__.partition("\n\n")[0].split())} if spec.__doc__ else {}
            own |= {"properties": keys, "additionalProperties": False}
        return {"$ref": f"#/definitions/{spec.__name__}"}


def schema_text() -> str:
    """With a line for each section."""
    sections = _Schemas()
    kinds = [sections.section(each) for each in get_args(AnyStudy)]
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A fundopt study", "anyOf": kinds}
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(sections.items()))
    return f'{json.dumps(head)[:-1]}, "definitions": {{\n{lines}\n}}}}\n'
