"""A choice between sections by their `kind` key, as in `topology: {kind: ring}`."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import GetCoreSchemaHandler, GetPydanticSchema, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import SHORTHAND, Section, literals_by_key, match_name
from saddlemesh.scenarios.wording import describe_value, normalize_name, suggestion

_SectionsByKind = Mapping[str, type[Section]]


def _schema_by_kind(union: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    members = get_args(union) or [union]
    sections = {kind: member for member in members for kind in literals_by_key(member)["kind"]}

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
    if typed is None and "class" in keys:
        typed = "python"
    kind = match_name(typed, sections)
    if kind is None:
        cause = "missing" if typed is None else f"{describe_value(typed)} is unknown"
        raise InputError(f"{cause}; {suggestion(typed or '', sections)}", ("kind",))
    return kind


BY_KIND = GetPydanticSchema(_schema_by_kind)
"""Marks a union of sections, from which the `kind` key chooses: `Annotated[A | B, BY_KIND]`."""
