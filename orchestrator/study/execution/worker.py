"""What a Dask worker does with a job: it has a `JobProcess` execute it."""

import pickle
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import distributed
import psutil

from saddlemesh.orchestrator.results.files import UnwritableError
from saddlemesh.orchestrator.runners.progress import repeating
from saddlemesh.orchestrator.runners.scratch import scratch_folder
from saddlemesh.orchestrator.study.execution.process import JobProcess

_CHECK_INTERVAL_S = 0.1  # between checks of a job's memory, and that it is still wanted
_IDLE_S = 5  # how long a process is kept for a next job, which saves the time of its imports
_idle: dict[tuple[str, object], JobProcess] = {}  # by study and ticket


def run_on_worker(job: bytes, study: str) -> bytes | None:
    """The reply of `JobProcess.run`. The process may use as much memory as the worker may.

    Only jobs with the same `study` share a process, so a new study imports its modules anew.
    """
    try:
        with scratch_folder() as scratch:
            return _run_watched(job, study, scratch)
    except UnwritableError as error:
        return pickle.dumps(error)  # Dask would log a raised error with the job's data


def _run_watched(job: bytes, study: str, scratch: Path) -> bytes | None:
    worker: Any = distributed.get_worker()
    # Dask cannot stop a task, and has no public way to tell one that it was cancelled.
    task = worker.state.tasks[worker.get_current_task()]
    limit_bytes = worker.memory_manager.memory_limit
    process = _take_process(study)
    unwanted = threading.Event()

    def check() -> None:
        if task.state == "cancelled" or worker.status.name in ("closing", "closed"):
            unwanted.set()
        if unwanted.is_set() or (limit_bytes and _resident_bytes(process) > limit_bytes):
            process.close()

    with repeating(check, _CHECK_INTERVAL_S):
        reply = process.run(job, scratch)
    if unwanted.is_set():  # the task may be wanted again by now
        raise distributed.Reschedule
    if reply:
        _keep_process(study, process)
    return reply


def _resident_bytes(process: JobProcess) -> int:
    with suppress(psutil.Error):  # it has just died
        return int(psutil.Process(process.pid).memory_info().rss)
    return 0


def _take_process(study: str) -> JobProcess:
    for ticket in _idle.copy():
        if ticket[0] == study and (process := _idle.pop(ticket, None)):
            return process
    return JobProcess()


def _keep_process(study: str, process: JobProcess) -> None:
    ticket = (study, object())
    _idle[ticket] = process

    def close_unless_taken() -> None:
        if _idle.pop(ticket, None):
            process.close()

    timer = threading.Timer(_IDLE_S, close_unless_taken)
    timer.daemon = True
    timer.start()
