"""Decides whether a job is to blame for the death of its process, in a pool or on a cluster."""

import pickle
from collections.abc import Callable, Generator, Iterable
from contextlib import closing

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.study.execution.job import FinishedJobs, Job, failure_record

Attempts = Generator[tuple[Job, Record | None], None, None]  # None if the job's process died
_ATTEMPTS = 3


def run_with_repeats(
    jobs: Iterable[Job], attempt: Callable[[list[Job], bool], Attempts]
) -> FinishedJobs:
    """Yield each job with its record. `attempt(jobs, alone)` tries each of its jobs once.

    A process may be killed from outside, or for the memory that other jobs took. So a job whose
    process died is repeated alone, after the others, and fails only if that happens every time.
    """
    remaining = list(jobs)
    for number in range(_ATTEMPTS):
        suspects = []
        with closing(attempt(remaining, number > 0)) as attempts:
            for job, record in attempts:
                if record is None:
                    suspects.append(job)
                else:
                    yield job, record
        remaining = suspects
    message = f"Its process died in each of {_ATTEMPTS} attempts; it may lack memory."
    for job in remaining:
        yield job, failure_record(Outcome.WORKER_DIED, message)


def read_reply(reply: bytes | None) -> Record | None:
    """The record in a reply of `JobProcess.run`. If that holds an exception, it is raised."""
    answer: Record | Exception | None = pickle.loads(reply) if reply else None
    if isinstance(answer, Exception):
        raise answer
    return answer
