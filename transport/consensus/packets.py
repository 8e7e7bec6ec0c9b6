"""The radio packet of `broadcast` and `lorawan`, in as few bytes as will do.

    round varint | sizes u8 | previous | value | contributors

The last three are big-endian, without leading zeros. `sizes` is 81·repeated, plus 9 times the
length of `previous`, plus the length of `value`.
"""

from typing import NamedTuple

from saddlemesh.transport.consensus.ordinals import LARGEST_ORDINAL
from saddlemesh.transport.consensus.varint import decode_varint, encode_varint


class FloodPacket(NamedTuple):
    """One device's or the gateway's word on a flood. Floods are numbered by `round`."""

    round: int
    previous: int  # the result of the round before, for any device that missed it
    value: int = 0
    contributors: int = 0  # one bit for each device whose value is in `value`
    repeated: bool = False  # the sender has timed out, and asks for this round's result

    def encode(self) -> bytes:
        """The payload that goes on the air."""
        previous = _trimmed(self.previous)
        value = _trimmed(self.value)
        sizes = bytes([81 * self.repeated + 9 * len(previous) + len(value)])
        return encode_varint(self.round) + sizes + previous + value + _trimmed(self.contributors)


def decode_packet(payload: bytes) -> FloodPacket:
    """The inverse of `FloodPacket.encode`. Raises ValueError for any other bytes."""
    round, sizes_at = decode_varint(payload, 0)
    if sizes_at == len(payload) or payload[sizes_at] >= 162:
        raise ValueError("the sizes are missing")
    repeated, lengths = divmod(payload[sizes_at], 81)
    previous_at = sizes_at + 1
    value_at = previous_at + lengths // 9
    contributors_at = value_at + lengths % 9
    if contributors_at > len(payload):
        raise ValueError("the packet is cut short")
    return FloodPacket(
        round,
        int.from_bytes(payload[previous_at:value_at]),
        int.from_bytes(payload[value_at:contributors_at]),
        int.from_bytes(payload[contributors_at:]),
        bool(repeated),
    )


def longest_packet(contributors: int, rounds: int) -> int:
    """The most bytes that a packet takes, with bits for that many contributors."""
    everyone = (1 << contributors) - 1
    return len(FloodPacket(rounds, LARGEST_ORDINAL, LARGEST_ORDINAL, everyone).encode())


def _trimmed(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8)
