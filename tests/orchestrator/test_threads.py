"""A call in a thread leaves nothing behind once its result is taken."""

import threading
import time
import weakref

from saddlemesh.orchestrator.threads import in_daemon_thread


def test_thread_has_released_the_call_when_its_result_is_taken():
    may_end = threading.Event()
    alive = weakref.ref(may_end)
    future = in_daemon_thread(may_end.wait)
    future.add_done_callback(lambda _: time.sleep(0.1))  # as when a busy host pauses the thread
    may_end.set()
    del may_end
    assert future.result() is True
    assert alive() is None
