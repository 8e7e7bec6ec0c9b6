"""One run of a study, as a worker executes it."""

import shutil
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple

from saddlemesh.agents.device.reports import failure_message
from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.files import Record, UnwritableError
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.runners.run import Run
from saddlemesh.orchestrator.runners.scratch import writing_scratch
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE, write_files
from saddlemesh.scenarios.loading.scenario import open_scenario


class Job(NamedTuple):
    """One point with one seed. It includes the point's files, so a worker needs no shared disk."""

    point: int
    seed: int
    mode: str
    files: dict[str, bytes]


FinishedJobs = Generator[tuple[Job, Record], None, None]  # each job with its record, as they finish


def run_job(
    job: Job,
    scratch: Path,
    watch: Callable[[Recorder], AbstractContextManager[object]] = nullcontext,
) -> Record:
    """Run the job and return a record with its `summary` and its `metrics`.

    Its files are in `scratch` meanwhile, and the context from `watch` is open. Raises
    UnwritableError if they cannot be written, which says nothing about the job.
    """
    folder = scratch / f"{job.point}-{job.seed}"
    try:
        with writing_scratch():
            write_files(job.files, folder, private=True)
        draft = open_scenario(folder / SCENARIO_FILE, trust=True).overriding({"seed": job.seed})
        run = Run(draft, job.mode)
        result = run.execute(None, display=watch(run.recorder))
    except UnwritableError:
        raise
    except InputError as error:  # the point was checked, but only with the study's first seed
        without_temporary_path = InputError(error.message, error.key)
        return failure_record(Outcome.BAD_INPUT, str(without_temporary_path))
    except Exception as error:
        return failure_record(Outcome.ERROR, failure_message(error))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    metrics = {key: column.tolist() for key, column in result.metrics.items()}
    return {"summary": result.summary, "metrics": metrics}


def failure_record(status: Outcome, message: str) -> Record:
    """The record of a job that produced no result."""
    return {"summary": {"status": status.value, "message": message}, "metrics": {}}
