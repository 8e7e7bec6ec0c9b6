"""The event loops that nodes run on, in place of asyncio's own.

Sim mode's never sleeps, and fires equal times in order. A real-time node wakes for every packet, on
cores that it shares with many others, and asyncio's loop then costs more than the device's work.
`RealTimeLoop` also times to the microsecond.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from time import monotonic
from typing import Any, NoReturn

from saddlemesh.transport.clocks.clock import is_stopped

_Call = tuple[Callable[..., object], tuple[Any, ...]]  # a callback and its arguments

_BATCH = 32  # callbacks, before sockets and timers get a turn
_IDLE_S = 60.0


class VirtualLoop(asyncio.AbstractEventLoop):
    """Just enough of a loop for tasks and futures. It is also a `Clock`."""

    resolution_s = 1e-3

    def __init__(self) -> None:
        self._now = 0.0
        self._ready: deque[_Call] = deque()
        # Equal delays make many timers share a time, so the heap holds each time only once.
        self._times: list[float] = []
        self._calls_at: dict[float, list[_Call]] = {}
        self._due: list[_Call] = []  # the timers of this instant yet to fire, the next one last
        self._stopped = False

    def now(self) -> float:
        return self._now

    def time(self) -> float:
        return self._now

    def call_soon(self, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        self._ready.append((callback, args))

    def call_at(self, when: float, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        if when <= self._now:
            self._ready.append((callback, args))
        elif calls := self._calls_at.get(when):
            calls.append((callback, args))
        else:
            self._calls_at[when] = [(callback, args)]
            heappush(self._times, when)

    deliver_at = call_at

    def call_later(self, *args: Any, **options: Any) -> NoReturn:  # type: ignore[override]
        raise NotImplementedError(
            "a device has no timers or threads of asyncio's, so await only the methods of net; "
            "the scenario's compute gives a gradient call or net.count_solve() its time"
        )

    run_in_executor = call_later  # type: ignore[assignment]

    def create_future(self) -> "asyncio.Future[Any]":
        return asyncio.Future(loop=self)

    def create_task(self, coro: Any, **options: Any) -> "asyncio.Task[Any]":
        return asyncio.Task(coro, loop=self)

    def run_forever(self) -> None:
        """Run until `stop` is called or nothing is left to happen. It can then be called again."""
        ready = self._ready
        due = self._due
        asyncio._set_running_loop(self)
        try:
            while not self._stopped:
                if ready:
                    callback, args = ready.popleft()
                elif due:
                    callback, args = due.pop()
                elif self._times:
                    self._now = heappop(self._times)
                    due = self._calls_at.pop(self._now)
                    due.reverse()
                    callback, args = due.pop()
                else:
                    break
                callback(*args)
        finally:
            self._due = due
            self._stopped = False
            asyncio._set_running_loop(None)

    def stop(self) -> None:
        self._stopped = True

    def drop_stopped_timers(self) -> None:
        """Where nothing takes time they never come due, and would keep their epochs in memory."""
        for calls in self._calls_at.values():
            calls[:] = [call for call in calls if not is_stopped(call[0])]
        self._calls_at = {when: calls for when, calls in self._calls_at.items() if calls}
        self._times[:] = sorted(self._calls_at)

    def close(self) -> None:
        """Let cancelled tasks unwind, and forget the timers."""
        self._times.clear()
        self._calls_at.clear()
        self._due.clear()
        self._ready = deque(
            (callback, args) for callback, args in self._ready if _is_task_step(callback)
        )
        self._stopped = False
        self.run_forever()

    def get_debug(self) -> bool:
        return False

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        """Does nothing: the code that creates a task here also reads its exception."""


class RealTimeLoop(VirtualLoop):
    """Times are those of `time.monotonic`.

    `wait(seconds)` receives frames for at most that long. `on_error` gets what a callback raises.
    """

    def __init__(
        self, wait: Callable[[float], None], on_error: Callable[[Exception], None]
    ) -> None:
        super().__init__()
        self._wait = wait
        self._on_error = on_error

    def time(self) -> float:
        return monotonic()

    def run_forever(self) -> None:
        asyncio._set_running_loop(self)
        try:
            while not self._stopped:
                try:
                    self._run_until_stopped()
                except Exception as error:
                    self._on_error(error)
        finally:
            asyncio._set_running_loop(None)

    def _run_until_stopped(self) -> None:
        ready = self._ready
        times = self._times
        wait = self._wait
        while not self._stopped:
            if ready:
                wait(0.0)
            else:
                wait(times[0] - monotonic() if times else _IDLE_S)
            now = monotonic()
            while times and times[0] <= now:
                calls = self._calls_at[times[0]]
                callback, args = calls.pop(0)  # one at a time, since a callback may raise
                if not calls:
                    del self._calls_at[heappop(times)]
                callback(*args)
            batch = _BATCH
            while ready and batch:
                batch -= 1
                callback, args = ready.popleft()
                callback(*args)


def _is_task_step(callback: object) -> bool:
    return isinstance(getattr(callback, "__self__", None), asyncio.Task)
