"""A study's folder. Each run has a file of its own, so a kill loses only the runs under way."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.storage.store import make_folder, write_file
from saddlemesh.orchestrator.results.files import (
    VERSIONS,
    Record,
    read_json,
    refused_if_unwritable,
    write_json,
)
from saddlemesh.orchestrator.results.folder import create_empty_folder, make_private
from saddlemesh.orchestrator.study.keys import digest
from saddlemesh.orchestrator.study.reads import Reads
from saddlemesh.orchestrator.study.settling import Columns
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.saving import write_files
from saddlemesh.scenarios.schema.plot import COSTS

MANIFEST = "study.json"
_LARGE_KEYS = ("solution", "prices")  # of a summary
_NOT_IN_CSV = (*VERSIONS, "name", "description", "notes", "public_notes", "rejected", "files")
_TABLES = ("runs.csv", "table.csv", "table.tex", "breakdown.tex")
_ENTRIES = ("runs", "points", "figures", *_TABLES, "report.html")
_POINT_FILE = re.compile(r"\d+(-\d+)?\.yaml")


class StoredRun(NamedTuple):
    """One run of a study. If it produced no result, it has only a status and a message."""

    summary: Record
    metrics: Columns


class FinishedRun(NamedTuple):
    """What the table and runs.csv need of a run. It is small enough to keep for every run."""

    summary: Record  # without the solution and the prices
    costs: dict[str, float] | None  # to the study's tolerance or to its loop's end, if it got there
    reads: Reads


class ColumnNames(NamedTuple):
    """What the tables call a run that got to its goal, its costs until then, and its results."""

    reached: str
    costs: str
    finals: str


def column_names(is_loop: bool) -> ColumnNames:
    """Those of a study of loops, or of single solves."""
    if is_loop:
        return ColumnNames("completed", "total", "loop")
    return ColumnNames("reached", "to_tolerance", "final")


@dataclass(frozen=True)
class StudyFolder:
    """A study on disk.

    `manifest` is the content of study.json: the study's settings, the labels of its `points`, and
    for each point the `keys` of its runs. A stored run whose key it lacks is in no table.
    """

    path: Path
    manifest: Record
    # By key. They outlast a write that fails, and a folder that is deleted.
    _finished: dict[str, FinishedRun | None] = field(default_factory=dict)

    @classmethod
    def open(cls, path: Path) -> "StudyFolder":
        """The study that `path` already holds."""
        manifest = read_json(path / MANIFEST)
        if manifest["format"] == 1:
            points = range(len(manifest["points"]))
            keys = [[f"{point}-{seed}" for seed in manifest["seeds"]] for point in points]
            manifest |= {"saddlemesh": "0.1.0", "keys": keys, "measure": None, "target": "error"}
        return cls(path, manifest)

    @classmethod
    def by_default(cls, manifest: Record, has_file: bool) -> "StudyFolder":
        """The folder in ./results that stays the study's as it grows.

        Studies without a file share one name. Such a study takes a folder that has some of its runs
        and varies no other keys.
        """
        name = manifest["name"]
        if has_file:
            return cls(Path("results", name), manifest)
        new = cls(Path("results", f"{name}-{digest(manifest['keys'])[:8]}"), manifest)
        for path in [new.path, *sorted(Path("results").glob(f"{name}-*"))]:
            with suppress(InputError):
                stored = cls.open(path)
                varies_less = stored.manifest["points"][0].keys() <= manifest["points"][0].keys()
                if varies_less and not stored.keys.isdisjoint(new.keys):
                    return cls(path, manifest)
        return new

    @property
    def is_loop(self) -> bool:
        """Whether its runs are closed loops."""
        return bool(self.manifest.get("loop"))

    @cached_property
    def keys(self) -> set[str]:
        return {key for keys in self.manifest["keys"] for key in keys}

    def write(self, files: dict[str, bytes], private: bool) -> str:
        """Write the manifest and the points' `files`. Returns a note on what it moved, or "".

        Raises InputError unless the folder is new or empty, or holds a study with this name or some
        of these runs. Raises UnwritableError if a write fails.
        """
        path = self.path
        note = ""
        if (path / MANIFEST).is_file():
            stored = self.open(path)
            is_other_release = {key: stored.manifest[key] for key in VERSIONS} != VERSIONS
            is_related = stored.manifest["name"] == self.manifest["name"] or stored.keys & self.keys
            if not (is_related or is_other_release):
                name = stored.manifest["name"]
                raise InputError(f"{path} holds a different study, {name}; choose a new folder")
            if private and path.stat().st_mode & 0o077:
                make_private(path)
            if is_other_release:
                note = stored._move_aside()
        else:
            if path.is_dir():  # a kill during the first write leaves only this temporary file
                (path / f".{MANIFEST}.new").unlink(missing_ok=True)
            create_empty_folder(path, private)
        with refused_if_unwritable():
            write_json(path / MANIFEST, self.manifest)
            make_folder(path / "runs")
            write_files(files, path / "points")
            for point in (path / "points").iterdir():
                if _POINT_FILE.fullmatch(point.name) and point.name not in files:
                    point.unlink()
        return note

    def _move_aside(self) -> str:
        """Move the study into a folder within its own, where it still opens."""
        release = self.manifest["saddlemesh"]
        target = self.path / f"release-{Path(str(release)).name}"
        while (target / "runs").exists() and (self.path / "runs").exists():
            target = target.with_name(f"{target.name}-again")
        with refused_if_unwritable():
            make_folder(target)
            for name in _ENTRIES:
                with suppress(FileNotFoundError):
                    (self.path / name).rename(target / name)
            # A copy, so that the folder is a study's until its new manifest is written.
            write_file(target / MANIFEST, (self.path / MANIFEST).read_bytes())
        return (
            f"the runs of release {release} are not pooled with new ones; they are now in {target}"
        )

    def runs(self) -> list[tuple[int, int]]:
        """The point and the seed of every run of the study, finished or not."""
        points = range(len(self.manifest["points"]))
        return [(point, seed) for point in points for seed in self.manifest["seeds"]]

    def key(self, point: int, seed: int) -> str:
        return str(self.manifest["keys"][point][self._seed_indices[seed]])

    def store(self, key: str, record: Record) -> None:
        """Save the record of one run. It counts as finished even if this raises."""
        self._finished[key] = self._finished_run(record)
        write_json(self.file(key), record, indent=None)

    def set_aside(self, key: str) -> None:
        """Take a run out of the study, and keep its file in runs/outdated."""
        self._finished[key] = None
        file = self.file(key)
        with suppress(FileNotFoundError):
            name = f"{key}-{file.stat().st_mtime_ns}.json"
            make_folder(file.with_name("outdated"))
            file.rename(file.with_name("outdated") / name)

    def load(self, point: int, seed: int) -> StoredRun | None:
        """One run with its curves, or None if it has no file."""
        record = self._read(self.key(point, seed))
        return StoredRun(record["summary"], _as_arrays(record["metrics"])) if record else None

    def finished(self, point: int, seed: int) -> FinishedRun | None:
        """One run, or None if it has not finished."""
        return self.finished_by_key(self.key(point, seed))

    def finished_by_key(self, key: str) -> FinishedRun | None:
        if key not in self._finished:
            record = self._read(key)
            self._finished[key] = self._finished_run(record) if record else None
        return self._finished[key]

    def records(self) -> Iterator[Record]:
        """The rows of runs.csv, one for each finished run."""
        names = column_names(self.is_loop)
        for point, seed in self.runs():
            run = self.finished(point, seed)
            if run is None:
                continue
            summary = {k: v for k, v in run.summary.items() if k not in _NOT_IN_CSV}
            costs = run.costs
            labels = self.manifest["points"][point]
            yield {
                **labels,
                "seed": seed,
                **{key: own for key, own in _flatten(summary) if key not in labels},
                names.reached: costs is not None,
                **{f"{names.costs}.{key}": costs[key] if costs else None for key in COSTS},
                "key": self.key(point, seed),
            }

    def file(self, key: str) -> Path:
        """Where one run is stored."""
        return self.path / "runs" / f"{key}.json"

    @cached_property
    def _seed_indices(self) -> dict[int, int]:
        return {seed: index for index, seed in enumerate(self.manifest["seeds"])}

    def _read(self, key: str) -> Record | None:
        """None if the file is missing or damaged, as it may be after a power cut."""
        try:
            return read_json(self.file(key))
        except InputError as error:
            if "upgrade" in error.message:  # a file of another format must not be overwritten
                raise
            return None

    def _finished_run(self, record: Record) -> FinishedRun:
        summary = {key: own for key, own in record["summary"].items() if key not in _LARGE_KEYS}
        if self.manifest["format"] == 1:
            table = _settling_in_format_1(record)
        else:
            table = _as_arrays(record.get("settling", {}).get(self.manifest["target"], {}))
        costs = record.get("totals")
        for row in np.flatnonzero(table.get("bound", np.nan) <= self.manifest["tolerance"])[:1]:
            costs = {key: table[key][row].item() if key in table else 0.0 for key in COSTS}
        return FinishedRun(summary, costs, record.get("reads", {}))


def _settling_in_format_1(record: Record) -> Columns:
    """There a cost is that of the first recorded row within the tolerance, in the last epoch.

    Without a reference optimum it is that of the whole run, if it converged.
    """
    metrics = _as_arrays(record["metrics"])
    summary = record["summary"]
    if summary.get("optimum") is not None:
        epochs = metrics.get("epoch", np.zeros(1))
        return metrics | {"bound": np.where(epochs == epochs[-1], metrics["error"], np.inf)}
    if summary["status"] != Outcome.CONVERGED:
        return {}
    return {key: column[-1:] for key, column in metrics.items()} | {"bound": np.zeros(1)}


def _as_arrays(columns: Record) -> Columns:
    return {key: np.array(column, float) for key, column in columns.items()}


def _flatten(record: Record, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested dicts, each with its dotted key."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
