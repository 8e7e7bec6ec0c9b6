"""Quantities as people type them (`3ms`, `2 %`, `20 Mbit/s`), read and written without rounding."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

from saddlemesh.scenarios.wording import listed, shown

NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?"
_QUANTITY = re.compile(rf"\s*({NUMBER})\s*(\S*)\s*")


@dataclass(frozen=True)
class Quantity:
    """A kind of quantity, held as a float in its base unit."""

    noun: str
    units: Mapping[str, str]  # each unit's size, smallest first; output uses these
    spellings: Mapping[str, str]  # other ways to type them
    usual: str
    largest: float

    def parse(self, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise ValueError(f"{shown(value)} is not a {self.noun}; write it like 3{self.usual}")
        text = str(value)
        match = _QUANTITY.fullmatch(text)
        if not match:
            with_point = text.replace(",", ".")
            example = with_point if _QUANTITY.fullmatch(with_point) else f"3{self.usual}"
            raise ValueError(f"{shown(value)} is not a {self.noun}; write it like {example}")
        number = Decimal(match[1])
        unit = self._unit(match[2])
        if number < 0:
            raise ValueError(f"{text} is negative, which a {self.noun} cannot be")
        if unit in self.units:
            amount = float(number * Decimal(self.units[unit]))
        elif unit:
            raise ValueError(f"{shown(match[2])} is no unit of {self.noun}; use {self._choices()}")
        elif number:
            raise ValueError(f"{text} needs a unit ({self._choices()}), as in {text}{self.usual}")
        else:
            amount = 0.0
        if amount > self.largest:
            raise ValueError(f"{text} is too large; the most is {self.format(self.largest)}")
        return amount

    def format(self, amount: float) -> str:
        """The text, in the largest unit that suits, that parses to exactly `amount`."""
        exact = Decimal(repr(float(amount)))
        suited = next(iter(self.units)) if amount else self.usual
        for unit, size in self.units.items():
            count = exact / Decimal(size)
            if count >= 1 and (size[0] == "1" or count == count.to_integral_value()):
                suited = unit
        return f"{(exact / Decimal(self.units[suited])).normalize():f}{suited}"

    @property
    def pattern(self) -> str:
        """A regular expression for JSON Schema."""
        return rf"^\s*{NUMBER}\s*({'|'.join([*self.units, *self.spellings])})\s*$"

    def _unit(self, typed: str) -> str:
        known = {**{unit: unit for unit in self.units}, **self.spellings}
        if "B" in typed and "bit" not in typed.lower():  # MBps may be bytes
            return typed
        return {text.lower(): unit for text, unit in known.items()}.get(typed.lower(), typed)

    def _choices(self) -> str:
        return listed(self.units, "or")


DURATION = Quantity(
    noun="duration",
    units={"ns": "1e-9", "us": "1e-6", "ms": "1e-3", "s": "1", "min": "60", "h": "3600"},
    spellings={"µs": "us", "μs": "us", "sec": "s"},
    usual="ms",
    largest=3.6e9,
)
_BITS = {"bit": "1", "kbit": "1e3", "Mbit": "1e6", "Gbit": "1e9"}
RATE = Quantity(
    noun="rate",
    units=_BITS,
    spellings={text: unit for unit in _BITS for text in (f"{unit}/s", unit[:-2] + "ps")},
    usual="Mbit",
    largest=1e15,
)
DISTANCE = Quantity("distance", {"m": "1", "km": "1e3"}, {}, usual="m", largest=4e7)
FREQUENCY = Quantity("bandwidth", {"Hz": "1", "kHz": "1e3"}, {}, usual="kHz", largest=1e7)


def parse_probability(value: object) -> float:
    """A fraction from `2%` or 0.02."""
    text = str(value).strip()
    number = text.removesuffix("%").strip()
    if not isinstance(value, str | Real) or not re.fullmatch(NUMBER, number):
        with_point = re.fullmatch(NUMBER, number.replace(",", "."))
        example = text.replace(",", ".") if with_point else "2% or 0.02"
        raise ValueError(f"{shown(value)} is not a probability; write it like {example}")
    fraction = float(Decimal(number).scaleb(-2 if number != text else 0))
    if 0 <= fraction <= 1:
        return fraction
    if number == text and 1 < fraction <= 100:
        raise ValueError(f"{text} is not a probability; did you mean {text}%?")
    raise ValueError(f"{text} is not a probability; give one from 0% to 100%")


def format_probability(fraction: float) -> str:
    return f"{Decimal(repr(float(fraction))).scaleb(2).normalize():f}%"
