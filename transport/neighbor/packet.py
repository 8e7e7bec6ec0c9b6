"""The layout of a packet of the reliable rounds.

    the frame's header, as in `wire/frames.py`
    u16  the sender's incarnation
    u16  the receiver's incarnation, as the sender knows it
    u32  the round of the payload, or ACK_ONLY, ACK_REQUEST or ACK_GAP
    u32  the acknowledgement: the sender has the receiver's payloads below this round
    u32  the round of the sender's last checkpoint
    f64  the time of sending
    f64  the echo: the last time of sending that came from the receiver, plus the time since its
         arrival. The receiver measures the round trip by it
    the log, which `speculative` fills in; under the other protocols it is six zero bytes
    the payload
    the frame's CRC-32

The frame's header and the two incarnations are the packet's prefix, which only a restart changes.

A round joins the payloads that it receives. So if the receiver cannot know their lengths, each
starts with its own, as a u32.
"""

import struct

from saddlemesh.transport.wire.frames import BODY, CRC_SIZE

ACK_ONLY = 0xFFFFFFFF
ACK_REQUEST = 0xFFFFFFFE  # as ACK_ONLY, and it asks for an acknowledgement at once
ACK_GAP = 0xFFFFFFFD  # as ACK_ONLY, and the next payload is lost, since a later one has arrived
NO_LOG = bytes(6)

_PREFIX = struct.Struct(f"<{BODY}sHH")
_HEADER = struct.Struct(f"<{_PREFIX.size}sIIIdd")
LOG_START = _HEADER.size
FIXED_BYTES = LOG_START + CRC_SIZE  # all of a packet but its log and its payload
PAYLOAD = slice(LOG_START + len(NO_LOG), -CRC_SIZE)  # of a packet with no entries in its log

pack_prefix = _PREFIX.pack
unpack_prefix = _PREFIX.unpack
pack_header = _HEADER.pack
# It also gives the log's first round and length. With the padding, it raises struct.error for a
# frame that is too short to be a packet.
unpack_header = struct.Struct(f"{_HEADER.format}IH{CRC_SIZE}x").unpack_from

_LENGTH = struct.Struct("<I")
LENGTH_BYTES = _LENGTH.size
EMPTY = _LENGTH.pack(0)  # `with_length` of an empty payload


def with_length(payload: bytes) -> bytes:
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
