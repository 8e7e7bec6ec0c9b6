"""The keys that take a link's delay or loss from one of its attributes."""

import re

from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.units import DURATION, parse_probability
from saddlemesh.scenarios.fields.values import Column, Positive
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import Edge
from saddlemesh.scenarios.readers.numbers import is_ambiguous, to_number
from saddlemesh.scenarios.wording import normalize_name, suggestion


class Attribute(Section):
    """The base class: the name of a link's attribute, for one direction or for each."""

    shorthand = "attribute"
    attribute: Column
    """The links' attribute, or an edge list's column by name or number."""
    reverse: Column | None = None
    """The attribute for the direction from target to source, if that differs."""

    def read(self, edge: Edge, reverse: bool) -> float:
        """The value for one direction of a link. Raises ValueError if it is missing or bad."""
        name = self.reverse if reverse and self.reverse is not None else self.attribute
        values = {normalize_name(key): value for key, value in edge.attributes.items()}
        value = values.get(normalize_name(name))
        if value in (None, ""):
            may_be_misspelled = values and normalize_name(name) not in values
            fix = suggestion(name, values) if may_be_misspelled else "give every link one"
            raise ValueError(f"it has no {name}; {fix}")
        return self.parse(_with_decimal_point(value) if isinstance(value, str) else value)

    def parse(self, value: object) -> float:
        """Convert an attribute's value to seconds, or to a fraction."""
        raise NotImplementedError


class DelayAttribute(Attribute):
    """The attribute that holds each link's delay."""

    unit: str | None = None
    """The unit of a plain number: `ms`, or `5us` if it is in kilometres of fibre."""

    def parse(self, value: object) -> float:
        number = to_number(str(value))
        if self.unit is None or number is None:
            return DURATION.parse(value)
        unit_s = DURATION.parse(self.unit if self.unit[:1].isdigit() else f"1{self.unit}")
        return DURATION.parse(f"{number}s") * unit_s  # parsed, to refuse a negative number


class ShareAttribute(Attribute):
    """The attribute that holds each link's loss or quality."""

    full: Positive = 1.0
    """The number that stands for 100%."""

    def parse(self, value: object) -> float:
        number = to_number(str(value))
        if number and self.full == 1 and re.search(r"(?i)%|percent|pct", str(self.attribute)):
            text = f"1 in {self.attribute} is read as 100%; if it is in percent, set full: 100"
            remarks.warn(None, text)
        return parse_probability(value if number is None else number / self.full)


def _with_decimal_point(text: str) -> str:
    """Text such as `2,5 ms` as the units are parsed. Raises ValueError if its comma is unclear."""
    digits = re.search(r"[0-9.]*,[0-9.,]*", text)
    if not digits:
        return text
    if is_ambiguous(digits[0]):
        raise ValueError(f"the comma in {text} may mark decimals or thousands; use a decimal point")
    number = to_number(digits[0])
    return text if number is None else text.replace(digits[0], repr(number))
