"""The base class of every section of a scenario, and the choice among sections by their `kind`.

A validator reports bad input by raising ValueError with the message for the user, or InputError
with a key relative to the value that it validates.
"""

import ast
import inspect
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from itertools import pairwise
from textwrap import dedent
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
from pydantic.fields import FieldInfo
from pydantic_core import CoreSchema, core_schema

from saddlemesh.scenarios.errors import (
    InputError,
    describe_value,
    listed,
    normalize_name,
    suggestion,
)

# The key under which an override keeps a single value that stood for the section that it changes.
SHORTHAND: Any = object()

_BOOLEAN_WORDS = {"yes": True, "on": True, "no": False, "off": False}

_SectionsByKind = Mapping[str, type["Section"]]


class Section(BaseModel):
    """A frozen group of keys, which refuses unknown keys and values of the wrong type.

    The docstrings of a subclass and of its fields are the user's help, in the JSON schema and in
    docs/reference.md.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    # The key that is set when the user gives a single value in place of the section.
    shorthand: ClassVar[str | None] = None

    def plain(self) -> dict[str, Any]:
        """The keys as a user would write them. Arrays, paths and classes stay objects."""
        keys = {}
        for name, field in _fields_with_kind_first(type(self)):
            value = getattr(self, name)
            is_empty_list = type(value) is list and not value
            if value is None or (is_empty_list and not field.is_required()):
                continue
            keys[field.alias or name] = _serialize(value, [field.annotation, *field.metadata])
        return keys

    def as_solved(self, mentioned: Collection[str]) -> dict[str, Any]:
        """As `plain`, but without what the run leaves unused, and with an extract for each file.

        `mentioned` has the texts in the rest of the scenario, some of which may name devices.
        """
        return self.plain()

    @model_validator(mode="before")
    @classmethod
    def _normalize_spelling(cls, data: Any) -> Any:
        """Accept any letter case and spacing, and refuse an unknown key with a suggestion."""
        if isinstance(data, cls):
            return data
        known = _literals_by_key(cls)
        if data is not None and not isinstance(data, Mapping):
            data = {SHORTHAND: data}
        keys = dict(data or {})
        if SHORTHAND in keys:
            single = keys.pop(SHORTHAND)
            if not cls.shorthand:
                examples = listed(list(known)[:3])
                raise ValueError(
                    f"{describe_value(single)} is not a section; give keys such as {examples}"
                )
            if not match_name(cls.shorthand, keys):
                keys[cls.shorthand] = single
        normalized = {}
        for typed, value in keys.items():
            key = typed if typed in known else match_name(typed, known)
            if key is None:
                raise InputError(_explain_unknown_key(str(typed), value, known), (str(typed),))
            if key in normalized:
                raise InputError(f"{key} is set twice; keep one", (typed,))
            if isinstance(value, str):
                value = match_name(value, known[key]) or value
            normalized[key] = value
        return normalized

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler, /
    ) -> CoreSchema:
        schema = handler(source)
        _make_scalars_strict(handler.resolve_ref_schema(schema))
        return schema

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler, /
    ) -> dict[str, Any]:
        """Describe each key, and let the JSON schema accept the shorthand as well."""
        reference = handler(schema)
        definition = handler.resolve_ref_schema(reference)
        docstrings = _field_docstrings(cls)
        for name, field in cls.model_fields.items():
            key = definition.get("properties", {}).get(field.alias or name)
            if key is not None and name in docstrings:
                key["description"] = docstrings[name]
        if cls.shorthand and "properties" in definition:
            with_keys = dict(definition)
            definition.clear()
            definition["anyOf"] = [with_keys, with_keys["properties"][cls.shorthand]]
        return reference


@cache
def _literals_by_key(section: type[Section]) -> dict[str, tuple[str, ...]]:
    """A section's keys, each with the fixed words that it takes. `kind` comes first."""
    fields = _fields_with_kind_first(section)
    return {field.alias or name: _literals(field.annotation) for name, field in fields}


def match_name(typed: object, choices: Iterable[str]) -> str | None:
    """The choice that equals `typed` apart from case and spacing, if there is exactly one."""
    matches = [choice for choice in choices if normalize_name(choice) == normalize_name(typed)]
    return matches[0] if len(matches) == 1 else None


def _fields_with_kind_first(section: type[Section]) -> list[tuple[str, FieldInfo]]:
    return sorted(section.model_fields.items(), key=lambda item: item[0] != "kind")


def _literals(annotation: Any) -> tuple[str, ...]:
    if get_origin(annotation) is Literal:
        return tuple(word for word in get_args(annotation) if isinstance(word, str))
    return tuple(word for inner in get_args(annotation) for word in _literals(inner))


def _serialize(value: Any, annotations: list[Any]) -> Any:
    """Apply the field's serializer, if any. `model_dump` would also convert arrays and classes."""
    if isinstance(value, Section):
        return value.plain()
    if isinstance(value, list):
        return [_serialize(item, annotations) for item in value]
    if isinstance(value, dict):
        return {key: _serialize(item, annotations) for key, item in value.items()}
    for annotation in annotations:
        if isinstance(annotation, PlainSerializer):
            return annotation.func(value)  # type: ignore[call-arg]
    nested = [part for annotation in annotations for part in get_args(annotation)]
    return _serialize(value, nested) if nested else value


def _explain_unknown_key(key: str, value: object, known: Iterable[str]) -> str:
    if value is None and key[:1].isdigit():  # YAML reads `{a: 0,5}` as `{a: 0, 5: null}`
        return "a comma split a number in two; write decimals with a point"
    if ":" in key:
        return "put a space after the colon"
    return f"unknown key; {suggestion(key, known)}"


def _schema_by_kind(union: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    members = get_args(union) or [union]
    sections = {kind: member for member in members for kind in _literals_by_key(member)["kind"]}

    def validate(value: Any, info: ValidationInfo) -> Section:
        keys = _as_keys(value, sections)
        kind = _find_kind(keys, sections)
        others = {key: item for key, item in keys.items() if normalize_name(key) != "kind"}
        section: Section = sections[kind].model_validate(
            {"kind": kind, **others}, context=info.context
        )
        return section

    return core_schema.with_info_plain_validator_function(
        validate, json_schema_input_schema=handler(union)
    )


def _as_keys(value: object, sections: _SectionsByKind) -> Mapping[str, object]:
    """Expand a value that stands for a section: a kind's name, a class or a networkx graph."""
    if isinstance(value, Mapping):
        keys = dict(value)
        return {**_as_keys(keys.pop(SHORTHAND), sections), **keys} if SHORTHAND in keys else keys
    if isinstance(value, str | None):
        return {"kind": value}
    if isinstance(value, type) and "python" in sections:
        return {"kind": "python", "class": value}
    if hasattr(value, "adj") and "edges" in sections:
        return {"kind": "edges", "edges": value}
    example = next(iter(sections))
    raise ValueError(f"{describe_value(value)} is not a section; write {{kind: {example}, …}}")


def _find_kind(keys: Mapping[str, object], sections: _SectionsByKind) -> str:
    typed = next((value for key, value in keys.items() if normalize_name(key) == "kind"), None)
    if typed is None and "class" in keys and "python" in sections:
        typed = "python"
    kind = match_name(typed, sections)
    if kind is None:
        cause = "missing" if typed is None else f"{describe_value(typed)} is unknown"
        raise InputError(f"{cause}; {suggestion(typed or '', sections)}", ("kind",))
    return kind


BY_KIND = GetPydanticSchema(_schema_by_kind)
"""Marks a union of sections, from which the `kind` key chooses: `Annotated[A | B, BY_KIND]`."""


def _make_scalars_strict(node: Any) -> None:
    """Change a pydantic core schema in place, so that its scalars convert only without loss.

    So neither `"3"` nor `true` is a number. Pydantic's own strict mode does not serve, because it
    would also refuse a list for a tuple.
    """
    if isinstance(node, list | tuple):
        for item in node:
            _make_scalars_strict(item)
    elif isinstance(node, dict):
        kind = node.get("type")
        if kind not in ("int", "float", "bool"):
            children = [child for key, child in node.items() if key not in ("default", "metadata")]
            _make_scalars_strict(children)
        elif not node.get("strict"):
            strict: Any = {**node, "strict": True}
            node.clear()
            node.update(core_schema.no_info_before_validator_function(_CONVERTERS[kind], strict))


def _from_numpy(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _to_int(value: object) -> object:
    value = _from_numpy(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _to_bool(value: object) -> object:
    if isinstance(value, str):
        return _BOOLEAN_WORDS.get(value.lower(), value)
    return _from_numpy(value)


# Each returns a value unchanged if it cannot convert it, and the strict check then refuses it.
_CONVERTERS = {"int": _to_int, "float": _from_numpy, "bool": _to_bool}


def _field_docstrings(section: type) -> dict[str, str]:
    """The text below each annotated attribute of the class or its bases, by name.

    Pydantic's `use_attribute_docstrings` would read every section's source as any command starts.
    """
    docstrings = {}
    for cls in reversed(section.__mro__):
        if not cls.__module__.startswith("saddlemesh."):
            continue
        (definition,) = ast.parse(dedent(inspect.getsource(cls))).body
        assert isinstance(definition, ast.ClassDef)
        for pair in pairwise(definition.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    docstrings[name] = inspect.cleandoc(text)
    return docstrings
