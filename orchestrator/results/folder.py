"""Creates and writes a run's result folder. `Result.load` reads it."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from saddlemesh.agents.storage.codec import RELEASE
from saddlemesh.orchestrator.results.answer_files import write_answer
from saddlemesh.orchestrator.results.files import write_csv, write_json, write_records
from saddlemesh.orchestrator.results.metrics import MetricsRow
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.results.result import Result
from saddlemesh.orchestrator.results.tables import trace_rows
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.saving import Packer, write_files
from saddlemesh.scenarios.problems.instance import Answer
from saddlemesh.transport.counters import TraceRow


def create_empty_folder(folder: Path, private: bool = True) -> Path:
    """Create `folder` unless it exists, and return it. Only its owner may enter a `private` one.

    Raises InputError if it is not empty or not writable, so that a long run fails before it
    starts and not at its end.
    """
    try:
        is_new = not folder.exists()
        folder.mkdir(0o700 if private else 0o777, parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder} is not empty; choose a new folder, so that nothing is lost")
        if private and not is_new:
            _make_private(folder)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _not_writable(folder, error) from None
    return folder


def create_dated_folder(name: str, parent: Path = Path("results"), private: bool = True) -> Path:
    """Create and return a new folder `parent`/NAME-DATE-TIME, numbered if that name is taken."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _not_writable(parent, error) from None
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    folder = parent / stem
    attempt = 1
    while True:
        try:
            folder.mkdir(0o700 if private else 0o777)
            return folder
        except FileExistsError:
            attempt += 1
            folder = parent / f"{stem}-{attempt}"
        except OSError as error:
            raise _not_writable(folder, error) from None


def save_scenario(recorder: Recorder, folder: Path) -> None:
    """Write the run's scenario with its data and code, so that the folder can be run again."""
    write_files(Packer(recorder.plan.settings).all_files(), folder)


def save_result(result: Result, recorder: Recorder, folder: Path) -> None:
    """Write every result file but the report. summary.json is last, and marks a complete folder."""
    plan = recorder.plan
    _save_solution(result, folder / "solution.npz")
    write_csv(folder / "metrics.csv", MetricsRow._fields, recorder.rows)
    write_records(folder / "devices.csv", result.devices)
    write_records(folder / "links.csv", result.links)
    write_answer(Answer(result.values, result.prices, result.tables), folder)
    if plan.instance.model:
        model = plan.instance.model.describe(result.solution)
        write_json(folder / "model.json", {"kind": plan.settings.problem.kind, **model})
    if plan.config.trace:
        write_csv(folder / "trace.csv", TraceRow._fields, trace_rows(recorder))
    write_json(folder / "summary.json", result.summary)


def _save_solution(result: Result, path: Path) -> None:
    arrays: dict[str, Any] = {"x": result.x, "private": np.concatenate(result.private)}
    if result.average is not None:
        arrays["average"] = result.average
    if result.held is not None:
        arrays["held"] = result.held
    arrays["private_ends"] = np.cumsum([part.size for part in result.private])
    np.savez(path, saddlemesh=RELEASE, **arrays)


def _make_private(folder: Path) -> None:
    try:
        folder.chmod(0o700)
    except PermissionError:
        raise InputError(
            f"others may read {folder}, but not your data; choose a new folder, such as "
            f"{folder / 'run'}"
        ) from None


def _not_writable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot write to {folder} ({error.strerror}); choose another folder")
