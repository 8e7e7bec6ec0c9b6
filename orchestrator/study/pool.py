"""Runs a study's jobs in a pool of local processes."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.study.job import Job, Outcomes, failed_outcome, run_job


def run_in_pool(jobs: Iterable[Job], processes: int) -> Outcomes:
    """Run the jobs, `processes` at a time, and yield each with its outcome.

    A worker that dies breaks the whole pool. Each job that was running is then repeated alone, to
    find the one that caused it, and a new pool takes the rest.
    """
    queue = deque(jobs)
    while queue:
        running: dict[Future[Record], Job] = {}
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _init_worker)
        try:
            while queue or running:
                while queue and len(running) < processes:
                    future = pool.submit(run_job, queue[0])  # if this raises, the job stays queued
                    running[future] = queue.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    outcome = future.result()
                    yield running.pop(future), outcome
        except BrokenProcessPool:
            for job in running.values():
                if processes > 1:
                    yield from run_in_pool([job], 1)
                else:
                    message = "Its process died; it may lack memory."
                    yield job, failed_outcome("worker_died", message)
        finally:
            for process in list((pool._processes or {}).values()):
                process.kill()  # shutdown alone would wait for the running jobs
            pool.shutdown(cancel_futures=True)


def available_cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _init_worker() -> None:
    """Ignore Ctrl-C, which the parent handles, and exit when the parent ends, even by SIGKILL."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
