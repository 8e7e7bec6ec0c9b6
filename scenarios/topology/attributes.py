"""The keys that take a link's delay or loss from one of its attributes."""

import re

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.units import DURATION, parse_probability
from saddlemesh.scenarios.fields.values import Column, Positive
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import Attributes, Edge, ListedGraph
from saddlemesh.scenarios.readers.numbers import is_ambiguous, to_number
from saddlemesh.scenarios.wording import normalize_name, suggestion, yaml_list

_PREFIXES_BY_UNIT = {"ns": "n|nano", "us": "u|µ|μ|micro", "ms": "m|milli", "s": ""}
_PERCENT = re.compile(r"(?i)%|per[ _]?cent|pct")
_OTHER_SHARE = re.compile(r"(?i)‰|per[ _]?mil|(?<![a-z])(ppm|dbm?)(?![a-z])")


class Attribute(Section):
    """The base class: the name of a link's attribute, for one direction or for each."""

    shorthand = "attribute"
    attribute: Column
    """The links' attribute, or an edge list's column by name or number."""
    reverse: Column | None = None
    """The attribute for the direction from target to source, if that differs."""

    @property
    def names(self) -> list[int | str]:
        """The attributes that are read."""
        return [name for name in (self.attribute, self.reverse) if name is not None]

    def titles_in(self, graph: ListedGraph) -> list[str]:
        """As `names`, but with the title of a column that is given by its number."""
        return [str(graph.titles.get(name, name)) for name in self.names]

    def read(self, edge: Edge, reverse: bool) -> float:
        """The value for one direction of a link. Raises ValueError if it is missing or bad."""
        name = self.reverse if reverse and self.reverse is not None else self.attribute
        values = _by_name(edge)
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
    """A plain number's unit: `ms`, or `5us` for kilometres of fibre. By default the title's."""

    def with_unit_of(self, graph: ListedGraph) -> "DelayAttribute":
        """This section with the unit in the attribute's title, as in `delay (ms)`."""
        units = {title: _delay_unit(title) for title in self.titles_in(graph)}
        if self.unit is None and len(set(units.values())) == 1:
            return self.model_copy(update={"unit": units.popitem()[1]})
        given = _delay_unit(self.unit or "")
        for title, unit in units.items():
            if given and unit not in (None, given):
                message = f"{title} has another unit; remove this"
                remarks.refuse(InputError(message, ("delay", "unit")))
        return self

    def parse(self, value: object) -> float:
        number = to_number(str(value))
        if self.unit is None or number is None:
            return DURATION.parse(value)
        unit_s = DURATION.parse(self.unit if self.unit[:1].isdigit() else f"1{self.unit}")
        return DURATION.parse(f"{number}s") * unit_s  # parsed, to refuse a negative number


class ShareAttribute(Attribute):
    """The attribute that holds each link's loss or quality."""

    full: Positive | None = None
    """The number that stands for 100%: by default 1, or 100 if the title says percent."""

    def with_unit_of(self, graph: ListedGraph) -> "ShareAttribute":
        """This section with `full` set to 100 if the attribute's title says percent."""
        title = self.titles_in(graph)[0]
        if self.full is None and _OTHER_SHARE.search(title):
            message = f"the unit of {title} is not understood; set full to the number that is 100%"
            raise InputError(message, place=graph.edges[0].place if graph.edges else "")
        if self.full is not None or not _PERCENT.search(title):
            return self
        values = (_by_name(edge).get(normalize_name(n)) for edge in graph.edges for n in self.names)
        largest = max((to_number(str(value)) or 0 for value in values), default=0)
        # Cells that a workbook shows as percentages keep their title when saved as fractions.
        if 0 < largest <= 1:
            raise InputError(
                f"no number in {title} is over 1, so {largest:g} may be {largest:g}% or "
                f"{100 * largest:g}%; set full: 100 or full: 1, as in "
                f"{{attribute: {yaml_list([self.attribute])[1:-1]}, full: 100}}",
                place=graph.edges[0].place,
            )
        return self.model_copy(update={"full": 100.0})

    def parse(self, value: object) -> float:
        number = to_number(str(value))
        return parse_probability(value if number is None else number / (self.full or 1.0))


def _delay_unit(title: str) -> str | None:
    """The unit at the end of a title such as `delay (ms)` or `latency_seconds`."""
    for unit, prefixes in _PREFIXES_BY_UNIT.items():
        if re.search(rf"(?i)(^|[\s_.(\[/-])({prefixes})(s|secs?|seconds?)[)\]]?$", title):
            return unit
    return None


def _by_name(edge: Edge) -> Attributes:
    return {normalize_name(key): value for key, value in edge.attributes.items()}


def _with_decimal_point(text: str) -> str:
    """Text such as `2,5 ms` as the units are parsed. Raises ValueError if its comma is unclear."""
    digits = re.search(r"[0-9.]*,[0-9.,]*", text)
    if not digits:
        return text
    if is_ambiguous(digits[0]):
        raise ValueError(f"the comma in {text} may mark decimals or thousands; use a decimal point")
    number = to_number(digits[0])
    return text if number is None else text.replace(digits[0], repr(number))
