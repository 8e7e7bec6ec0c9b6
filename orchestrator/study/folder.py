"""A study's folder. Each run has a file of its own, so a kill loses only the runs under way."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.results.files import Record, read_json, write_json
from saddlemesh.orchestrator.results.result import claim_folder
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.saving import write_files

MANIFEST = "study.json"
TO_TOLERANCE = ("iteration", "emulated_seconds", "bytes", "airtime_seconds", "energy_joules")
_NOT_COLUMNS = ("format", "saddlemesh", "name", "description", "solution", "rejected")


@dataclass(frozen=True)
class StudyFolder:
    path: Path
    manifest: Record

    @classmethod
    def open(cls, path: Path) -> "StudyFolder":
        return cls(path, read_json(path / MANIFEST))

    @classmethod
    def holds_another(cls, path: Path, manifest: Record) -> bool:
        """Whether `path` holds a study, but not that of `manifest`."""
        if not (path / MANIFEST).is_file():
            return False
        return bool(cls.open(path).manifest["digest"] != manifest["digest"])

    @classmethod
    def claim(cls, path: Path, manifest: Record, files: dict[str, bytes]) -> "StudyFolder":
        """A new folder, or one that holds this very study, perhaps with other seeds."""
        if cls.holds_another(path, manifest):
            raise InputError(f"{path} holds a different study; choose a new folder")
        if (path / MANIFEST).is_file():
            if not set(cls.open(path).manifest["seeds"]) <= set(manifest["seeds"]):
                raise InputError(f"{path} holds more seeds of this study; choose a new folder")
        else:
            if path.is_dir():  # a kill may have come before the manifest was in place
                (path / f".{MANIFEST}.new").unlink(missing_ok=True)
            claim_folder(path, "")
        write_json(path / MANIFEST, manifest)
        (path / "runs").mkdir(exist_ok=True)
        write_files(files, path / "points")
        return cls(path, manifest)

    def runs(self) -> list[tuple[int, int]]:
        """Each as its point and its seed."""
        points = range(len(self.manifest["points"]))
        return [(point, seed) for point in points for seed in self.manifest["seeds"]]

    def store(self, point: int, seed: int, outcome: Record) -> None:
        write_json(self._file(point, seed), outcome, indent=None)

    def load(self, point: int, seed: int) -> tuple[Record, dict[str, Vector]] | None:
        """A run's summary and metrics. None if it has yet to run, or if a power cut tore it."""
        try:
            outcome = read_json(self._file(point, seed))
        except InputError as error:
            if "upgrade" in error.message:
                raise
            return None
        metrics = {key: np.array(column, float) for key, column in outcome["metrics"].items()}
        return outcome["summary"], metrics

    def records(self) -> Iterator[Record]:
        """The rows of runs.csv."""
        for point, seed in self.runs():
            if stored := self.load(point, seed):
                summary, metrics = stored
                figures = {k: v for k, v in summary.items() if k not in _NOT_COLUMNS}
                yield {
                    **self.manifest["points"][point],
                    "seed": seed,
                    **dict(_flat(figures)),
                    **self.to_tolerance(summary, metrics),
                }

    def to_tolerance(self, summary: Record, metrics: dict[str, Vector]) -> Record:
        """What had been spent at the first recorded iteration whose error is within tolerance."""
        errors = metrics.get("error", np.empty(0))
        within = np.flatnonzero(errors <= self.manifest["tolerance"])
        if summary.get("optimum") is None:  # then only the devices' verdict says that it is solved
            within = np.array([-1] if summary["status"] == "converged" else [])
        return {"reached": bool(len(within))} | {
            f"to_tolerance.{key}": metrics[key][within[0]].item() if len(within) else None
            for key in TO_TOLERANCE
        }

    def _file(self, point: int, seed: int) -> Path:
        return self.path / "runs" / f"{point}-{seed}.json"


def _flat(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
