"""Executes a study's jobs on a Dask cluster."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED
from functools import partial
from typing import Any

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.recorder import INTERRUPTED, Recorder
from saddlemesh.orchestrator.runners.progress import repeating
from saddlemesh.orchestrator.runners.scratch import scratch_folder
from saddlemesh.orchestrator.study.job import FinishedJobs, Job, failure_record, run_job
from saddlemesh.scenarios.errors import InputError

_CONNECT_TIMEOUT_S = 15
_POLL_INTERVAL_S = 2  # between checks that the scheduler is still there
_CANCEL_INTERVAL_S = 0.5  # between a worker's checks that its job is still wanted
_JOBS_PER_THREAD = 2  # submitted at a time, so that no worker is idle between two jobs


def run_on_cluster(
    jobs: Iterable[Job], address: str, show_note: Callable[[str], None]
) -> FinishedJobs:
    """Submit the jobs to the scheduler at `address`, and yield each with its record.

    `show_note` receives text for the progress line. Dask repeats the jobs of a worker that dies.
    """
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install saddlemesh[dask]") from None
    show_note(f"connecting to {address}")
    try:
        client: Any = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
    queue = deque(jobs)
    running: dict[Any, Job] = {}  # by Dask future
    with client:
        while queue or running:
            if client.status != "running":
                raise OSError(f"the scheduler at {address} is gone; run the study again to resume")
            threads = sum(client.nthreads().values())
            show_note("" if threads else f"waiting for a worker to join {address}")
            while queue and len(running) < _JOBS_PER_THREAD * max(threads, 1):
                job = queue.popleft()
                running[client.submit(_run_on_worker, job, pure=False)] = job
            try:
                done = distributed.wait(list(running), _POLL_INTERVAL_S, FIRST_COMPLETED).done
            except TimeoutError:
                continue
            for future in done:
                try:
                    record = future.result()
                except distributed.KilledWorker:
                    message = "Every worker that tried it died."
                    record = failure_record(Outcome.WORKER_DIED, message)
                yield running.pop(future), record


def _run_on_worker(job: Job) -> Record:
    """Dask cannot stop a task, so a job would keep its files and its core after the study's end."""
    import distributed

    worker: Any = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    cancelled = threading.Event()

    def end_if_cancelled(recorder: Recorder) -> None:
        if task.state == "cancelled":
            cancelled.set()
            recorder.end(INTERRUPTED)

    with scratch_folder() as scratch:
        record = run_job(
            job, scratch, lambda own: repeating(partial(end_if_cancelled, own), _CANCEL_INTERVAL_S)
        )
    if cancelled.is_set():  # the task may be wanted again by now
        raise distributed.Reschedule
    return record
