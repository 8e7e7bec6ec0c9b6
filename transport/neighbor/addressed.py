"""Payloads that differ by neighbour. Each starts with its length, since a round joins them."""

import struct

_LENGTH = struct.Struct("<I")
EMPTY = _LENGTH.pack(0)  # an empty payload, as it is sent


def with_length(payload: bytes) -> bytes:
    """The payload as it is sent."""
    return _LENGTH.pack(len(payload)) + payload


def split(joined: bytes, count: int) -> list[bytes]:
    """The `count` payloads in `joined`. Raises ValueError if it holds anything else."""
    payloads = []
    end = 0
    while end + _LENGTH.size <= len(joined):
        (length,) = _LENGTH.unpack_from(joined, end)
        start = end + _LENGTH.size
        end = start + length
        payloads.append(joined[start:end])
    if end != len(joined) or len(payloads) != count:
        raise ValueError("a neighbour's payload is not of the length that it states")
    return payloads
