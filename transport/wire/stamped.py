"""A wire that tells the receiver's paced clock when each frame was due to arrive."""

import struct
from collections.abc import Callable, Iterable
from math import inf
from time import monotonic

from saddlemesh.transport.clocks.wall import PacedClock
from saddlemesh.transport.wire.frames import SCENARIO, SENDER, Wire

_DRIFT = 1e-4  # the most by which two hosts' clocks differ in rate
_STAMP = struct.Struct("<dd")  # by the sender's host: when the frame was due to leave, and did


class StampedWire:
    """Wraps `wire`, and appends two times to each frame."""

    def __init__(
        self, wire: Wire, clock: PacedClock, run: bytes, peers: Iterable[int], one_host: bool
    ) -> None:
        self._wire = wire
        self._clock = clock
        self._one_host = one_host
        self._scenario = run[:4]  # the rest of the id changes with the epoch
        self._least_transit_s = {peer.to_bytes(2, "little"): inf for peer in peers}

    def send(self, peer: int, frame: bytes) -> None:
        clock = self._clock
        due = clock.now() if clock.due is None else clock.due
        self._wire.send(peer, frame + _STAMP.pack(clock.to_host(due), monotonic()))

    def listen(self, receive: Callable[[bytes], None]) -> None:
        self._receive = receive
        self._wire.listen(self._on_frame)

    def _on_frame(self, frame: bytes) -> None:
        sender = frame[SENDER]
        if sender not in self._least_transit_s or frame[SCENARIO] != self._scenario:
            self._receive(frame)  # the receiver refuses it, and counts why
            return
        due, sent_at = _STAMP.unpack(frame[-_STAMP.size :])
        now = monotonic()
        if not self._one_host:
            # The hosts' clocks differ, so the quickest frame so far is taken to have met no queue.
            transit_s = min(self._least_transit_s[sender], now * (1 - _DRIFT) - sent_at)
            self._least_transit_s[sender] = transit_s
            due += transit_s + now * _DRIFT
        due = self._clock.from_host(min(now, due))
        self._clock.handle(due, self._receive, frame[: -_STAMP.size])
