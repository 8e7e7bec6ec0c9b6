"""The nodes of a mesh that stays up in real time, as its observer reaches them."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from saddlemesh.orchestrator.results.period import AnswerCollector
from saddlemesh.orchestrator.results.recorder import INTERRUPTED
from saddlemesh.orchestrator.runners.launcher import launched
from saddlemesh.orchestrator.runners.observer import Observer
from saddlemesh.orchestrator.threads import POLL_S

# After a deadline, answers are awaited for this long since the last one came, or for the first one.
# A busy host is late with all of them, while a device that is down must not delay the others.
_NEXT_ANSWER_WALL_S = 0.25
_FIRST_ANSWER_WALL_S = 3.0


class ObservedNodes:
    """The `Nodes` of an `observer` that has `collector` as its recorder.

    Between two periods a thread answers their heartbeats. `supervise` is as in `Observer.watch`.
    """

    def __init__(
        self,
        collector: AnswerCollector,
        observer: Observer,
        supervise: Callable[[], set[int]] = set,
    ) -> None:
        self.collector = collector
        self._observer = observer
        self._supervise = supervise
        self._expected = set(range(len(collector.plan.layout)))  # those that answered last time
        self._lock = threading.Lock()
        self._closed = threading.Event()
        observer.serve(observer.have_all_started, supervise)
        self._thread = threading.Thread(target=self._keep_up, daemon=True)
        self._thread.start()

    @property
    def first_number(self) -> int:
        """A period takes over a millisecond, so this exceeds those of any earlier observer."""
        return 1 + int(1000 * self.now_s() / self.collector.plan.config.time_scale)

    def now_s(self) -> float:
        return self._observer.now_s()

    def wait_until(self, time_s: float) -> None:
        while (left_s := time_s - self.now_s()) > 0 and not self.collector.ending:
            time.sleep(min(left_s / self.collector.plan.config.time_scale, POLL_S))
            with self._lock:
                self._supervise()

    @contextmanager
    def running(self) -> Iterator[Callable[[], None]]:
        with self._lock:
            yield self._run_period

    def close(self) -> None:
        """Stop the thread. The nodes stay until the observer ends their run."""
        self._closed.set()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _run_period(self) -> None:
        collector = self.collector
        time_scale = collector.plan.config.time_scale
        ends_at_s = collector.orders[0].ends_at_s

        answered = 0
        give_up_at_s = ends_at_s + _FIRST_ANSWER_WALL_S * time_scale

        def is_over() -> bool:
            nonlocal answered, give_up_at_s
            now_s = self.now_s()
            if len(collector.answers) > answered:
                answered = len(collector.answers)
                give_up_at_s = ends_at_s
                if self._expected - collector.answers.keys():
                    give_up_at_s = max(now_s, ends_at_s) + _NEXT_ANSWER_WALL_S * time_scale
            return collector.is_over or now_s > give_up_at_s

        self._observer.send_orders(collector.orders)
        self._observer.serve(is_over, self._supervise)
        self._expected = set(collector.answers)

    def _keep_up(self) -> None:
        while not self._closed.wait(POLL_S):
            with self._lock, suppress(KeyboardInterrupt):  # `supervise` raises it to the caller too
                self._observer.handle_arrived()
                self._supervise()


def launched_nodes(collector: AnswerCollector, stack: ExitStack) -> ObservedNodes:
    """Zmq mode's processes, which stay until `stack` is closed."""
    observer, supervise = stack.enter_context(launched(collector))

    def shut_down() -> None:
        collector.end(INTERRUPTED)
        observer.finish(supervise)

    stack.callback(shut_down)
    return ObservedNodes(collector, observer, supervise)
