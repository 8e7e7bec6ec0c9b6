"""Floats as whole numbers in the same order, so that a flood finds their max exactly."""

import struct
from math import inf, isnan

LARGEST_ORDINAL = (1 << 64) - 1
_SIGN = 1 << 63


def ordinal(value: float) -> int:
    """A whole number that sorts as `value` does. NaN becomes infinity, and −0 becomes 0."""
    bits = int.from_bytes(struct.pack(">d", inf if isnan(value) else value + 0.0))
    return bits ^ (LARGEST_ORDINAL if bits & _SIGN else _SIGN)


def from_ordinal(number: int) -> float:
    """The inverse of `ordinal`."""
    bits = number ^ (_SIGN if number & _SIGN else LARGEST_ORDINAL)
    return float(struct.unpack(">d", bits.to_bytes(8))[0])
