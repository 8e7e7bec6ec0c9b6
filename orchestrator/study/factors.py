"""What a study varies: each key with its values, as text and as numbers."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import isfinite

from saddlemesh.scenarios.fields import units

Labels = Mapping[str, str]  # of a point: the variant's name, and the value of each varied key

_PARSERS = (
    units.parse_probability,
    units.DURATION.parse,
    units.RATE.parse,
    units.DISTANCE.parse,
    units.FREQUENCY.parse,
    units.CURRENT.parse,
    units.VOLTAGE.parse,
)
_VAGUE_NAMES = ("name", "kind", "class", "path")  # they say nothing without their section


@dataclass(frozen=True)
class Factor:
    """A varied key, or `variant`."""

    key: str
    name: str  # the end of the key, in words, such as `duty cycle`
    levels: tuple[str, ...]  # the labels of its values, in the study's order

    @cached_property
    def numbers(self) -> dict[str, float]:
        """The levels that are numbers or quantities, each in its base unit."""
        if self.key == "variant":
            return {}
        parsed = {level: parse_number(level) for level in self.levels}
        return {level: number for level, number in parsed.items() if number is not None}

    @property
    def is_numeric(self) -> bool:
        """Whether it has a scale. A few of its levels may still be words, such as `null`."""
        distinct = len(set(self.numbers.values()))
        return distinct == len(self.numbers) >= max(2, len(self.levels) / 2)


def find_factors(points: Sequence[Labels]) -> list[Factor]:
    """The factors of a study whose points have these labels."""
    keys = list(points[0])
    return [
        Factor(key, _short_name(key, keys), tuple(dict.fromkeys(point[key] for point in points)))
        for key in keys
    ]


def parse_number(label: str) -> float | None:
    """0.1 for `10%`, 0.005 for `5ms` and 12 for `12`. None if the label is no number."""
    if re.fullmatch(r"[+-]?[0-9]{1,18}", label):
        return int(label)
    if re.fullmatch(units.NUMBER, label):
        return float(label) if isfinite(float(label)) else None
    for parse in _PARSERS:
        with suppress(ValueError):
            return parse(label)
    return None


def _short_name(key: str, keys: Sequence[str]) -> str:
    """The fewest last parts of `key` that tell it from the other keys."""
    parts = key.split(".")
    others = [other.split(".") for other in keys if other != key]
    count = 1
    while count < len(parts) and (
        parts[-count] in _VAGUE_NAMES
        or parts[-count].isdigit()
        or any(other[-count:] == parts[-count:] for other in others)
    ):
        count += 1
    return " ".join(parts[-count:]).replace("_", " ")
