"""The clocks of a real-time node.

A busy host fires timers and passes packets milliseconds late, and a mesh would add that up round
after round. So a node that gets to an event late acts as of the time when the event was due,
and takes the difference out of its next delay. A device's computing counts in full.
"""

import asyncio
from collections.abc import Callable
from time import monotonic, thread_time
from typing import Any

LAG_WALL_S = 0.1  # the furthest that a clock falls behind; more lateness adds to emulated time


class WallClock:
    """The wall's time, multiplied by `scale`. It serves runs that emulate no delay."""

    def __init__(self, scale: float, elapsed_wall_s: float = 0.0) -> None:
        self._loop = asyncio.get_running_loop()
        self._scale = scale
        self._started_at = monotonic() - elapsed_wall_s
        self.resolution_s = 4e-3 * scale
        self.mean_lag_s = 0.0
        self.overrun_s = 0.0  # the lateness that has added to emulated time

    def wall(self) -> float:
        """The emulated time of a clock with no lag."""
        return (monotonic() - self._started_at) * self._scale

    def to_host(self, when: float) -> float:
        """From emulated time to that of `time.monotonic`."""
        return self._started_at + when / self._scale

    def from_host(self, when: float) -> float:
        """From the time of `time.monotonic` to emulated time."""
        return (when - self._started_at) * self._scale

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        self._loop.call_at(self.to_host(when), callback, *args)

    now = wall
    deliver_at = call_at


class PacedClock(WallClock):
    """It is set to each event's due time, and runs on from there by this thread's CPU time.

    Without `computes`, CPU time does not count.
    """

    def __init__(self, scale: float, elapsed_wall_s: float = 0.0, computes: bool = True) -> None:
        super().__init__(scale, elapsed_wall_s)
        self._cpu_scale = scale if computes else 0.0  # emulated seconds per CPU second
        self._max_lag_s = LAG_WALL_S * scale
        self._lag_s = 0.0
        self._events = 0
        self._last_reading = self.wall()
        self._offset_s = self._last_reading - thread_time() * self._cpu_scale
        self.due: float | None = None  # when the event being handled was due

    def now(self) -> float:
        by_cpu = self._offset_s + thread_time() * self._cpu_scale
        self._last_reading = max(by_cpu, self.wall() - self._max_lag_s)
        return self._last_reading

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        when = max(when, self._last_reading)
        super().call_at(when + self._lag_s, self._on_timeout, self._lag_s, when, callback, args)

    def deliver_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        super().call_at(when, self.handle, when, callback, *args)

    def handle(self, due: float, callback: Callable[..., object], *args: Any) -> None:
        """Call back as of the time `due`, or as near to it as the clock can without reversing."""
        wall = self.wall()
        cpu_s = thread_time() * self._cpu_scale
        self.overrun_s += max(wall - self._max_lag_s - max(due, self._offset_s + cpu_s), 0.0)
        start = max(due, self._last_reading, wall - self._max_lag_s)
        self._offset_s = start - cpu_s
        self._lag_s = wall - start
        self._events += 1
        self.mean_lag_s += (self._lag_s - self.mean_lag_s) / self._events
        self.due = due
        callback(*args)
        self.due = None

    def _on_timeout(
        self, lag_s: float, when: float, callback: Callable[..., object], args: tuple[Any, ...]
    ) -> None:
        """If the lag has grown since the timer was set, packets that are due first may be late."""
        if self._lag_s > lag_s and self.wall() - self._lag_s < when:
            self.call_at(when, callback, *args)
        else:
            self.handle(when, callback, *args)
