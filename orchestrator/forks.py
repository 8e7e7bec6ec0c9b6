"""Makes a call in a copy of this process, so that it overlaps with the caller's other work.

A copy needs no imports and no transfer of its arguments. It is safe only on Linux, and only while
the process has one thread, as the command line has at its start and at its end.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Generic, TypeVar

T = TypeVar("T")


def available_cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def can_fork() -> bool:
    """Whether a `Fork` is safe now, and would have a core of its own."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return False
    try:
        threads = len(os.listdir("/proc/self/task"))  # noqa: PTH208
    except OSError:
        return False
    return threads == 1 and available_cores() > 1


def follow_parent() -> None:
    """In a child: leave the terminal's signals to the parent, and exit when the parent ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()  # this also returns after a SIGKILL
        os._exit(1)


class Fork(Generic[T]):
    """A call that is under way in a child process. Its result must be picklable."""

    def __init__(self, call: Callable[[], T]) -> None:
        context = multiprocessing.get_context("fork")
        self._call = call
        self._answers, sender = context.Pipe(duplex=False)
        self._process = context.Process(target=_answer, args=(call, sender), daemon=True)
        with sender, suppress(OSError):  # a fork that the system refuses gives no answer
            self._process.start()

    def done(self) -> bool:
        """Whether the child has answered or failed."""
        return self._answers.poll()

    def result(self) -> T:
        """Wait for the result. If the child failed, the call is made here, and may raise here."""
        with suppress(EOFError, OSError):
            answer: T = self._answers.recv()
            self.close()
            return answer
        self.close()
        return self._call()

    def close(self) -> None:
        """End the child."""
        if self._process.pid:
            self._process.kill()
            self._process.join()


def _answer(call: Callable[[], object], sender: Connection) -> None:
    follow_parent()
    with suppress(BaseException):
        sender.send(call())
