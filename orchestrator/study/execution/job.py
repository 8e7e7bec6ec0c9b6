"""One run of a study, as a worker executes it."""

import builtins
import re
import shutil
from collections.abc import Generator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from saddlemesh.agents.device.reports import failure_message
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.orchestrator.results.files import Record, UnwritableError
from saddlemesh.orchestrator.results.loop import PeriodRow
from saddlemesh.orchestrator.results.result import Result
from saddlemesh.orchestrator.runners.run import Run
from saddlemesh.orchestrator.runners.scratch import writing_scratch
from saddlemesh.orchestrator.study.execution.measure import OwnMeasure
from saddlemesh.orchestrator.study.keys import release_digest
from saddlemesh.orchestrator.study.reads import Reads, noting_reads
from saddlemesh.orchestrator.study.settling import (
    Columns,
    recorded_rows,
    settling_tables,
    with_final_gap,
)
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE, write_files
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.problems.plugins import loaded_function
from saddlemesh.scenarios.schema.plot import COSTS


class Job(NamedTuple):
    """One point with one seed. It includes the point's files, so a worker needs no shared disk."""

    key: str
    seed: int
    mode: str
    files: dict[str, bytes]
    release: str  # as from `release_digest`
    # By dotted key. They replace the copies in `files`, so that they find the data beside them.
    classes: Mapping[str, Plugin]
    measure: Plugin | None = None

    @property
    def code(self) -> list[Plugin]:
        return [*self.classes.values(), *filter(None, [self.measure])]


FinishedJobs = Generator[tuple[Job, Record], None, None]  # each job with its record, as they finish


def run_job(job: Job, scratch: Path) -> Record:
    """Run the job and return its record: `summary`, `metrics`, `settling` and `reads`.

    Its files are in `scratch` meanwhile. Raises InputError if they cannot be written, or if this is
    another saddlemesh. Neither says anything about the job.
    """
    if job.release != release_digest():
        raise InputError(
            "a worker's saddlemesh differs from the one that started the study; install the same "
            "for all, and restart any that ran before that"
        )
    folder = scratch / job.key
    reads: Reads = {}
    try:
        with writing_scratch():
            write_files(job.files, folder, private=True)
        with ExitStack() as stack:
            if job.code:
                reads = stack.enter_context(noting_reads(job.code, scratch))
            function = job.measure and stack.enter_context(loaded_function(job.measure))
            record = _execute(job, folder, function)
    except UnwritableError:
        raise
    except InputError as error:  # the point was checked, but only with the study's first seed
        record = refusal_record(error)
    except Exception as error:
        record = failure_record(Outcome.ERROR, failure_message(error))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    return record | {"reads": reads}


def _execute(job: Job, folder: Path, function: object) -> Record:
    draft = open_scenario(folder / SCENARIO_FILE, trust=True)
    every = draft.document.data.get("record", {}).get("every")
    draft = draft.overriding({**job.classes, "seed": job.seed})
    if "loop" in draft.document.data:
        return _loop_record(Run(draft, job.mode).execute(None))
    run = Run(draft.overriding({"record.every": 1}), job.mode)
    measure = OwnMeasure(function, run.recorder.plan) if function else None
    run.recorder.own_measure = measure
    result = run.execute(None)
    summary = result.summary
    if measure and measure.failure and Outcome.of(summary).is_normal:
        return failure_record(Outcome.ERROR, f"measure: {measure.failure}")
    if measure:
        summary["measure"] = run.recorder.rows[-1].measure
    metrics = with_final_gap(result.metrics, summary)
    tables = settling_tables(metrics, summary)
    return {
        "summary": summary,
        "metrics": _as_lists(recorded_rows(metrics, summary, every)),
        "settling": {target: _as_lists(table) for target, table in tables.items()},
    }


def _loop_record(result: Result) -> Record:
    """Its metrics are its periods. One that completed has `totals` in place of `settling`."""
    periods = result.tables["periods"]
    columns = [column for column in PeriodRow._fields if column != "status"] if periods else []
    metrics = {column: [row[column] for row in periods] for column in columns}
    record = {"summary": result.summary, "metrics": metrics}
    if Outcome.of(result.summary).is_normal:
        record["totals"] = {key: float(result.metrics[key][-1]) for key in COSTS}
    return record


def _as_lists(columns: Columns) -> dict[str, list[float]]:
    return {key: column.tolist() for key, column in columns.items()}


def failure_record(status: Outcome, message: str) -> Record:
    """The record of a job that produced no result."""
    return {"summary": {"status": status.value, "message": message}, "metrics": {}}


def refusal_record(error: InputError) -> Record:
    """The record of a job that was refused. It leaves out the place, which may be temporary."""
    return failure_record(Outcome.BAD_INPUT, str(InputError(error.message, error.key)))


def may_be_the_machines(summary: Record) -> bool:
    """Whether a run's failure may have come from the machine, so that another try may succeed."""
    outcome = Outcome.of(summary)
    if "mode" not in summary or outcome is Outcome.INTERRUPTED or summary["host_lagged"]:
        return True
    if summary["mode"] != "sim":  # processes can be killed, and be late
        return outcome.is_cut_short
    if exception := re.search(r" failed: (\w+): ", summary["message"]):
        kind = getattr(builtins, exception[1], Exception)
        return issubclass(kind, OSError | MemoryError | ImportError)
    return outcome is Outcome.DEVICE_FAILED  # the run was about to run out of memory
