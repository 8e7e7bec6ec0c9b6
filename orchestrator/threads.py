"""Makes a long call in a thread, so that the caller's own thread can still act on Ctrl-C."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

POLL_S = 0.05  # the longest single wait for such a call; on Windows an endless one ignores Ctrl-C


class _ThreadFuture(Future[Any]):
    thread: threading.Thread

    def result(self, timeout: float | None = None) -> Any:
        # Until it ends, the thread holds the call and all its memory, which the caller may need.
        self.thread.join(timeout)
        return super().result(0)


def in_daemon_thread(call: Callable[[], Any]) -> Future[Any]:
    """Begin the call. Unlike an executor's, its thread does not keep the process from exiting."""
    future = _ThreadFuture()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    future.thread = threading.Thread(target=work, daemon=True)
    future.thread.start()
    return future
