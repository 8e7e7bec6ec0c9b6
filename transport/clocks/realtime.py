"""The loop of a real-time node.

A node wakes for every packet, on cores that it shares with many others, and asyncio's own loop
then costs more than the device's work. This one also times to the microsecond.
"""

import asyncio
from collections.abc import Callable
from heapq import heappop
from time import monotonic

from saddlemesh.transport.clocks.virtual import VirtualLoop

_BATCH = 32  # callbacks, before sockets and timers get a turn
_IDLE_S = 60.0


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
