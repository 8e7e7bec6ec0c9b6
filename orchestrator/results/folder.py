"""Creates and writes a run's result folder. `Result.load` reads it."""

import io
import shutil
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from saddlemesh.agents.storage.codec import RELEASE
from saddlemesh.agents.storage.store import make_folder, write_file
from saddlemesh.orchestrator.results import files
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.results.result import Result
from saddlemesh.orchestrator.results.tables import trace_rows
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.saving import SCENARIO_FILE, write_files
from saddlemesh.scenarios.problems.instance import Answer
from saddlemesh.transport.context import TraceRow

_SUMMARY_FILE = "summary.json"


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
            make_private(folder)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _not_writable(folder, error) from None
    return folder


def create_dated_folder(name: str, parent: Path = Path("results"), private: bool = True) -> Path:
    """Create and return a new folder `parent`/NAME-DATE-TIME, numbered if that name is taken."""
    try:
        make_folder(parent)
    except OSError as error:
        raise _not_writable(parent, error) from None
    stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    folder = parent / stem
    attempt = 1
    while True:
        try:
            folder.mkdir(0o700 if private else 0o777)  # it fails if another run has the name
            return folder
        except FileExistsError:
            attempt += 1
            folder = parent / f"{stem}-{attempt}"
        except OSError as error:
            raise _not_writable(folder, error) from None


class RunFolder:
    """A run's folder, which is empty at first.

    A write that fails raises nothing. Once the run has ended, it goes to `failures`.
    """

    def __init__(self, path: Path, draft: Draft, failures: files.WriteFailures) -> None:
        self.path = path
        self._draft = draft
        self._failures = failures
        self._is_private = not path.stat().st_mode & 0o077
        self._scenario = b""

    def save_scenario(self) -> None:
        """Write the scenario with its data and code. If that fails, it only warns."""
        packed = self._draft.pack(as_solved=True).all_files()
        self._scenario = packed[SCENARIO_FILE]
        try:
            write_files(packed, self.path)
        except OSError as error:
            retry = "The run goes on, and tries again at its end"
            warnings.warn(f"{files.UnwritableError.of(error)}. {retry}", stacklevel=2)

    def remove_scenario(self) -> None:
        """Empty the folder of a run that could not start, so that it can be used again."""
        shutil.rmtree(self.path / "inputs", ignore_errors=True)
        with suppress(OSError):
            (self.path / SCENARIO_FILE).unlink()

    def save_summary(self, result: Result) -> None:
        """Write summary.json. If another run has taken the folder, `path` becomes a new one."""
        with self._failures.of(self.path / _SUMMARY_FILE):
            if not self._is_as_left():
                try:
                    create_empty_folder(self.path, self._is_private)
                except InputError:
                    beside = self.path.absolute()
                    self.path = create_dated_folder(beside.name, beside.parent, self._is_private)
            files.write_json(self.path / _SUMMARY_FILE, result.summary)

    def save_rest(self, result: Result, recorder: Recorder) -> None:
        """Write the files that the summary lists, and the scenario again if it is missing."""
        for name in result.summary["files"]:
            with self._failures.of(self.path / name):
                _save_file(self.path / name, result, recorder)
        with self._failures.of(self.path / SCENARIO_FILE):
            if self.path.is_dir() and not (self.path / SCENARIO_FILE).exists():
                write_files(self._draft.pack(as_solved=True).all_files(), self.path)

    def _is_as_left(self) -> bool:
        """False if the folder was deleted, renamed or used again during the run."""
        try:
            has_scenario = (self.path / SCENARIO_FILE).read_bytes() == self._scenario
            return has_scenario and not (self.path / _SUMMARY_FILE).exists()
        except OSError:
            return False


def _save_file(path: Path, result: Result, recorder: Recorder) -> None:
    plan = recorder.plan
    match path.name:
        case "solution.npz":
            _save_solution(result, path)
        case "model.json":
            assert plan.instance.model
            model = plan.instance.model.describe(result.solution)
            files.write_json(path, {"kind": plan.settings.problem.kind, **model})
        case "devices.csv":
            files.write_records(path, result.devices)
        case "links.csv":
            files.write_records(path, result.links)
        case "metrics.csv":
            columns = [column.tolist() for column in result.metrics.values()]
            files.write_csv(path, list(result.metrics), zip(*columns, strict=True))
        case "trace.csv":
            files.write_csv(path, TraceRow._fields, trace_rows(recorder))
        case _:
            files.write_answer_file(path, Answer(result.values, result.prices, result.tables))


def _save_solution(result: Result, path: Path) -> None:
    arrays: dict[str, Any] = {"x": result.x, "private": np.concatenate(result.private)}
    if result.average is not None:
        arrays["average"] = result.average
    if result.held is not None:
        arrays["held"] = result.held
    arrays["private_ends"] = np.cumsum([part.size for part in result.private])
    content = io.BytesIO()
    np.savez(content, saddlemesh=RELEASE, **arrays)
    write_file(path, content.getvalue())


def make_private(folder: Path) -> None:
    """Let only its owner enter the folder. Raises InputError if it is another user's."""
    try:
        folder.chmod(0o700)
    except PermissionError:
        raise InputError(
            f"others may read {folder}, but not your data; choose a new folder, such as "
            f"{folder / 'run'}"
        ) from None


def _not_writable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot write to {folder} ({error.strerror}); choose another folder")
