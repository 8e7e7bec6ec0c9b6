"""The tail of a log as bytes: whole in a neighbour packet, and compact on the radio.

Decoders raise ValueError for bytes that are not a tail.
"""

import struct

from saddlemesh.transport.consensus.speculative.log import LogEntry
from saddlemesh.transport.consensus.varint import decode_varint, encode_varint
from saddlemesh.transport.neighbor.packet import LOG_START
from saddlemesh.transport.wire.frames import CRC_SIZE

_PAIR = struct.Struct("<IH")  # first the base and the number of entries, then each entry


def pack_tail(base: int, tail: list[LogEntry]) -> bytes:
    """The log's part of a neighbour packet."""
    packed = _PAIR.pack(base, len(tail))
    for entry in tail:
        packed += _PAIR.pack(*entry)
    return packed


def unpack_tail(frame: bytes) -> tuple[int, list[LogEntry], bytes]:
    """The base, the tail and the payload of a neighbour packet."""
    base, length = _PAIR.unpack_from(frame, LOG_START)
    start = LOG_START + _PAIR.size
    end = start + length * _PAIR.size
    if end + CRC_SIZE > len(frame):
        raise ValueError("the log is cut short")
    tail = list(_PAIR.iter_unpack(frame[start:end]))
    _check(base, tail)
    return base, tail, frame[end:-CRC_SIZE]


def encode_announcement(base: int, tail: list[LogEntry], limit: int) -> bytes:
    """As much of a tail as fits in `limit` bytes. The start of a log is itself a valid log."""
    payload = encode_varint(base)
    for round, count in tail:
        entry = encode_varint(round - base) + encode_varint(count)
        if len(payload) + len(entry) > limit:
            break
        payload += entry
    return payload


def decode_announcement(payload: bytes) -> tuple[int, list[LogEntry]]:
    """The base and the tail of a radio packet."""
    base, position = decode_varint(payload, 0)
    tail = []
    while position < len(payload):
        offset, position = decode_varint(payload, position)
        count, position = decode_varint(payload, position)
        tail.append((base + offset, count))
    if any(round >> 31 or count >> 16 for round, count in tail):
        raise ValueError("an entry is too large for a neighbour packet")
    _check(base, tail)
    return base, tail


def _check(base: int, tail: list[LogEntry]) -> None:
    earliest = base
    for round, count in tail:
        if round < earliest or not count:
            raise ValueError("entries must ascend from the base, with counts above 0")
        earliest = round + 1
