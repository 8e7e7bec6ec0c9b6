"""Executes a study's jobs in a pool of local processes."""

import multiprocessing
import os
import signal
import tempfile
import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.runners.scratch import scratch_folder
from saddlemesh.orchestrator.study.job import FinishedJobs, Job, failure_record, run_job


def run_in_pool(jobs: Iterable[Job], processes: int) -> FinishedJobs:
    """Run the jobs, `processes` at a time, and yield each with its record.

    A worker that dies breaks the whole pool. Each job that was running is then repeated alone, to
    find the one that caused it, and a new pool takes the rest.
    """
    with scratch_folder() as scratch:  # a worker that is killed cannot remove its own files
        yield from _run_all(deque(jobs), processes, scratch)


def _run_all(queue: deque[Job], processes: int, scratch: Path) -> FinishedJobs:
    context = multiprocessing.get_context("spawn")
    while queue:
        running: dict[Future[Record], Job] = {}
        pool = ProcessPoolExecutor(processes, context, _start_worker, (scratch,))
        try:
            while queue or running:
                while queue and len(running) < processes:
                    # If this raises, the job stays queued.
                    future = pool.submit(run_job, queue[0], scratch)
                    running[future] = queue.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    record = future.result()
                    yield running.pop(future), record
        except BrokenProcessPool:
            for job in running.values():
                if processes > 1:
                    yield from _run_all(deque([job]), 1, scratch)
                else:
                    message = "Its process died; it may lack memory."
                    yield job, failure_record(Outcome.WORKER_DIED, message)
        finally:
            for process in list((pool._processes or {}).values()):
                process.kill()  # shutdown alone would wait for the running jobs
            pool.shutdown(cancel_futures=True)


def _start_worker(scratch: Path) -> None:
    """Leave the terminal's signals to the parent, and exit when the parent ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    tempfile.tempdir = str(scratch)  # for the nodes of a run in zmq mode


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()  # this also returns after a SIGKILL
        os._exit(1)
