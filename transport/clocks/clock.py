"""Emulated time, as the protocols see it."""

import asyncio
from collections.abc import Callable
from typing import Any, Protocol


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
        self._running = True
        self.resolution_s = clock.resolution_s

    def now(self) -> float:
        return self._clock.now()

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        self._clock.call_at(when, lambda: self._running and callback(*args))

    def deliver_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        self._clock.deliver_at(when, lambda: self._running and callback(*args))

    def stop(self) -> None:
        """No timer fires after this."""
        self._running = False


def wake(waiter: "asyncio.Future[None] | None") -> None:
    """Resume whatever awaits `waiter`, if anything still does."""
    if waiter is not None and not waiter.done():
        waiter.set_result(None)


async def sleep(clock: Clock, seconds: float) -> None:
    """Let that much emulated time pass."""
    waiter = asyncio.get_running_loop().create_future()
    clock.deliver_at(clock.now() + seconds, wake, waiter)
    await waiter
