"""Executes a study's jobs in a pool of local processes."""

import pickle
from collections import deque
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from saddlemesh.orchestrator.runners.scratch import scratch_folder
from saddlemesh.orchestrator.study.execution.attempts import Attempts, read_reply, run_with_repeats
from saddlemesh.orchestrator.study.execution.job import FinishedJobs, Job
from saddlemesh.orchestrator.study.execution.process import JobProcess


def run_in_pool(jobs: Iterable[Job], processes: int) -> FinishedJobs:
    """Run the jobs, `processes` at a time, and yield each with its record."""
    with scratch_folder() as scratch:  # a process that is killed cannot remove its own files
        yield from run_with_repeats(jobs, partial(_attempt, processes, scratch))


def _attempt(processes: int, scratch: Path, jobs: list[Job], alone: bool) -> Attempts:
    queue = deque(jobs)
    width = 1 if alone else processes
    idle: list[JobProcess] = []
    running: dict[Future[bytes | None], tuple[Job, JobProcess]] = {}
    # The processes are closed first, which ends the threads that wait for them.
    with ThreadPoolExecutor(width) as threads, ExitStack() as started:
        while queue or running:
            while queue and len(running) < width:
                job = queue.popleft()
                process = idle.pop() if idle else started.enter_context(closing(JobProcess()))
                running[threads.submit(process.run, pickle.dumps(job), scratch)] = (job, process)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, process = running.pop(future)
                if reply := future.result():
                    idle.append(process)
                yield job, read_reply(reply)
