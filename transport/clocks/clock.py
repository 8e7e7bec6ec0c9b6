"""Emulated time, as the protocols see it."""

import asyncio
from collections.abc import Callable
from typing import Any, Protocol


class Clock(Protocol):
    """Timers cannot be cancelled: one that fires checks whether it is still wanted."""

    @property
    def grain_s(self) -> float:
        """The shortest wait worth timing."""

    def now(self) -> float: ...

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> object:
        """For a timeout: once `now` has got there."""

    def happen_at(self, when: float, callback: Callable[..., object], *args: Any) -> object:
        """For the end of an emulated delay, which a clock that is behind skips ahead to."""


class StoppableClock:
    """A view of a virtual clock whose timers die with the device that set them."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.grain_s = clock.grain_s
        self.alive = True

    def now(self) -> float:
        return self._clock.now()

    def call_at(self, when: float, callback: Callable[..., object], *args: Any) -> None:
        self._clock.call_at(when, lambda: self.alive and callback(*args))

    happen_at = call_at


def slack_s(clock: Clock, lossy: bool) -> float:
    """The margin of a resend timer. Where no loss is injected, silence is rarely a loss."""
    return clock.grain_s * (1 if lossy else 50)


def backoff_s(wait_s: float, tries: int, clock: Clock) -> float:
    """Loss is not congestion, so only a long silence slows the resends down."""
    if tries <= 8:
        return wait_s
    return max(wait_s, min(wait_s * 1.5 ** min(tries - 8, 40), 250 * clock.grain_s))


def wake(waiter: "asyncio.Future[None] | None") -> None:
    if waiter is not None and not waiter.done():
        waiter.set_result(None)


async def sleep(clock: Clock, seconds: float) -> None:
    waiter = asyncio.get_running_loop().create_future()
    clock.happen_at(clock.now() + seconds, wake, waiter)
    await waiter
