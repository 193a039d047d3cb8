"""The JSON Schema of a study file, from the classes that read it.

It knows every key, and the form of most values. Ranges, and how keys bear on each other, are left to `fundopt check`.
"""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import pandas as pd
from pydantic import PlainValidator
from pydantic.fields import FieldInfo

from fundopt.io.source import TableKeys, TableSource
from fundopt.plan.own_steps import Step
from fundopt.policies.family import PolicyFamily
from fundopt.policies.kinds import KINDS, LISTED
from fundopt.risk import kinds as risk
from fundopt.risk.measure import Limit, RiskMeasure
from fundopt.scenarios.generator import Generator
from fundopt.scenarios.view import SCENARIO_KEYS, StatedView
from fundopt.spec import Spec
from fundopt.study.load import AnyStudy

Schema = dict[str, Any]
_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", Path: "string"}
_NOT_A_TABLE: Schema = {"type": ["string", "number", "boolean", "array"]}


def _any_of(options: Iterable[Schema]) -> Schema:
    """Give the schema that allows any of the options, with none nested or repeated. An empty one allows anything."""
    by_text = {}
    for option in options:
        for alternative in option.get("anyOf", [option]):
            by_text[json.dumps(alternative)] = alternative
    distinct = list(by_text.values())
    if {} in distinct:
        return {}
    return distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def _is_python_only(annotation: Any) -> bool:
    if annotation is pd.DataFrame or annotation is Step or get_origin(annotation) is Callable:
        return True
    return any(_is_python_only(inner) for inner in get_args(annotation))


def _needs_python(annotation: Any) -> bool:
    fields = getattr(annotation, "model_fields", {}) if isinstance(annotation, type) else {}
    return any(field.is_required() and _is_python_only(field.annotation) for field in fields.values())


def _has_parser(metadata: Iterable[Any]) -> bool:
    return any(isinstance(item, PlainValidator) for item in metadata)


def _measure(is_limit: bool) -> Schema:
    keys: Schema = {"sum": {"type": "array"}, "weight": {"type": "number"}}
    for name, kind in risk.KINDS.items():
        keys |= {name: {"type": "string"}} | {setting: {} for setting in risk.settings_of(kind)}
    schema = {"type": "object", "properties": keys, "additionalProperties": False}
    return schema | {"properties": keys | {"max": {"type": "number"}}, "required": ["max"]} if is_limit else schema


class _Definitions:
    def __init__(self) -> None:
        self.sections: dict[str, Schema] = {}

    def reference(self, spec: type[Spec]) -> Schema:
        if spec.__name__ not in self.sections:
            self.sections[spec.__name__] = {}  # so that a section which holds itself is defined only once
            self.sections[spec.__name__] = self._section(spec)
        return {"$ref": f"#/definitions/{spec.__name__}"}

    def _section(self, spec: type[Spec]) -> Schema:
        fields = {name: field for name, field in spec.model_fields.items() if not _is_python_only(field.annotation)}
        keys = {field.alias or name: self._key(spec, name, field) for name, field in fields.items()}
        for name in getattr(spec, "ALSO_INLINE", ()):
            keys.setdefault(name, {"type": "array"})
        if spec is StatedView:
            keys |= {name: {} for name in [*SCENARIO_KEYS, "use"]}
        schema: Schema = {"type": "object"}
        required = [field.alias or name for name, field in fields.items() if field.is_required()]
        if issubclass(spec, Generator):  # any of its keys may come from the file that is used, so none is required
            keys["use"] = {"type": "string"}
        elif required:
            schema["required"] = required
        if spec.__doc__:
            first_paragraph = spec.__doc__.partition("\n\n")[0]
            schema["description"] = " ".join(first_paragraph.split())
        return schema | {"properties": keys, "additionalProperties": False}

    def _key(self, spec: type[Spec], name: str, field: FieldInfo) -> Schema:
        schema = self._value(field.annotation, parsed=_has_parser(field.metadata))
        if name == "units":
            return {"type": ["number", "string"]}
        is_column = issubclass(spec, TableSource) and name not in TableKeys.model_fields  # which may stand in the study
        is_listed = spec in KINDS and name in LISTED
        if is_column or is_listed:
            schema = _any_of([schema, {"type": "array"}])
        if isinstance(field.default, str | int | float):
            return schema | {"default": field.default}
        return schema

    def _value(self, annotation: Any, parsed: bool) -> Schema:
        """Give the schema of a type. A value that is `parsed` by its own function has shorter forms than that shows."""
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            return self._value(arguments[0], parsed or _has_parser(arguments))
        if origin in (Union, UnionType):
            options = [option for option in arguments if option is not NoneType and not _needs_python(option)]
            return _any_of(self._value(option, parsed) for option in options)
        if annotation is PolicyFamily:
            return _any_of(self._value(kind, parsed) for kind in KINDS if not _needs_python(kind))
        if annotation in (RiskMeasure, Limit):
            return _measure(is_limit=annotation is Limit)
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin is tuple:
            return self._list(arguments[0], parsed)
        if origin is dict:
            return self._table(arguments[1], parsed)
        if isinstance(annotation, type) and issubclass(annotation, Spec):
            is_chosen_by_key = bool({"kind", "generator", "model"} & annotation.model_fields.keys())
            if parsed and not is_chosen_by_key:
                return _any_of([self.reference(annotation), _NOT_A_TABLE])
            return self.reference(annotation)
        return {"type": _TYPES[annotation]} if annotation in _TYPES else {}

    def _list(self, item_type: Any, parsed: bool) -> Schema:
        """Give the schema of a list. One item may stand for a `parsed` list, and a list of lists may be anything."""
        item = self._value(item_type, parsed)
        if get_origin(item_type) is tuple:
            return {}
        array = {"type": "array", "items": item}
        return _any_of([array, item]) if parsed else array

    def _table(self, value_type: Any, parsed: bool) -> Schema:
        """Give the schema of a TOML table whose keys are the user's own names."""
        if value_type is StatedView:
            return {"type": "object", "additionalProperties": self.reference(StatedView)}
        if parsed:
            return {}
        return {"type": "object", "additionalProperties": self._value(value_type, parsed)}


def schema_text() -> str:
    """Give the text of study.schema.json, with a line for each section."""
    definitions = _Definitions()
    kinds = [definitions.reference(kind) for kind in get_args(AnyStudy)]
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A fundopt study", "anyOf": kinds}
    open_head = json.dumps(head).removesuffix("}")
    lines = [f"  {json.dumps(name)}: {json.dumps(schema)}" for name, schema in sorted(definitions.sections.items())]
    return open_head + ', "definitions": {\n' + ",\n".join(lines) + "\n}}\n"
