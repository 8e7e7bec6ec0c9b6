"""The clocks of a real-time node, and how they keep the host's own lateness out of emulated time.

A busy host fires timers and passes packets milliseconds late, and a mesh would add that up round
after round. So a node that gets to an event late acts as of the time when the event was due,
and takes the difference out of its next delay. A device's computing counts in full.
"""

import asyncio
import struct
from collections.abc import Callable, Iterable
from math import inf
from time import monotonic, thread_time
from typing import Any

from saddlemesh.transport.wire.frames import ORIGIN, Wire, origin

LAG_WALL_S = 0.1  # the furthest that a clock falls behind; lateness beyond it is time lost
_DRIFT = 1e-4  # between the clocks of two hosts
_STAMP = struct.Struct("<dd")  # by the sender's host, when the frame was due to leave and did


class WallClock:
    """The wall's time, multiplied by `scale`."""

    def __init__(self, scale: float, elapsed_wall_s: float = 0.0) -> None:
        self._loop = asyncio.get_running_loop()
        self._scale = scale
        self._zero = monotonic() - elapsed_wall_s
        self.grain_s = 4e-3 * scale
        self.mean_lag_s = 0.0

    def wall(self) -> float:
        return (monotonic() - self._zero) * self._scale

    def to_host(self, when: float) -> float:
        return self._zero + when / self._scale

    def from_host(self, when: float) -> float:
        return (when - self._zero) * self._scale

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        self._loop.call_at(self.to_host(when), callback, *args)

    now = wall
    happen_at = call_at


class PacedClock(WallClock):
    """It goes to each event's due time, and from there by the processor time of this thread."""

    def __init__(self, scale: float, elapsed_wall_s: float = 0.0, computes: bool = True) -> None:
        super().__init__(scale, elapsed_wall_s)
        self._pace = scale if computes else 0.0  # emulated seconds in one of the processor's
        self._most_s = LAG_WALL_S * scale
        self._lag_s = 0.0
        self._events = 0
        self._told = self.wall()
        self._offset_s = self._told - thread_time() * self._pace
        self.due: float | None = None  # of the event in hand

    def now(self) -> float:
        self._told = max(self._offset_s + thread_time() * self._pace, self.wall() - self._most_s)
        return self._told

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        when = max(when, self._told)
        super().call_at(when + self._lag_s, self._ring, self._lag_s, when, callback, args)

    def happen_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        super().call_at(when, self.handle, when, callback, *args)

    def handle(self, due: float, callback: Callable[..., object], *args: Any) -> None:
        """Call back as of the time `due`, or as near to it as the clock can without reversing."""
        wall = self.wall()
        start = max(due, self._told, wall - self._most_s)
        self._offset_s = start - thread_time() * self._pace
        self._lag_s = wall - start
        self._events += 1
        self.mean_lag_s += (self._lag_s - self.mean_lag_s) / self._events
        self.due = due
        callback(*args)
        self.due = None

    def _ring(
        self, lag_s: float, when: float, callback: Callable[..., object], args: tuple[Any, ...]
    ) -> None:
        """A timeout waits for the packets that the host has held up since it was set."""
        if self._lag_s > lag_s and self.wall() - self._lag_s < when:
            self.call_at(when, callback, *args)
        else:
            self.handle(when, callback, *args)


class StampedWire:
    """Appends two times to each frame, so that the receiver knows when it was due."""

    def __init__(
        self, wire: Wire, clock: PacedClock, run: bytes, peers: Iterable[int], one_host: bool
    ) -> None:
        self._wire = wire
        self._clock = clock
        self._one_host = one_host
        self._quickest = {origin(run, peer): inf for peer in peers}

    def send(self, peer: int, frame: bytes) -> None:
        clock = self._clock
        due = clock.now() if clock.due is None else clock.due
        self._wire.send(peer, frame + _STAMP.pack(clock.to_host(due), monotonic()))

    def listen(self, receive: Callable[[bytes], None]) -> None:
        def unstamp(frame: bytes) -> None:
            if (sender := frame[ORIGIN]) not in self._quickest:
                return receive(frame)  # to be refused
            (due, left) = _STAMP.unpack(frame[-_STAMP.size :])
            now = monotonic()
            if not self._one_host:
                # Clocks differ, so the quickest frame so far stands for one that met no queue.
                self._quickest[sender] = min(self._quickest[sender], now * (1 - _DRIFT) - left)
                due += self._quickest[sender] + now * _DRIFT
            due = self._clock.from_host(min(now, due))
            return self._clock.handle(due, receive, frame[: -_STAMP.size])

        self._wire.listen(unstamp)
