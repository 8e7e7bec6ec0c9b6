"""Runs a study: checks every point, then executes the runs that its folder does not have yet."""

import hashlib
import json
import multiprocessing
import os
import time
import warnings
from collections.abc import Mapping, Sequence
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
from saddlemesh.orchestrator.runners.checks import check_classes_importable, check_mode
from saddlemesh.orchestrator.runners.interrupts import Interrupts
from saddlemesh.orchestrator.runners.progress import show_progress
from saddlemesh.orchestrator.runners.run import save_report
from saddlemesh.orchestrator.study.cluster import run_on_cluster
from saddlemesh.orchestrator.study.folder import MANIFEST, StudyFolder
from saddlemesh.orchestrator.study.job import FinishedJobs, Job
from saddlemesh.orchestrator.study.pool import run_in_pool
from saddlemesh.orchestrator.study.result import StudyResult
from saddlemesh.scenarios.errors import InputError, format_count
from saddlemesh.scenarios.loading.document import Document
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.released import as_stored, migration_of
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.loading.study import Study, StudyPoint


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

    Worker processes import the calling script, so it must call `study` under
    ``if __name__ == "__main__":``.

    Parameters
    ----------
    study : dict, str or Path
        A dict of study keys, the path of a study file, or the name of a bundled study such as
        ``"latency"``. docs/reference.md lists the keys.
    overrides : dict, optional
        Values for every run, by dotted key. A varied key that is set here is no longer varied.
        ``"seeds"``, ``"tolerance"``, ``"mode"`` and ``"plot"`` replace the study's own keys.
    out : str or Path, optional
        The study's folder. If it already holds runs of the same study, only the missing ones are
        run. By default it is in ``./results``, under a name derived from the study and its seeds.
    jobs : int, optional
        How many local processes run at a time. By default one for each core in sim mode, and one
        in zmq mode.
    scheduler : str, optional
        The address of a Dask scheduler, such as ``"tcp://HOST:8786"``, whose workers then execute
        the runs. This process, the scheduler and the workers all need ``saddlemesh[dask]``.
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
        row, and the same call completes the folder.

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
    if loss := study_run.describe_loss():
        warnings.warn(loss, stacklevel=2)
    return StudyResult(study_run.folder)


class StudyRun:
    """One execution of a study. Call `prepare`, `execute` and `write_report`."""

    def __init__(self, study: Study) -> None:
        # multiprocessing sets this flag while a new worker imports the user's script.
        if getattr(multiprocessing.current_process(), "_inheriting", False):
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
        self._files_by_point: list[dict[str, bytes]] = []
        self._is_private = study.is_private
        self._is_written = False  # the manifest and the points

    def prepare(self, out: Path | None) -> None:
        """Check every point, set up `folder`, and find the runs that it lacks."""
        stored = _released_points(out) if out else []
        manifest, files = self._pack_points(stored)
        if out and stored and self._repeats(StudyFolder.open(out), manifest, stored):
            # That release wrote a scenario differently, so its digest and its points stay.
            manifest["digest"] = StudyFolder.open(out).manifest["digest"]
            files = {}
        path = out or self._default_path(manifest["digest"])
        self.folder = StudyFolder(path, manifest)
        self._files = files
        try:
            self._write_folder()
        except UnwritableError as error:
            self.warnings[f"{error}. The study goes on, and tries again after each run"] = None
        self._missing = [run for run in self.folder.runs() if not self.folder.finished(*run)]
        self.resumed = self.total - len(self._missing)
        self._progress_note = ""

    def execute(self, jobs: int | None, scheduler: str | None) -> None:
        """Execute the missing runs, and write runs.csv even if that is interrupted."""
        finished_jobs = self._dispatch(jobs, scheduler)
        self._began = time.monotonic()
        with self._interrupts.held():
            try:
                while True:
                    with self._interrupts.allowed():
                        finished = next(finished_jobs, None)
                    if finished is None:
                        break
                    self._store(*finished)
            except UnwritableError as error:
                if not self.done:
                    raise
                self._stopped_because = f"stopped at {self.progress_line()}: {error}"
            finally:
                finished_jobs.close()
                with self._failures.of(self.folder.path / "runs.csv"):
                    write_records(self.folder.path / "runs.csv", list(self.folder.records()))

    def write_report(self) -> None:
        """Write report.html and its figures."""
        self._progress_note = "writing the report"
        with self._interrupts.held():
            save_report(self._report_files, self.folder.path, self._failures, self._interrupts)

    def describe_loss(self) -> str:
        """Which files could not be written, and what to do. Empty if all were."""
        causes = "; ".join(filter(None, (self._stopped_because, self._failures.describe())))
        return causes and f"{causes}. For what is missing, run the same study again"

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
        self.folder.write(self._files, self._is_private)
        self._is_written = True

    def _store(self, job: Job, record: Record) -> None:
        folder = self.folder
        with self._failures.of(folder.path / MANIFEST):
            # The folder may also have been deleted or renamed.
            if not (self._is_written and (folder.path / MANIFEST).exists()):
                self._write_folder()
        with self._failures.of(folder.file(job.point, job.seed)):
            folder.store(job.point, job.seed, record)
        self.done += 1
        if not Outcome.of(record["summary"]).is_normal:
            self.failed += 1

    def _report_files(self) -> dict[str, bytes]:
        from saddlemesh.orchestrator.study.report import study_report_files  # imports matplotlib

        return study_report_files(self.folder)

    def _default_path(self, digest: str) -> Path:
        """The same study with the same seeds gets the same path, so running it again resumes it."""
        identity = repr((digest, self.study.seeds))
        suffix = hashlib.sha256(identity.encode()).hexdigest()[:8]
        return Path("results", f"{self.study.name}-{suffix}")

    def _repeats(self, folder: StudyFolder, manifest: Record, stored: Sequence[Path]) -> bool:
        """Whether this study has the folder's mode and labels, and its `stored` scenarios."""
        runs = [run for key in folder.runs() if (run := folder.load(*key))]
        modes = {run.summary["mode"] for run in runs if run.metrics}
        if modes - {self.study.settings.mode} or folder.manifest["points"] != manifest["points"]:
            return False
        texts = [files[SCENARIO_FILE].decode() for files in self._files_by_point]
        first_seed = {"seed": self.study.seeds[0]}
        drafts = [
            open_scenario(path, trust=self.study.trust).overriding(first_seed) for path in stored
        ]
        return texts == [draft.pack(as_solved=True).text() for draft in drafts]

    def _pack_points(self, stored: Sequence[Path]) -> tuple[Record, dict[str, bytes]]:
        """Check every point, and return the study's manifest and the files for its points/.

        A point that release 0.1.0 has `stored` goes on with the settings that it began with.
        """
        study = self.study
        settings = study.settings
        labels = []
        files: dict[str, bytes] = {}
        digest = hashlib.sha256(settings.mode.encode())
        for index, point in enumerate(study.points()):
            self._progress_note = f"checking point {index + 1:,} of {study.size:,}"
            if index < len(stored):
                point = point._replace(draft=as_stored(point.draft, stored[index]))
            draft = self._checked_draft(point)
            self.warnings |= dict.fromkeys(draft.plan.reading_warnings())
            self._is_private |= draft.is_private
            packer = draft.pack(as_solved=True)
            check_classes_importable(packer, "call run with mode='sim' in a loop")
            # Points with the same input file share one copy of it in memory.
            inputs = {name: files.setdefault(name, data) for name, data in packer.files.items()}
            text = packer.text()
            scenario = text.encode()
            files[f"{index}.yaml"] = scenario
            self._files_by_point.append(inputs | {SCENARIO_FILE: scenario})
            digest.update((json.dumps(point.labels) + text).encode())
            labels.append(point.labels)
        manifest = {
            "name": study.name,
            "description": settings.description,
            "digest": digest.hexdigest(),
            "seeds": study.seeds,
            "tolerance": settings.tolerance,
            "plot": settings.plot.plain(),
            "points": labels,
        }
        return manifest, files

    def _checked_draft(self, point: StudyPoint) -> Draft:
        """The point's scenario with the first seed. An InputError names the point."""
        draft = point.draft.overriding({"seed": self.study.seeds[0]})
        try:
            check_mode(draft, self.study.settings.mode)
        except InputError as error:
            where = ", ".join(f"{key} = {value}" for key, value in point.labels.items())
            message = f"{error.message} (with {where})" if where else error.message
            raise InputError(message, error.key, error.place) from None
        return draft

    def _dispatch(self, processes: int | None, scheduler: str | None) -> FinishedJobs:
        mode = self.study.settings.mode
        jobs = [
            Job(point, seed, mode, self._files_by_point[point]) for point, seed in self._missing
        ]
        # Seed by seed, so that an interrupted study has some runs of every point.
        jobs.sort(key=lambda job: (job.seed, job.point))
        if scheduler and jobs:
            return run_on_cluster(jobs, scheduler, self._set_progress_note)
        if not processes:
            processes = _available_cores() if mode == "sim" else 1
        return run_in_pool(jobs, processes)

    def _set_progress_note(self, note: str) -> None:
        self._progress_note = note


def _released_points(folder: Path) -> list[Path]:
    """The scenario of each point, if release 0.1.0 began the study in `folder`."""
    count = len(list(folder.glob("points/*.yaml")))
    paths = [folder / "points" / f"{index}.yaml" for index in range(count)]
    return paths if paths and migration_of(Document.read(paths[0]), paths[0]) else []


def _available_cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
