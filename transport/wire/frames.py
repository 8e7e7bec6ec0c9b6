"""The envelope of everything on a wire.

    "SM" | version u8 | kind u8 | scenario 4 bytes | run 4 bytes | sender u16 | receiver u16
    body | CRC-32 of all before it

Numbers are little-endian. In real time, `wall.StampedWire` may add 16 bytes.
"""

import logging
import struct
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Protocol
from zlib import crc32

from saddlemesh.transport.counters import Counters

VERSION = 1
EVERYONE = 0xFFFF
_PREFIX = struct.Struct("<2sBB8sHH")
BODY = _PREFIX.size  # where the body starts
KIND = slice(3, 4)
SENDER = slice(BODY - 4, BODY - 2)
RECEIVER = slice(BODY - 2, BODY)
ORIGIN = slice(4, BODY - 2)  # the run and the sender
checksum = struct.Struct("<I").pack
INTACT = 0x2144DF1C  # the CRC-32 of any message followed by its own CRC-32

_log = logging.getLogger("saddlemesh")


class FrameKind(IntEnum):
    ROUND = 1
    RADIO = 2
    CONTROL = 3


class Wire(Protocol):
    """Carries frames at best effort: a ZeroMQ port, or a table in memory."""

    def send(self, peer: int, frame: bytes) -> None: ...

    def listen(self, receive: Callable[[bytes], None]) -> None: ...


def origin(run: bytes, sender: int) -> bytes:
    return _PREFIX.pack(b"SM", VERSION, 0, run, sender, 0)[ORIGIN]


class Framer:
    """Seals and opens the frames of one kind for one node."""

    def __init__(
        self, kind: FrameKind, run: bytes, me: int, peers: Iterable[int], counters: Counters
    ) -> None:
        self._kind = kind
        self._run = run
        self._counters = counters
        self._to: dict[int, bytes] = {}
        self._from: dict[bytes, int] = {}
        for peer in (*peers, EVERYONE):
            self._to[peer] = _PREFIX.pack(b"SM", VERSION, kind, run, me, peer)
            for receiver in (me, EVERYONE) if peer != EVERYONE else ():
                self._from[_PREFIX.pack(b"SM", VERSION, kind, run, peer, receiver)] = peer

    def pack(self, peer: int, body: bytes) -> bytes:
        frame = self._to[peer] + body
        return frame + checksum(crc32(frame))

    def sender(self, frame: bytes) -> int | None:
        """Who sent the frame, whose body is `frame[BODY:-4]`; None if it must be dropped."""
        peer = self._from.get(frame[:BODY])
        if peer is not None and crc32(frame) == INTACT and len(frame) >= BODY + 4:
            return peer
        self.refuse(frame)
        return None

    def addresses(self, peer: int) -> tuple[bytes, bytes]:
        """How frames to that peer begin, and how frames from it do."""
        return self._to[peer], next(key for key, id in self._from.items() if id == peer)

    def refuse(self, frame: bytes) -> None:
        self.reject(self._fault(frame))

    def reject(self, reason: str = "malformed") -> None:
        self._counters.reject(reason)

    def _fault(self, frame: bytes) -> str:
        if len(frame) < BODY + 4 or crc32(frame) != INTACT or frame[:2] != b"SM":
            return "malformed"
        _, version, kind, run, sender, _ = _PREFIX.unpack_from(frame)
        if version != VERSION:
            reason = "other_version"
            fix = "install one release of saddlemesh on every device"
            fault = f"speaks frame version {version}, not {VERSION}"
        elif run != self._run:
            which = "scenario" if run[:4] != self._run[:4] else "run"
            reason = f"other_{which}"
            fix = "hand out the folders of one `saddlemesh bundle`"
            fault = f"belongs to another {which}"
        else:
            known = kind != self._kind or frame[:BODY] in self._from
            return "malformed" if known else "stranger"
        if reason not in self._counters.rejected:
            _log.warning("refusing node %d, which %s; %s", sender, fault, fix)
        return reason
