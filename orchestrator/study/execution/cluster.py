"""Executes a study's jobs on a Dask cluster.

Each job runs in a child process of its worker (see `worker.py`), so the worker outlives a job that
crashes. A job whose worker, task or result is lost is submitted again.
"""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

from saddlemesh.orchestrator.study.execution.attempts import Attempts, read_reply, run_with_repeats
from saddlemesh.orchestrator.study.execution.job import FinishedJobs, Job
from saddlemesh.orchestrator.study.execution.process import unloadable
from saddlemesh.orchestrator.study.execution.scheduler import (
    ANSWER_TIMEOUT_S,
    SchedulerConnection,
    connected,
)
from saddlemesh.scenarios.errors import printable

_POLL_INTERVAL_S = 0.1
_UNNOTICED_S = 30  # how long a future may be pending while the scheduler has no work on it
_WARN_AFTER_S = 5  # of waiting; a nanny restarts its worker sooner
_JOBS_PER_THREAD = 2  # submitted at a time, so that no worker is idle between two jobs
# A job can still end its worker, as where the system kills a whole container for its memory. This
# many deaths of workers count as one of the job's own process.
_WORKER_DEATHS = 4
_FAILED_FETCHES = 5  # of one job's result, after which the cluster is taken to be broken
_UNDER_WAY = ("waiting", "queued", "no-worker", "processing")  # states of a task
_RESUME = "run the study again to resume"
_log = logging.getLogger(__name__)


def run_on_cluster(
    jobs: Iterable[Job], address: str, show_note: Callable[[str], None]
) -> FinishedJobs:
    """Submit the jobs to the scheduler at `address`, and yield each with its record.

    `show_note` receives text for the progress line. Raises OSError if the cluster cannot go on.
    """
    show_note(f"connecting to {address}")
    with connected(address) as scheduler:
        yield from run_with_repeats(jobs, _Cluster(scheduler, address, show_note).attempt)


@dataclass
class _Task:
    """One attempt at a job, which may take several futures."""

    job: Job
    worker: str | None = None  # the one that it has to itself, if it runs alone
    worker_deaths: int = 0
    failed_fetches: int = 0
    noticed_at: float = 0.0  # when the scheduler was last known to have it under way


class _Cluster:
    def __init__(
        self, scheduler: SchedulerConnection, address: str, show_note: Callable[[str], None]
    ) -> None:
        self._scheduler = scheduler
        self._address = address
        self._show_note = show_note
        self._threads: dict[str, int] = {}  # by worker's address
        self._queue: deque[_Task] = deque()
        self._running: dict[Any, _Task] = {}  # by Dask future
        self._waiting_since: float | None = None
        self._has_warned = False

    def attempt(self, jobs: list[Job], alone: bool) -> Attempts:
        """Try each job once. With `alone`, no two share a worker."""
        self._queue.extend(map(_Task, jobs))
        while self._queue or self._running:
            self._exchange_with_scheduler(alone)
            ended = [future for future in self._running if self._has_ended(future)]
            for future in ended:
                yield from self._settle(future)
            if not ended:
                time.sleep(_POLL_INTERVAL_S)

    def _exchange_with_scheduler(self, alone: bool) -> None:
        """Submit what there is room for, and learn the state of the workers and the tasks."""
        deadline = time.monotonic() + ANSWER_TIMEOUT_S
        while self._scheduler.status != "closed" and time.monotonic() < deadline:
            try:
                if self._scheduler.status == "running":
                    self._threads = self._scheduler.threads()
                    self._submit(alone)
                    self._read_states()
                    return
            except Exception:
                _log.debug("no answer from the scheduler", exc_info=True)
            self._show_note(f"connecting to {self._address} again")
            time.sleep(_POLL_INTERVAL_S)
        raise OSError(f"the scheduler at {self._address} is gone; {_RESUME}")

    def _submit(self, alone: bool) -> None:
        while self._queue and (places := self._free_places(alone)):
            task = self._queue[0]
            task.worker = places[0]
            task.noticed_at = time.monotonic()
            future = self._scheduler.submit(pickle.dumps(task.job), task.worker)
            self._running[future] = self._queue.popleft()

    def _free_places(self, alone: bool) -> list[str | None]:
        """The workers that may get another task. None stands for any worker."""
        if not alone:
            room = _JOBS_PER_THREAD * max(sum(self._threads.values()), 1)
            return [None] if len(self._running) < room else []
        taken = {task.worker for task in self._running.values()}
        if None in taken:
            return []
        # An adaptive cluster starts no worker until it has a task.
        return [worker for worker in self._threads or [None] if worker not in taken]

    def _read_states(self) -> None:
        states = self._scheduler.states(list(self._running))
        for task, state in zip(self._running.values(), states, strict=True):
            if state in _UNDER_WAY:
                task.noticed_at = time.monotonic()
        if not self._threads:
            self._tell_of_wait(f"waiting for a worker to join {self._address}")
        elif {"processing", "memory"}.isdisjoint(states) and any(states):
            self._tell_of_wait(f"waiting for a free worker at {self._address}")
        else:
            self._show_note("")
            self._waiting_since = None
            self._has_warned = False

    def _tell_of_wait(self, note: str) -> None:
        """A long wait is also logged, once, since there may be no progress line."""
        self._show_note(note)
        self._waiting_since = self._waiting_since or time.monotonic()
        if not self._has_warned and time.monotonic() - self._waiting_since > _WARN_AFTER_S:
            _log.warning("The study is %s", printable(note))
            self._has_warned = True

    def _has_ended(self, future: Any) -> bool:
        task = self._running[future]
        is_forgotten = time.monotonic() - task.noticed_at > _UNNOTICED_S
        return future.status != "pending" or is_forgotten or self._lost_own_worker(task)

    def _lost_own_worker(self, task: _Task) -> bool:
        return task.worker is not None and task.worker not in self._threads

    def _settle(self, future: Any) -> Attempts:
        """Yield the job if its attempt is over, and otherwise submit it again later."""
        task = self._running.pop(future)
        status = future.status
        try:
            if status == "finished":
                yield from self._fetch(future, task)
                return
            if status == "error":
                task.worker_deaths += self._worker_deaths_in(future.exception(ANSWER_TIMEOUT_S))
            elif status == "pending" and self._lost_own_worker(task):
                task.worker_deaths += 1
        finally:
            future.release()
        if task.worker_deaths >= _WORKER_DEATHS:
            yield task.job, None
        else:
            self._queue.appendleft(task)

    def _fetch(self, future: Any, task: _Task) -> Attempts:
        try:
            reply = self._scheduler.result(future)
        except Exception:  # as a rule its worker has just died
            task.failed_fetches += 1
            if task.failed_fetches == _FAILED_FETCHES:
                message = f"the scheduler at {self._address} gets no results from its workers"
                raise OSError(f"{message}; {_RESUME}") from None
            self._queue.appendleft(task)
        else:
            yield task.job, read_reply(reply)

    def _worker_deaths_in(self, error: BaseException | None) -> int:
        """How many workers died with a task that failed. Any other failure ends the study."""
        import distributed

        if isinstance(error, distributed.KilledWorker):
            return error.allowed_failures + 1
        if error is None or isinstance(error, CancelledError):  # the cluster has just restarted
            return 0
        if isinstance(error, ImportError | AttributeError):
            raise unloadable(error)
        cause = f"{type(error).__name__}: {error}"
        raise OSError(f"the cluster at {self._address} failed a run ({cause}); {_RESUME}")
