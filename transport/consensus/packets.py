"""What goes on the air, in as few bytes as will do. Decoders raise ValueError on nonsense."""

import struct
from math import inf, isnan
from typing import NamedTuple

from saddlemesh.transport.consensus.speculative.log import Entry, well_formed

_SIGN = 1 << 63
_ALL = (1 << 64) - 1


class FloodPacket(NamedTuple):
    """A packet of `broadcast` or `lorawan`. Without voters it only tells `previous`."""

    round: int
    previous: int  # the result of the round before, for any device that missed it
    value: int = 0
    voters: int = 0  # one bit for each device whose value is in `value`
    asking: bool = False  # a repeat, by a device that has waited too long

    def encode(self) -> bytes:
        previous = _trimmed(self.previous)
        value = _trimmed(self.value)
        sizes = 81 * self.asking + 9 * len(previous) + len(value)
        return _varint(self.round) + bytes([sizes]) + previous + value + _trimmed(self.voters)


def longest_ballot(voters: int, rounds: int) -> int:
    return len(FloodPacket(rounds, _ALL, _ALL, (1 << voters) - 1).encode())


def decode_ballot(payload: bytes) -> FloodPacket:
    round, at = _read_varint(payload, 0)
    if at == len(payload) or payload[at] >= 162:
        raise ValueError("no sizes")
    asking, sizes = divmod(payload[at], 81)
    middle = at + 1 + sizes // 9
    end = middle + sizes % 9
    if end > len(payload):
        raise ValueError("cut short")
    previous = int.from_bytes(payload[at + 1 : middle])
    value = int.from_bytes(payload[middle:end])
    return FloodPacket(round, previous, value, int.from_bytes(payload[end:]), bool(asking))


def encode_tail(base: int, tail: list[Entry], limit: int) -> bytes:
    """As much of a log as fits in `limit` bytes. The start of a log is itself a valid log."""
    payload = _varint(base)
    for round, count in tail:
        entry = _varint(round - base) + _varint(count)
        if len(payload) + len(entry) > limit:
            break
        payload += entry
    return payload


def decode_tail(payload: bytes) -> tuple[int, list[Entry]]:
    (base, at) = _read_varint(payload, 0)
    tail = []
    while at < len(payload):
        offset, at = _read_varint(payload, at)
        count, at = _read_varint(payload, at)
        tail.append((base + offset, count))
    if not well_formed(base, tail) or any(round >> 31 or count >> 16 for round, count in tail):
        raise ValueError("not a log")
    return base, tail


def ordinal(value: float) -> int:
    """A whole number that sorts as `value` does, so that floats flood exactly. NaN is largest."""
    bits = int.from_bytes(struct.pack(">d", inf if isnan(value) else value + 0.0))
    return bits ^ (_ALL if bits & _SIGN else _SIGN)


def from_ordinal(number: int) -> float:
    bits = number ^ (_SIGN if number & _SIGN else _ALL)
    return float(struct.unpack(">d", bits.to_bytes(8))[0])


def _trimmed(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8)


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _read_varint(payload: bytes, at: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(payload[at : at + 5]):
        number |= (byte & 127) << 7 * place
        if byte < 128:
            return number, at + place + 1
    raise ValueError("a number does not end")
