"""Runs a study: checks every point, then runs whatever its folder still lacks."""

import hashlib
import json
import multiprocessing
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from saddlemesh.orchestrator.results.description import duration
from saddlemesh.orchestrator.results.files import Record, write_records
from saddlemesh.orchestrator.results.result import FINISHED
from saddlemesh.orchestrator.runners.run import check_mode, check_portable
from saddlemesh.orchestrator.study import pool as workers
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.released import released_texts
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE, Packer
from saddlemesh.scenarios.loading.study import Study


def study(
    study: str | Path | Mapping[str, Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> list[Record]:
    """Run a study, given as a file, a bundled name or a dict, and return the rows of runs.csv.

    It resumes whatever `out` already holds of the same study. A script that calls this needs the
    usual `if __name__ == "__main__":`.
    """
    running = StudyRun(Study(study, overrides or {}))
    running.prepare(None if out is None else Path(out))
    return running.execute(jobs, scheduler)


class StudyRun:
    def __init__(self, study: Study) -> None:
        if getattr(multiprocessing.current_process(), "_inheriting", False):
            raise InputError('put the call of study under `if __name__ == "__main__":`')
        self.study = study
        self.total = study.size * len(study.seeds)
        self.resumed = self.done = self.failed = 0
        self._note = ""
        self._began = time.monotonic()
        self._points: list[dict[str, bytes]] = []

    def prepare(self, out: Path | None) -> None:
        study = self.study
        manifest, files = self._check_points(released=False)
        if out and StudyFolder.holds_another(out, manifest):
            # The release may have begun it. Its runs then go on as they began.
            manifest, files = self._check_points(released=True)
        tag = hashlib.sha256(repr((manifest["digest"], study.seeds)).encode()).hexdigest()[:8]
        self.folder = StudyFolder.claim(
            out or Path("results", f"{study.name}-{tag}"), manifest, files
        )
        self._missing = [run for run in self.folder.runs() if self.folder.load(*run) is None]
        self.resumed = self.total - len(self._missing)
        self._note = ""

    def _check_points(self, released: bool) -> tuple[Record, dict[str, bytes]]:
        """The study's manifest, and the files of its points."""
        study = self.study
        settings = self.study.settings
        self._points = []
        labels = []
        files = dict[str, bytes]()
        digest = hashlib.sha256(settings.mode.encode())
        for index, point in enumerate(study.points()):
            self._note = f"checking point {index + 1:,} of {study.size:,}"
            draft = point.draft.overriding({"seed": study.seeds[0]})
            try:
                check_mode(draft, settings.mode)
            except InputError as error:
                where = ", ".join(f"{key} = {value}" for key, value in point.labels.items())
                message = f"{error.message} (with {where})" if where else error.message
                raise InputError(message, error.key, error.place) from None
            packer = Packer(draft.settings)
            check_portable(packer, "call run with mode='sim' in a loop")
            # One copy of each input serves every point.
            own = {name: files.setdefault(name, data) for name, data in packer.files.items()}
            stored, text = released_texts(draft.settings) if released else (packer.text(),) * 2
            own[SCENARIO_FILE] = files[f"{index}.yaml"] = text.encode()
            digest.update((json.dumps(point.labels) + stored).encode())
            labels.append(point.labels)
            self._points.append(own)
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

    def execute(self, jobs: int | None, scheduler: str | None) -> list[Record]:
        mode = self.study.settings.mode
        # Seed by seed, so that a study cut short has something on every point.
        order = sorted(self._missing, key=lambda run: run[::-1])
        queue = [workers.Job(point, seed, mode, self._points[point]) for point, seed in order]
        if scheduler and queue:
            outcomes = workers.on_cluster(
                queue, scheduler, lambda note: setattr(self, "_note", note)
            )
        else:
            outcomes = workers.locally(queue, jobs or (workers.cores() if mode == "sim" else 1))
        self._began = time.monotonic()
        try:
            for job, outcome in outcomes:
                self.folder.store(job.point, job.seed, outcome)
                self.done += 1
                self.failed += outcome["summary"]["status"] not in FINISHED
        finally:
            outcomes.close()
            records = list(self.folder.records())
            write_records(self.folder.path / "runs.csv", records)
        from saddlemesh.orchestrator.study.report import write_study_report  # imports matplotlib

        self._note = "writing the report"
        write_study_report(self.folder)
        return records

    def state(self) -> str:
        parts = [f"{self.resumed + self.done:,} of {self.total:,} runs"]
        left = self.total - self.resumed - self.done
        if self.failed:
            parts.append(f"{self.failed:,} failed")
        if self._note:
            parts.append(self._note)
        elif self.done and left:
            parts.append(
                f"about {duration((time.monotonic() - self._began) / self.done * left)} left"
            )
        return ", ".join(parts)
