"""The clock of a real-time node, which keeps the host's own lateness out of emulated time.

A busy host fires timers and passes packets milliseconds late, and a mesh would add that up round
after round. So a node that gets to an event late sets its clock back to when the event was due,
and takes the difference out of its next delay. Its own computing counts in full.
"""

import asyncio
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from math import inf
from time import monotonic
from typing import Any

from saddlemesh.transport.frames import ORIGIN, Wire, origin

LAG_WALL_S = 0.1  # the furthest that a clock falls behind; lateness beyond it is time lost
_DRIFT = 1e-4  # between the clocks of two hosts
_STAMP = struct.Struct("<dd")  # when the frame was due to leave, and when it did


class WallClock:
    """The wall's time, multiplied by `scale`. Only a `paced` one ever falls behind."""

    def __init__(self, scale: float, elapsed_wall_s: float = 0.0, paced: bool = False) -> None:
        self._loop, self._scale = asyncio.get_running_loop(), scale
        self._zero = self._loop.time() - elapsed_wall_s
        self.grain_s, self._most_s = 4e-3 * scale, LAG_WALL_S * scale * paced
        self._behind_s, self._told = 0.0, self.wall()
        self._events, self._lag_s = 0, 0.0
        self.due: float | None = None  # of the event in hand

    @property
    def mean_lag_s(self) -> float:
        return self._lag_s / max(self._events, 1)

    def wall(self) -> float:
        return (monotonic() - self._zero) * self._scale

    def now(self) -> float:
        self._told = now = (monotonic() - self._zero) * self._scale - self._behind_s
        return now

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Readings taken here are an onlooker's, and do not keep the clock from going back."""
        told = self._told
        yield
        self._told = told

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        when = max(when, self._told)
        at = self._zero + (when + self._behind_s) / self._scale
        self._loop.call_at(at, self._ring, self._behind_s, when, callback, args)

    def happen_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        self._loop.call_at(self._zero + when / self._scale, self.handle, when, callback, *args)

    def handle(self, due: float, callback: Callable[..., object], *args: Any) -> None:
        """Call back as of the time `due`, or as near to it as the clock can go without reversing."""
        self._behind_s = min(max(self.wall() - max(due, self._told), 0.0), self._most_s)
        self._events += 1
        self._lag_s += self._behind_s
        self.due = due
        callback(*args)
        self.due = None

    def _ring(
        self, behind_s: float, when: float, callback: Callable[..., object], args: tuple[Any, ...]
    ) -> None:
        if self._behind_s > behind_s and self.wall() - self._behind_s < when:
            self.call_at(when, callback, *args)
        else:
            self.handle(when, callback, *args)


class StampedWire:
    """Appends two times to each frame, so that the receiver knows how late it is."""

    def __init__(self, wire: Wire, clock: WallClock, run: bytes, peers: Iterable[int]) -> None:
        self._wire, self._clock = wire, clock
        # Clocks differ, so the quickest frame from each peer stands for one that met no queue.
        self._quickest = {origin(run, peer): inf for peer in peers}

    def send(self, peer: int, frame: bytes) -> None:
        clock = self._clock
        due = clock.now() if clock.due is None else clock.due
        self._wire.send(peer, frame + _STAMP.pack(due, clock.wall()))

    def listen(self, receive: Callable[[bytes], None]) -> None:
        def unstamp(frame: bytes) -> None:
            if (sender := frame[ORIGIN]) not in self._quickest:
                return receive(frame)  # to be refused
            (due, left), wall = _STAMP.unpack(frame[-_STAMP.size :]), self._clock.wall()
            transit_s = wall * (1 - _DRIFT) - left
            self._quickest[sender] = quickest_s = min(self._quickest[sender], transit_s)
            late_s = max(0.0, left - due + transit_s - quickest_s)
            return self._clock.handle(wall - late_s, receive, frame[: -_STAMP.size])

        self._wire.listen(unstamp)
