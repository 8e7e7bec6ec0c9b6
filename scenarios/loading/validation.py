"""Validates a document, and rewrites pydantic's first error in the user's terms."""

from typing import TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.loading.document import Document
from saddlemesh.scenarios.wording import describe_value, normalize_name, suggestion

VERSION = 1
S = TypeVar("S", bound=Section)

# By the type of pydantic's error.
_EXPECTED_TYPES = {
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
    """The document's keys as `section`. Raises InputError, with a place, for the first bad one."""
    with document.located():
        _check_version(document)
        try:
            context = {"folder": document.folder, "needs_trust": document.needs_trust}
            return section.model_validate(document.data, context=context)
        except ValidationError as error:
            details = error.errors(include_url=False)[0]
            cause = details.get("ctx", {}).get("error")  # what one of our validators raised
            if isinstance(cause, InputError):
                raise InputError(cause.message, details["loc"] + cause.key, cause.place) from None
            message = str(cause) if cause else _explain(details)
            raise InputError(message, details["loc"]) from None


def _check_version(document: Document) -> None:
    """This comes first, because a later version may have keys that are unknown here."""
    for key, version in document.data.items():
        if normalize_name(key) == "version" and type(version) is int and version > VERSION:
            message = f"this saddlemesh reads version {VERSION}, not {version}; upgrade it"
            raise InputError(message, (key,))


def _explain(details: ErrorDetails) -> str:
    kind = details["type"]
    value = details["input"]
    context = details.get("ctx", {})
    if kind == "missing":
        return "missing; add it"
    if value is None:
        return "this has no value; give one, or remove the key"
    if kind in _EXPECTED_TYPES:
        hint = ""
        if kind in ("int_type", "float_type") and isinstance(value, str):
            hint = "; write it in digits, with no quotes or separators and a point for decimals"
        return f"{describe_value(value)} is not {_EXPECTED_TYPES[kind]}{hint}"
    if kind == "literal_error":
        # Pydantic gives the choices only as text: 'a', 'b' or 'c'
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        if value in choices:
            return f"{describe_value(value)} is text here; remove the quotes"
        return f"{describe_value(value)} is unknown; {suggestion(value, choices)}"
    for bound, words in _BOUNDS.items():
        if bound in context:
            return f"{describe_value(value)} is out of range; give {words} {context[bound]:,.12g}"
    if kind == "too_short":
        return f"this list has {len(value)} entries; give at least {context['min_length']}"
    if kind == "too_long":
        return f"this list has {len(value)} entries; give at most {context['max_length']}"
    return details["msg"]
