"""Lets Ctrl-C and the like stop a run, but not the writing of its results."""

import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from math import inf
from types import FrameType

_SIGNALS = [own for own in signal.Signals if own.name in ("SIGINT", "SIGTERM", "SIGHUP")]
# A closed terminal sends SIGHUP twice, and `timeout` signals both a process and its group.
_REPEAT_S = 2.0


def handle_stop_signals(handler: Callable[[int, FrameType | None], object]) -> None:
    """Handle SIGTERM, and a closed terminal's SIGHUP unless `nohup` ignores it."""
    signal.signal(signal.SIGTERM, handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, handler)


class Interrupts:
    """Decides when a signal raises KeyboardInterrupt. One that soon follows another never does."""

    def __init__(self) -> None:
        self._allowed: Collection[int] = ()
        self._waiting: set[int] = set()
        self._last_at = -inf

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold back the signals that would raise KeyboardInterrupt, except within `allowed`."""
        is_main = threading.current_thread() is threading.main_thread()
        taken = [
            number
            for number in _SIGNALS
            if is_main and signal.getsignal(number) is signal.default_int_handler
        ]
        try:
            for number in taken:
                signal.signal(number, self._on_signal)
            yield
        finally:
            for number in taken:
                signal.signal(number, signal.default_int_handler)

    @contextmanager
    def allowed(self, signals: Collection[int] = _SIGNALS) -> Iterator[None]:
        """Let these signals interrupt the block. One that was held back does so at once."""
        try:
            self._allowed = signals
            self._raise_if_allowed()
            yield
        finally:
            self._allowed = ()

    def _on_signal(self, number: int, frame: object) -> None:
        now = time.monotonic()
        if now - self._last_at > _REPEAT_S:
            self._last_at = now
            self._waiting.add(number)
            self._raise_if_allowed()

    def _raise_if_allowed(self) -> None:
        if self._waiting.intersection(self._allowed):
            self._waiting.clear()
            raise KeyboardInterrupt
