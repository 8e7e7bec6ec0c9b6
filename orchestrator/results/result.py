"""What a run returns, and the folder that holds it."""

import tempfile
import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.orchestrator.results.files import (
    Record,
    read_json,
    read_records,
    write_csv,
    write_json,
    write_records,
)
from saddlemesh.orchestrator.results.recorder import Recorder, Row, average
from saddlemesh.orchestrator.results.summary import (
    device_records,
    link_records,
    node_name,
    shared_rows,
    summarize,
)
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.saving import Packer, write_files
from saddlemesh.transport.counters import TraceRow

FINISHED = ("converged", "iteration_limit")


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A run's outcome. A run that failed has one too, with the results so far."""

    summary: Record
    """What summary.json holds."""
    x: Matrix
    """The shared variables, one row for each device."""
    average: Matrix | None
    """Their ergodic averages since the last restart, if D-APDB or D-APD ran to its end."""
    private: list[Vector]
    """Each device's private variables."""
    metrics: dict[str, Vector]
    """The columns of metrics.csv."""
    links: list[Record]
    """The rows of links.csv."""
    _devices: Callable[[], list[Record]] = field(kw_only=True)

    @cached_property
    def devices(self) -> list[Record]:
        """The rows of devices.csv."""
        return self._devices()

    @property
    def status(self) -> str:
        """`converged`, `iteration_limit`, or what went wrong."""
        return str(self.summary["status"])

    @property
    def solution(self) -> Vector:
        """The average of the devices' shared variables."""
        return average(self.x)

    @classmethod
    def load(cls, folder: str | Path) -> "Result":
        """From a run's folder."""
        folder = Path(folder)
        summary = read_json(folder / "summary.json")
        rows = read_records(folder / "metrics.csv")
        try:
            with np.load(folder / "solution.npz") as stored:
                x = stored["x"]
                average = stored.get("average")
                private = np.split(stored["private"], stored["private_ends"][:-1])
            metrics = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"its files are damaged ({error})", place=str(folder)) from None
        links, devices = (read_records(folder / f"{n}.csv") for n in ("links", "devices"))
        return cls(summary, x, average, private, metrics, links, _devices=lambda: devices)

    def __repr__(self) -> str:
        return f"<Result {self.status} after {self.summary['iterations']:,} iterations>"


def conclude(recorder: Recorder, name: str, mode: str) -> Result:
    n = recorder.plan.instance.shared
    samples = recorder.samples
    averages = [sample.average[:n] for sample in samples if sample.average is not None]
    columns = map(np.array, zip(*recorder.rows, strict=True))
    return Result(
        summarize(recorder, name, mode),
        shared_rows(recorder),
        np.array(averages) if averages else None,
        [sample.x[n:] for sample in samples],
        dict(zip(Row._fields, columns, strict=True)),
        list(link_records(recorder)),
        _devices=lambda: list(device_records(recorder)),  # laying a graph out is slow
    )


def claim_folder(out: Path | None, name: str, under: Path = Path("results")) -> Path:
    """An empty folder that can be written to, so that a long run does not end in an error."""
    try:
        if out is None:
            under.mkdir(parents=True, exist_ok=True)
            stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
            for attempt in count(1):
                try:
                    (out := under / (stem if attempt == 1 else f"{stem}-{attempt}")).mkdir()
                    return out
                except FileExistsError:
                    continue
        assert out is not None
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(f"{out} is not empty; choose a new folder, so that nothing is lost")
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"cannot write to {out or under} ({error.strerror}); choose another folder"
        ) from None
    return out


def save_scenario(recorder: Recorder, folder: Path) -> None:
    write_files(Packer(recorder.plan.settings).all_files(), folder)


def save_result(result: Result, recorder: Recorder, folder: Path) -> None:
    arrays: dict[str, Any] = {} if result.average is None else {"average": result.average}
    arrays["private_ends"] = np.cumsum([part.size for part in result.private])
    np.savez(folder / "solution.npz", x=result.x, private=np.concatenate(result.private), **arrays)
    write_csv(folder / "metrics.csv", Row._fields, recorder.rows)
    write_records(folder / "devices.csv", result.devices)
    write_records(folder / "links.csv", result.links)
    plan = recorder.plan
    if plan.instance.model:
        model = {
            "kind": plan.settings.problem.kind,
            **plan.instance.model.describe(result.solution),
        }
        write_json(folder / "model.json", model)
    if plan.config.trace:
        rows = (
            (*p[:2], *(node_name(plan.layout, end) for end in p[2:4]), *p[4:])
            for p in sorted(recorder.trace, key=lambda packet: packet.seconds)
        )
        write_csv(folder / "trace.csv", TraceRow._fields, rows)
    write_json(folder / "summary.json", result.summary)
