"""The strict section that the schema is built from.

A validator reports bad input by raising ValueError with the message for the user, or InputError
with a key relative to the value that it validates.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar, Literal, get_args, get_origin

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    GetPydanticSchema,
    PlainSerializer,
    ValidationInfo,
    model_validator,
)
from pydantic_core import CoreSchema, core_schema

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.wording import folded, listed, shown, suggestion

_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}


def _forbid_retyping(node: Any) -> None:
    """Make every scalar strict. Pydantic's own strict mode would also refuse lists for tuples."""
    if isinstance(node, list | tuple):
        for item in node:
            _forbid_retyping(item)
    elif isinstance(node, dict):
        kind = node.get("type")
        if kind not in ("int", "float", "bool"):
            _forbid_retyping([v for k, v in node.items() if k not in ("default", "metadata")])
        elif not node.get("strict"):
            strict: Any = {**node, "strict": True}
            node.clear()
            node.update(core_schema.no_info_before_validator_function(_LOSSLESS[kind], strict))


def _native(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _whole(value: object) -> object:
    value = _native(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _switch(value: object) -> object:
    return _SWITCHES.get(value.lower(), value) if isinstance(value, str) else _native(value)


_LOSSLESS = {"int": _whole, "float": _native, "bool": _switch}


class Section(BaseModel):
    # A docstring here would become the help of every section that lacks its own.
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        defer_build=True,
    )
    shorthand: ClassVar[str | None] = None  # the key that a bare value stands for

    def plain(self) -> dict[str, Any]:
        """The keys as a user would write them. Arrays, paths and classes stay objects."""
        fields = sorted(type(self).model_fields.items(), key=lambda item: item[0] != "kind")
        return {
            field.alias or name: _written(value, [field.annotation, *field.metadata])
            for name, field in fields
            if (value := getattr(self, name)) is not None
            and not (type(value) is list and not value and not field.is_required())
        }

    @model_validator(mode="before")
    @classmethod
    def _spell(cls, data: Any) -> Any:
        """Accept any letter case and spacing, and refuse an unknown key with a suggestion."""
        if isinstance(data, cls):
            return data
        known = _keys(cls)
        spelled = {}
        if data is not None and not isinstance(data, Mapping):
            if not cls.shorthand:
                raise ValueError(
                    f"{shown(data)} is not a section; give keys such as {listed(list(known)[:3])}"
                )
            data = {cls.shorthand: data}
        for typed, value in (data or {}).items():
            key = typed if typed in known else _match(typed, known)
            if key is None:
                raise InputError(_unknown(str(typed), value, known), (str(typed),))
            if key in spelled:
                raise InputError(f"{key} is set twice; keep one", (typed,))
            spelled[key] = _match(value, known[key]) or value if isinstance(value, str) else value
        return spelled

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler, /
    ) -> CoreSchema:
        schema = handler(source)
        _forbid_retyping(handler.resolve_ref_schema(schema))
        return schema

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler, /
    ) -> dict[str, Any]:
        whole = handler(schema)
        own = handler.resolve_ref_schema(whole)
        if cls.shorthand and "properties" in own:
            keys = dict(own)
            own.clear()
            own["anyOf"] = [keys, keys["properties"][cls.shorthand]]
        return whole


def _written(value: Any, annotations: list[Any]) -> Any:
    """Pydantic's own dump would take arrays and classes apart."""
    if isinstance(value, Section):
        return value.plain()
    if isinstance(value, list):
        return [_written(item, annotations) for item in value]
    if isinstance(value, dict):
        return {key: _written(item, annotations) for key, item in value.items()}
    for annotation in annotations:
        if isinstance(annotation, PlainSerializer):
            return annotation.func(value)  # type: ignore[call-arg]
    inner = [part for annotation in annotations for part in get_args(annotation)]
    return _written(value, inner) if inner else value


@cache
def _keys(section: type[Section]) -> dict[str, tuple[str, ...]]:
    """A section's keys, each with the fixed words that it takes. `kind` comes first."""
    fields = sorted(section.model_fields.items(), key=lambda item: item[0] != "kind")
    return {field.alias or name: _words(field.annotation) for name, field in fields}


def _words(annotation: Any) -> tuple[str, ...]:
    if get_origin(annotation) is Literal:
        return tuple(word for word in get_args(annotation) if isinstance(word, str))
    return tuple(word for inner in get_args(annotation) for word in _words(inner))


def _match(typed: object, choices: Any) -> str | None:
    matches = [choice for choice in choices if folded(choice) == folded(typed)]
    return matches[0] if len(matches) == 1 else None


def _unknown(key: str, value: object, known: Any) -> str:
    if value is None and key[:1].isdigit():
        return "a comma split a number in two; write decimals with a point"
    if ":" in key:
        return "put a space after the colon"
    return f"unknown key; {suggestion(key, known)}"


def _by_kind(union: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    sections = get_args(union) or [union]
    kinds = {kind: section for section in sections for kind in _keys(section)["kind"]}

    def choose(data: Any, info: ValidationInfo) -> Section:
        if not isinstance(data, Mapping):
            data = {"kind": data} if isinstance(data, str | None) else _as_section(data, kinds)
        kind = next((value for key, value in data.items() if folded(key) == "kind"), None)
        kind = "python" if kind is None and "class" in data else kind
        if (found := _match(kind, kinds)) is None:
            fault = "missing" if kind is None else f"{shown(kind)} is unknown"
            raise InputError(f"{fault}; {suggestion(kind or '', kinds)}", ("kind",))
        data = {"kind": found, **{k: v for k, v in data.items() if folded(k) != "kind"}}
        section: Section = kinds[found].model_validate(data, context=info.context)
        return section

    return core_schema.with_info_plain_validator_function(
        choose,
        json_schema_input_schema=handler(union),
    )


def _as_section(value: object, kinds: Mapping[str, object]) -> dict[str, object]:
    """From Python, a class or a networkx graph may stand for its section."""
    if isinstance(value, type) and "python" in kinds:
        return {"kind": "python", "class": value}
    if hasattr(value, "adj") and "edges" in kinds:
        return {"kind": "edges", "edges": value}
    raise ValueError(f"{shown(value)} is not a section; write {{kind: {next(iter(kinds))}, …}}")


BY_KIND = GetPydanticSchema(_by_kind)
"""Marks a union of sections that are told apart by their `kind`."""
