"""The header and checksum of everything on a wire.

    "SM" | version u8 | kind u8 | scenario 4 bytes | run 4 bytes | sender u16 | receiver u16
    body | CRC-32 of all before it

Numbers are little-endian. In real time, `stamped.StampedWire` may add 16 bytes.
"""

import logging
import struct
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Protocol, runtime_checkable

from zlib_ng.zlib_ng import crc32  # the same as zlib's, in a quarter of the time

from saddlemesh.transport.context import Counters

VERSION = 2
EVERYONE = 0xFFFF  # as a receiver
_HEADER = struct.Struct("<2sBB8sHH")
BODY = _HEADER.size  # where the body starts
KIND = slice(3, 4)
SENDER = slice(BODY - 4, BODY - 2)
RECEIVER = slice(BODY - 2, BODY)
SCENARIO = slice(4, 8)
RUN = slice(4, 12)  # with the scenario

CRC_SIZE = 4
CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any message followed by its own CRC-32
pack_crc = struct.Struct("<I").pack

_log = logging.getLogger("saddlemesh")


class FrameKind(IntEnum):
    """The channel that a frame belongs to."""

    ROUND = 1
    RADIO = 2
    CONTROL = 3


class Wire(Protocol):
    """Carries frames at best effort: a ZeroMQ port, or a table in memory."""

    def send(self, peer: int, frame: bytes) -> None:
        """Never blocks. The peer may get the frame before this returns."""

    def listen(self, receive: Callable[[bytes], None]) -> None:
        """Call `receive` with every frame from now on."""


@runtime_checkable
class TimedWire(Wire, Protocol):
    """A wire that can also apply a delay."""

    def send_at(self, when: float, peer: int, frame: bytes) -> None:
        """As `send`, but the peer gets the frame no sooner than that emulated time."""


class Framer:
    """Packs and checks the frames of one kind between node `me` and its peers."""

    def __init__(
        self, kind: FrameKind, run: bytes, me: int, peers: Iterable[int], counters: Counters
    ) -> None:
        self._kind = kind
        self._run = run
        self._me = me
        self._counters = counters
        self._headers_to = {EVERYONE: self._header(me, EVERYONE)}
        self._senders_by_header: dict[bytes, int] = {}
        for peer in peers:
            self._headers_to[peer] = self._header(me, peer)
            self._senders_by_header[self._header(peer, me)] = peer
            self._senders_by_header[self._header(peer, EVERYONE)] = peer

    def pack(self, peer: int, body: bytes) -> bytes:
        """The frame that carries `body` to that peer, or to EVERYONE."""
        frame = self._headers_to[peer] + body
        return frame + pack_crc(crc32(frame))

    def sender(self, frame: bytes) -> int | None:
        """Who sent the frame. One that must be dropped is counted, and gives None."""
        peer = self._senders_by_header.get(frame[:BODY])
        if peer is not None and crc32(frame) == CRC_RESIDUE and len(frame) >= BODY + CRC_SIZE:
            return peer
        self.reject_frame(frame)
        return None

    def header_to(self, peer: int) -> bytes:
        """How frames to that peer begin."""
        return self._headers_to[peer]

    def header_from(self, peer: int) -> bytes:
        """How frames from that peer to this node alone begin."""
        return self._header(peer, self._me)

    def reject_frame(self, frame: bytes) -> None:
        """Count a frame with a wrong header or checksum, under the reason."""
        self._counters.reject(self._diagnose(frame))

    def reject_body(self) -> None:
        """Count a sound frame whose body cannot be read."""
        self._counters.reject("malformed")

    def _header(self, sender: int, receiver: int) -> bytes:
        return _HEADER.pack(b"SM", VERSION, self._kind, self._run, sender, receiver)

    def _diagnose(self, frame: bytes) -> str:
        """Why the frame is refused. A mistake in deployment is also logged, once."""
        if len(frame) < BODY + CRC_SIZE or crc32(frame) != CRC_RESIDUE or frame[:2] != b"SM":
            return "malformed"
        _, version, kind, run, sender, _ = _HEADER.unpack_from(frame)
        if version != VERSION:
            reason = "other_version"
            fault = f"uses frame version {version}, not {VERSION}"
            fix = "install one release of saddlemesh on every device"
        elif run != self._run:
            which = "scenario" if run[:4] != self._run[:4] else "run"
            reason = f"other_{which}"
            fault = f"belongs to another {which}"
            fix = "hand out the folders of one `saddlemesh bundle`"
        elif kind != self._kind or frame[:BODY] in self._senders_by_header:
            return "malformed"
        else:
            return "stranger"
        if reason not in self._counters.rejected:
            _log.warning("refusing node %d, which %s; %s", sender, fault, fix)
        return reason
