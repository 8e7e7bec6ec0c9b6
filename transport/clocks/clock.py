"""Emulated time as the protocols see it: clocks, waits, and the rules for resend timers."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from typing import Any, Protocol

_PROMPT_RESENDS = 8  # before the wait begins to grow
_GROWTH = 1.5
_LEAST_MARGIN_S = 1e-3


class Clock(Protocol):
    """Timers cannot be cancelled, so a callback must check whether it is still wanted."""

    @property
    def resolution_s(self) -> float:
        """The shortest wait worth timing."""

    def now(self) -> float:
        """Emulated seconds since the run began."""

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> object:
        """Set a timeout. It fires once `now` has reached `when`."""

    def deliver_at(self, when: float, callback: Callable[..., object], *args: Any) -> object:
        """End an emulated delay. A clock that is behind the wall jumps ahead to `when`."""


class StoppableClock:
    """A clock whose timers can all be stopped: at a crash in sim mode, or as an epoch ends."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.running = True
        self.resolution_s = clock.resolution_s

    def now(self) -> float:
        return self._clock.now()

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        self._clock.call_at(when, StoppableTimer(self, callback, args))

    def deliver_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        self._clock.deliver_at(when, StoppableTimer(self, callback, args))

    def stop(self) -> None:
        """No timer fires after this."""
        self.running = False


@dataclass(slots=True)
class StoppableTimer:
    """A timer of a `StoppableClock`. Its callback may be the timer of another such clock."""

    clock: StoppableClock
    callback: Callable[..., object]
    args: tuple[Any, ...]

    def __call__(self) -> None:
        if self.clock.running:
            self.callback(*self.args)


def is_stopped(callback: object) -> bool:
    """Whether it is a timer that will do nothing."""
    if not isinstance(callback, StoppableTimer):
        return False
    return not callback.clock.running or is_stopped(callback.callback)


class IdleClock:
    """The time of `clock`, less all the time for which a shared medium was `busy`."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.resolution_s = clock.resolution_s
        self.busy = False
        self._busy_since = 0.0
        self._busy_s = 0.0  # before that
        self._timers: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()
        self._wakeups = 0  # that have been set; only the latest counts

    def now(self) -> float:
        return (self._busy_since if self.busy else self._clock.now()) - self._busy_s

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        if when <= self.now():
            self._clock.call_at(self._clock.now(), callback, *args)
            return
        heappush(self._timers, (when, next(self._order), callback, args))
        if self._timers[0][0] == when:
            self._set_wakeup()

    deliver_at = call_at

    def set_busy(self, busy: bool) -> None:
        """Stop the clock, or let it run."""
        if busy == self.busy:
            return
        self.busy = busy
        if busy:
            self._busy_since = self._clock.now()
        else:
            self._busy_s += self._clock.now() - self._busy_since
        self._set_wakeup()

    def _set_wakeup(self) -> None:
        self._wakeups += 1
        if self._timers and not self.busy:
            when = self._timers[0][0]
            self._clock.call_at(when + self._busy_s, self._on_wakeup, self._wakeups, when)

    def _on_wakeup(self, wakeup: int, when: float) -> None:
        if wakeup != self._wakeups:
            return
        while self._timers and self._timers[0][0] <= when:
            _, _, callback, args = heappop(self._timers)
            callback(*args)
        self._set_wakeup()


def wake(waiter: "asyncio.Future[None] | None") -> None:
    """Resume whatever awaits `waiter`, if anything still does."""
    if waiter is not None and not waiter.done():
        waiter.set_result(None)


async def sleep(clock: Clock, seconds: float) -> None:
    """Let that much emulated time pass."""
    waiter = asyncio.get_running_loop().create_future()
    clock.deliver_at(clock.now() + seconds, wake, waiter)
    await waiter


def timeout_margin_s(clock: Clock, lossy: bool, delayed: bool = False) -> float:
    """What a timer adds to the round trip. A `delayed` link's receiver holds each frame."""
    if not lossy:  # a late packet is rarely lost
        return 50 * clock.resolution_s
    if delayed:  # most of a real host's lateness passes within the delay
        return min(clock.resolution_s, max(clock.resolution_s / 4, _LEAST_MARGIN_S))
    return clock.resolution_s


def backoff_s(wait_s: float, timeouts: int, clock: Clock) -> float:
    """The wait after that many timeouts in a row.

    Loss here is not a sign of congestion, so only a long silence slows the resends down.
    """
    if timeouts <= _PROMPT_RESENDS:
        return wait_s
    grown_s = wait_s * _GROWTH ** min(timeouts - _PROMPT_RESENDS, 40)
    return max(wait_s, min(grown_s, 250 * clock.resolution_s))
