"""The keys that take a link's delay or loss from one of its attributes."""

from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.units import DURATION, parse_probability
from saddlemesh.scenarios.fields.values import Name, Positive
from saddlemesh.scenarios.readers.table import to_number


class Attribute(Section):
    shorthand = "attribute"
    attribute: Name
    """The links' attribute, or an edge list's column by name or number."""
    reverse: Name | None = None
    """The attribute for the way from target to source, if that differs."""


class DelayAttribute(Attribute):
    """Where each link's delay is found."""

    unit: str | None = None
    """What a bare number counts: `ms`, or `5us` for kilometres of fibre."""

    def parse(self, value: object) -> float:
        if self.unit is None or (number := to_number(str(value))) is None:
            return DURATION.parse(value)
        each = DURATION.parse(self.unit if self.unit[:1].isdigit() else f"1{self.unit}")
        return DURATION.parse(f"{number}s") * each


class ShareAttribute(Attribute):
    """Where each link's loss or quality is found."""

    full: Positive = 1.0
    """The number that stands for 100%."""

    def parse(self, value: object) -> float:
        number = to_number(str(value))
        return parse_probability(value if number is None else number / self.full)
