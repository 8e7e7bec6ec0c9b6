"""Checks a document against a section, and says the first fault in the user's terms."""

from typing import Any, TypeVar

from pydantic import ValidationError

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.loading.document import Document
from saddlemesh.scenarios.wording import folded, shown, suggestion

VERSION = 1
S = TypeVar("S", bound=Section)

_WANTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "bool_type": "true or false",
    "string_type": "text; put it in quotes",
    "list_type": "a list; write it like [a, b]",
    "tuple_type": "a list; write it like [a, b]",
    "dict_type": "a section; write it like {key: value}",
}
_BOUNDS = {"gt": "more than", "ge": "at least", "lt": "less than", "le": "at most"}


def validate(section: type[S], document: Document) -> S:
    with document.located():
        for key, version in document.data.items():
            if folded(key) == "version" and type(version) is int and version > VERSION:
                raise InputError(
                    f"this saddlemesh reads version {VERSION}, not {version}; upgrade it", (key,)
                )
        try:
            return section.model_validate(document.data, context={"folder": document.folder})
        except ValidationError as error:
            fault = error.errors(include_url=False)[0]
            cause = fault.get("ctx", {}).get("error")
            if isinstance(cause, InputError):
                raise InputError(cause.message, fault["loc"] + cause.key, cause.place) from None
            raise InputError(str(cause) if cause else _explain(fault), fault["loc"]) from None


def _explain(fault: Any) -> str:
    kind = fault["type"]
    value = fault["input"]
    context = fault.get("ctx", {})
    if kind == "missing":
        return "missing; add it"
    if value is None:
        return "this has no value; give one, or remove the key"
    if kind in _WANTED:
        hint = ""
        if kind in ("int_type", "float_type") and isinstance(value, str):
            hint = "; write it in digits, with no quotes or separators and a point for decimals"
        return f"{shown(value)} is not {_WANTED[kind]}{hint}"
    if kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        if value in choices:
            return f"{shown(value)} is text here; remove the quotes"
        return f"{shown(value)} is unknown; {suggestion(value, choices)}"
    for bound, words in _BOUNDS.items():
        if bound in context:
            return f"{shown(value)} is out of range; give {words} {context[bound]:,.12g}"
    if kind in ("too_short", "too_long"):
        words = "at least" if kind == "too_short" else "at most"
        wanted = context.get("min_length", context.get("max_length"))
        return f"this list has {len(value)} entries; give {words} {wanted}"
    return str(fault["msg"])
