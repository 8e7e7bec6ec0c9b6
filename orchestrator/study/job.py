"""One run of a study, as a worker process receives and executes it."""

import tempfile
from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

from saddlemesh.agents.device.failure import failure_message
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.runners.run import Run
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE, write_files
from saddlemesh.scenarios.loading.scenario import open_scenario


class Job(NamedTuple):
    """One point with one seed. It includes the point's files, so a worker needs no shared disk."""

    point: int
    seed: int
    mode: str
    files: dict[str, bytes]


Outcomes = Generator[tuple[Job, Record], None, None]  # each job with its outcome, as they finish


def run_job(job: Job) -> Record:
    """Run the job and return its outcome: a record with its `summary` and its `metrics`."""
    with tempfile.TemporaryDirectory(prefix="saddlemesh-") as folder:
        try:
            write_files(job.files, Path(folder))
            draft = open_scenario(Path(folder, SCENARIO_FILE)).overriding({"seed": job.seed})
            result = Run(draft, job.mode).execute(None)
        except InputError as error:  # the point was checked, but only with the study's first seed
            without_temporary_path = InputError(error.message, error.key)
            return failed_outcome("bad_input", str(without_temporary_path))
        except Exception as error:
            return failed_outcome("error", failure_message(error))
    if result.status == "interrupted":
        raise KeyboardInterrupt
    metrics = {key: column.tolist() for key, column in result.metrics.items()}
    return {"summary": result.summary, "metrics": metrics}


def failed_outcome(status: str, message: str) -> Record:
    """The outcome of a job that produced no result."""
    return {"summary": {"status": status, "message": message}, "metrics": {}}
