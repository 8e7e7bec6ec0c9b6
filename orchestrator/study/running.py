"""Runs a study: checks every point, then executes the runs that its folder does not have yet."""

import os
import time
import warnings
from collections import Counter
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.description import format_duration
from saddlemesh.orchestrator.results.files import (
    Record,
    UnwritableError,
    WriteFailures,
    write_records,
)
from saddlemesh.orchestrator.runners.interrupts import Interrupts
from saddlemesh.orchestrator.runners.progress import show_progress
from saddlemesh.orchestrator.runners.run import save_report
from saddlemesh.orchestrator.study.execution.cluster import run_on_cluster
from saddlemesh.orchestrator.study.execution.job import FinishedJobs, Job, may_be_the_machines
from saddlemesh.orchestrator.study.execution.pool import run_in_pool
from saddlemesh.orchestrator.study.execution.process import JOB_VARIABLE
from saddlemesh.orchestrator.study.folder import MANIFEST, StudyFolder
from saddlemesh.orchestrator.study.points import CheckedPoints
from saddlemesh.orchestrator.study.reads import UserFiles, homes_of
from saddlemesh.orchestrator.study.result import StudyResult
from saddlemesh.scenarios.errors import InputError, format_count, listed
from saddlemesh.scenarios.loading.study import Study


def study(
    study: str | Path | Mapping[str, Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    trust: bool = False,
) -> StudyResult:
    """Run a scenario over a grid of settings and seeds, and write a report that compares the runs.

    Worker processes import a script that defines a class or the measure, so such a script must call
    `study` under ``if __name__ == "__main__":``.

    Parameters
    ----------
    study : dict, str or Path
        A dict of study keys, the path of a study file, or the name of a bundled study such as
        ``"latency"``. docs/reference.md lists the keys.
    overrides : dict, optional
        Values for every run, by dotted key. A varied key that is set here is no longer varied.
        ``"seeds"``, ``"measure"``, ``"tolerance"``, ``"mode"`` and ``"plot"`` are the study's own.
    out : str or Path, optional
        The study's folder, by default in ``./results``. Only the runs that it lacks are made, so a
        study can grow there. Those that the machine failed are made again.
    jobs : int, optional
        How many local processes run at a time. By default one for each core in sim mode, and one
        in zmq mode.
    scheduler : str, optional
        The address of a Dask scheduler, such as ``"tcp://HOST:8786"``, whose workers then execute
        the runs. This process and the workers need the same ``saddlemesh[dask]``.
    progress : bool, optional
        Whether to show a line of progress. By default it is shown only in a notebook. Elsewhere it
        goes to standard error.
    trust : bool, default False
        Whether to run the code of the classes that a result folder names, if `scenario` is one.

    Returns
    -------
    StudyResult
        A list of dicts, whose `to_pandas` gives the runs, the curves and the table as DataFrames.
        Each dict is a run's row of runs.csv: the varied keys, ``"seed"``, the figures of the
        run's summary, whether it ``"reached"`` the study's tolerance, and the cost of that under
        ``"to_tolerance.iteration"`` and similar keys. A run that failed has a row with its
        ``"status"`` and ``"message"``.

    Raises
    ------
    InputError
        Before any run starts, if the study or any of its points is invalid, if `out` holds
        something else or is not writable, or if the scheduler cannot be reached.
    OSError
        If the connection to the scheduler is lost. The finished runs are kept, as they are after
        Ctrl-C, and the same call resumes the study.

    Warns
    -----
    UserWarning
        If a file could not be written once runs had finished. Every finished run still has its
        row, and the same call completes the folder. Also if the machine failed some runs, or if a
        file that some read has changed meanwhile, which leaves those out.

    Examples
    --------
    >>> import saddlemesh
    >>> scenario = {"topology": {"kind": "ring", "nodes": 3}, "problem": {"kind": "qp"}}
    >>> grid = {"scenario": scenario, "vary": {"neighbor.loss": ["0%", "20%"]}}
    >>> rows = saddlemesh.study(grid, out="loss", jobs=1)
    >>> [(row["neighbor.loss"], row["status"]) for row in rows]
    [('0%', 'converged'), ('20%', 'converged')]
    """
    study_run = StudyRun(Study(study, overrides or {}, trust=trust))
    with show_progress(study_run.progress_line, progress):
        study_run.prepare(None if out is None else Path(out))
        for warning in study_run.warnings:
            warnings.warn(warning, stacklevel=2)
        study_run.execute(jobs, scheduler)
        study_run.write_report()
    for warning in filter(None, (study_run.describe_loss(), study_run.describe_repeats())):
        warnings.warn(warning, stacklevel=2)
    return StudyResult(study_run.folder)


class StudyRun:
    """One execution of a study. Call `prepare`, `execute` and `write_report`."""

    def __init__(self, study: Study) -> None:
        if JOB_VARIABLE in os.environ:  # a job imported the script for its class or its measure
            raise InputError('put the call of study under `if __name__ == "__main__":`')
        self.study = study
        self.total = study.size * len(study.seeds)
        self.resumed = 0  # runs that the folder already had
        self.done = 0  # runs that this execution has finished, failed ones included
        self.failed = 0
        self.warnings: dict[str, None] = {}  # to show before the runs, each once
        self._failures = WriteFailures()
        self._stopped_because = ""
        self._interrupts = Interrupts()
        self._progress_note = ""
        self._began = time.monotonic()
        self._is_written = False  # the manifest and the points
        self._changed_files: set[str] = set()  # since some run of this execution read them

    def prepare(self, out: Path | None) -> None:
        """Check every point, set up `folder`, and find the runs that it lacks."""
        points = CheckedPoints(self.study, self._set_progress_note)
        manifest = points.manifest()
        if out:
            self.folder = StudyFolder(out, manifest)
        else:
            self.folder = StudyFolder.by_default(manifest, self.study.has_file)
        self.warnings |= points.warnings
        self._points = points
        self._uses = Counter(key for keys in points.keys for key in keys)  # by equal points
        try:
            self._write_folder()
        except UnwritableError as error:
            self.warnings[f"{error}. The study goes on, and tries again after each run"] = None
        self._set_aside_outdated()
        self._missing = [job for key, job in points.jobs.items() if self._needs_run(key)]
        missing_keys = [*points.refusals, *(job.key for job in self._missing)]
        self.resumed = self.total - sum(self._uses[key] for key in missing_keys)
        self._progress_note = ""

    def execute(self, jobs: int | None, scheduler: str | None) -> None:
        """Execute the missing runs, and write runs.csv even if that is interrupted."""
        finished_jobs = self._dispatch(jobs, scheduler)
        self._began = time.monotonic()
        with self._interrupts.held():
            try:
                for key, record in self._points.refusals.items():
                    self._store(key, record)
                while True:
                    with self._interrupts.allowed():
                        finished = next(finished_jobs, None)
                    if finished is None:
                        break
                    job, record = finished
                    self._store(job.key, _with_local_reads(job, record))
            except UnwritableError as error:
                if not self.done:
                    raise
                self._stopped_because = f"stopped at {self.progress_line()}: {error}"
            finally:
                finished_jobs.close()
                self._changed_files = self._set_aside_outdated()
                with self._failures.of(self.folder.path / "runs.csv"):
                    write_records(self.folder.path / "runs.csv", list(self.folder.records()))

    def write_report(self) -> None:
        """Write report.html and its figures."""
        self._progress_note = "writing the report"
        with self._interrupts.held():
            save_report(self._report_files, self.folder.path, self._failures, self._interrupts)

    def describe_loss(self) -> str:
        """What the folder lacks, and what to do. Empty if it is complete."""
        changed = listed(sorted(self._changed_files), most=4)
        outdated = changed and (
            f"{changed} changed during the study, or differs on its workers, so the runs that read "
            "another version are left out"
        )
        parts = (self._stopped_because, self._failures.describe(), outdated)
        causes = "; ".join(filter(None, parts))
        return causes and f"{causes}. For what is missing, run the same study again"

    def describe_repeats(self) -> str:
        """How many runs the machine may have failed. Empty if none."""
        runs = [run for key in self.folder.runs() if (run := self.folder.finished(*key))]
        statuses = [run.summary["status"] for run in runs if may_be_the_machines(run.summary)]
        count = sum(status not in (Outcome.BAD_INPUT, Outcome.ERROR) for status in statuses)
        cause = f"{format_count(count, 'run')} may have failed or lagged because of the machine"
        return f"{cause}; the same study repeats only such runs" if count else ""

    def progress_line(self) -> str:
        """The progress so far, such as `12 of 40 runs, 1 failed, about 30 s left`."""
        parts = [f"{self.resumed + self.done:,} of {self.total:,} runs"]
        remaining = self.total - self.resumed - self.done
        if self.failed:
            parts.append(f"{self.failed:,} failed")
        if self._failures.causes:
            parts.append(f"{format_count(len(self._failures.causes), 'file')} not written")
        if self._progress_note:
            parts.append(self._progress_note)
        elif self.done and remaining:
            per_run_s = (time.monotonic() - self._began) / self.done
            parts.append(f"about {format_duration(per_run_s * remaining)} left")
        return ", ".join(parts)

    def _write_folder(self) -> None:
        if note := self.folder.write(self._points.files, self._points.is_private):
            self.warnings[note] = None
        self._is_written = True

    def _needs_run(self, key: str) -> bool:
        run = self.folder.finished_by_key(key)
        return run is None or may_be_the_machines(run.summary)

    def _set_aside_outdated(self) -> set[str]:
        """Take out the runs that read a file which has changed since. Returns those files."""
        files_from = cache(UserFiles)  # so that each file is read once
        changed: set[str] = set()
        for key, job in self._points.jobs.items():
            run = self.folder.finished_by_key(key)
            if run and (names := files_from(homes_of(job.code)).changed(run.reads)):
                changed.update(names)
                with self._failures.of(self.folder.file(key)):
                    self.folder.set_aside(key)
        return changed

    def _store(self, key: str, record: Record) -> None:
        folder = self.folder
        with self._failures.of(folder.path / MANIFEST):
            # The folder may also have been deleted or renamed.
            if not (self._is_written and (folder.path / MANIFEST).exists()):
                self._write_folder()
        with self._failures.of(folder.file(key)):
            folder.store(key, {"labels": self._points.labels_by_key[key], **record})
        self.done += self._uses[key]
        if not Outcome.of(record["summary"]).is_normal:
            self.failed += self._uses[key]

    def _report_files(self) -> dict[str, bytes]:
        from saddlemesh.orchestrator.study.report import files  # imports matplotlib

        return files.study_report_files(self.folder)

    def _dispatch(self, processes: int | None, scheduler: str | None) -> FinishedJobs:
        # Seed by seed, so that an interrupted study has some runs of every point.
        jobs = sorted(self._missing, key=lambda job: job.seed)
        if scheduler and jobs:
            return run_on_cluster(jobs, scheduler, self._set_progress_note)
        if not processes:
            processes = _available_cores() if self.study.settings.mode == "sim" else 1
        return run_in_pool(jobs, processes)

    def _set_progress_note(self, note: str) -> None:
        self._progress_note = note


def _with_local_reads(job: Job, record: Record) -> Record:
    """A file that only the worker has cannot be checked from here."""
    files = UserFiles(homes_of(job.code))
    reads = record.get("reads", {})
    return record | {"reads": {name: own for name, own in reads.items() if files.find(name)}}


def _available_cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
