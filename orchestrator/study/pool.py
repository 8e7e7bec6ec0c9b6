"""Runs a study's jobs in a pool of local processes."""

import multiprocessing
from collections import deque
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from saddlemesh.orchestrator.forks import follow_parent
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
        pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), follow_parent)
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
