"""One run, from a checked scenario to its result folder."""

import signal
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from saddlemesh.agents.storage.store import make_folder, write_file
from saddlemesh.orchestrator.reference import Reference
from saddlemesh.orchestrator.results.description import HOST_LAG_WARNING
from saddlemesh.orchestrator.results.files import UnwritableError, WriteFailures
from saddlemesh.orchestrator.results.folder import RunFolder, create_empty_folder
from saddlemesh.orchestrator.results.recorder import INTERRUPTED, Recorder
from saddlemesh.orchestrator.results.result import Result
from saddlemesh.orchestrator.results.summary import build_result
from saddlemesh.orchestrator.runners import checks
from saddlemesh.orchestrator.runners.interrupts import Interrupts
from saddlemesh.orchestrator.runners.launcher import launch
from saddlemesh.orchestrator.runners.loop import ClosedLoop
from saddlemesh.orchestrator.runners.progress import show_progress, timed_progress
from saddlemesh.orchestrator.runners.sim import out_of_memory, simulate
from saddlemesh.scenarios.loading.draft import Draft
from saddlemesh.scenarios.loading.scenario import Source, open_scenario
from saddlemesh.scenarios.plan import Plan

Runner = Callable[[Recorder], None]  # runs the mesh, and returns once the recorder has an ending


def run(
    scenario: Source,
    *,
    mode: checks.Mode = "zmq",
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    progress: bool | None = None,
    trust: bool = False,
) -> Result:
    """Run a scenario to its end and return the result. One with a `loop` runs all its periods.

    In zmq mode, devices import the script that defines a cost, constraint or algorithm class of
    your own. Such a script must call `run` under ``if __name__ == "__main__":``.

    Parameters
    ----------
    scenario : Scenario, dict, str or Path
        A `Scenario`, a dict of scenario keys, the path of a scenario file or of a result folder,
        or the name of a bundled scenario such as ``"quickstart"``.
    mode : {"zmq", "sim"}, default "zmq"
        ``"zmq"`` runs in real time, with a process for each device and ZeroMQ sockets between
        them. ``"sim"`` runs every device in this process, on a virtual clock.
    overrides : dict, optional
        Values that replace the scenario's, by dotted key, such as ``{"neighbor.loss": "10%"}``.
    seed : int, optional
        Replaces the scenario's seed.
    out : str or Path, optional
        A new or empty folder for the result files and the report. Without it, none are written.
    progress : bool, optional
        Whether to show a line of progress. By default it is shown only in a notebook. Elsewhere it
        goes to standard error.
    trust : bool, default False
        Whether to run the code of the classes that a result folder names.

    Returns
    -------
    Result
        The outcome. A failure after the start, or Ctrl-C, raises nothing: `Result.status` names
        it, and the result describes the run up to then.

    Raises
    ------
    InputError
        Before anything starts, if the scenario, an override or the mode is invalid, if `out`
        is not empty or not writable, or in zmq mode if the temporary folder is full.

    Warns
    -----
    UserWarning
        If a file in `out` could not be written after the run, or if the region caps the radio's
        power. In zmq mode, also if the radio's duty cycle will make the run take three minutes or
        more, or if the host could not keep up. In sim mode, also for ``broadcast`` among 300
        devices or more, which is slow.

    Examples
    --------
    Three devices in a line, whose links lose a tenth of the packets, find the mean of 1, 2 and 6.

    >>> import saddlemesh
    >>> devices = [{"cost": {"kind": "least_squares", "A": [[1]], "b": [b]}} for b in (1, 2, 6)]
    >>> scenario = {
    ...     "topology": {"kind": "line", "nodes": 3},
    ...     "problem": {"kind": "custom", "dimension": 1, "devices": devices},
    ... }
    >>> result = saddlemesh.run(scenario, mode="sim", overrides={"neighbor.loss": "10%"})
    >>> result.status
    'converged'
    >>> result.solution.round(3)
    array([3.])
    """
    draft = open_scenario(scenario, trust=trust).overriding(overrides or {})
    if seed is not None:
        draft = draft.overriding({"seed": seed})
    job = Run(draft, mode)
    for warning in job.warnings():
        warnings.warn(warning, stacklevel=2)
    folder = None if out is None else create_empty_folder(Path(out), draft.is_private)
    result = job.execute(folder, display=show_progress(timed_progress(job.recorder), progress))
    if job.folder != folder:
        warnings.warn(f"{folder} was reused, so the results are in {job.folder}", stacklevel=2)
    if loss := job.describe_loss():
        warnings.warn(loss, stacklevel=2)
    if result.summary["host_lagged"]:
        warnings.warn(HOST_LAG_WARNING, stacklevel=2)
    return result


class Run:
    """A run that has been checked and is ready to execute.

    The observer of a deployed mesh passes the `plan` that its nodes were given, with the mode
    "compose" or "hosts". Otherwise the plan comes from `draft`, and the mode is "zmq" or "sim".
    """

    def __init__(self, draft: Draft, mode: str, plan: Plan | None = None) -> None:
        plan, self._run_bytes = checks.checked_plan(draft, mode, plan)
        self._draft = draft
        self.name = draft.name
        self.mode = mode
        self.loop = ClosedLoop(draft, plan, mode) if plan.settings.loop else None
        self.recorder = self.loop.recorder if self.loop else Recorder(plan)
        self.folder: Path | None = None  # where the results went
        self.failures = WriteFailures()
        self._interrupts = Interrupts()

    def warnings(self) -> list[str]:
        """What to tell the user before the run starts."""
        return checks.warnings_before(self.recorder.plan, self.mode)

    def execute(
        self,
        out: Path | None,
        runner: Runner | None = None,
        display: AbstractContextManager[object] | None = None,
        announce: Callable[[Result], None] = lambda result: None,
    ) -> Result:
        """Solve centrally, run the mesh, and write the results to the empty folder `out`, if given.

        `runner` replaces the mode's own way of running the mesh, and `display` is open meanwhile.
        `announce` gets the result before any file but the summary is written. A write that fails
        goes to `failures`, but one in TMPDIR before the run raises UnwritableError.
        """
        folder = RunFolder(out, self._draft, self.failures) if out else None
        with self._interrupts.held():
            with display or nullcontext():
                try:
                    self._run(folder, runner or self._run_here)
                except UnwritableError:
                    if folder:
                        folder.remove_scenario()
                    raise
                result = build_result(self.recorder, self.name, self.mode)
                if folder:
                    folder.save_summary(result)
            announce(result)
            if folder:
                self.folder = folder.path
                folder.save_rest(result, self.recorder)
                render = partial(_report_files, result, folder.path)
                save_report(render, folder.path, self.failures, self._interrupts)
        return result

    def describe_loss(self) -> str:
        """Which files `execute` could not write, and what to do. Empty if it wrote all."""
        if not (self.folder and self.recorder.ending and self.failures.causes):
            return ""
        report = (self.folder / "report.html", self.folder / "figures")
        is_report = all(path in report or path.parent in report for path in self.failures.causes)
        remedy = "repeat the run"
        if is_report:
            remedy = f"`saddlemesh report {self.folder}` writes the report"
        ending = f"The run ended as {self.recorder.ending.status}"
        return f"{self.failures.describe()}. {ending}; for what is missing, {remedy}"

    def _run_here(self, recorder: Recorder) -> None:
        if self.loop:
            self.loop.run()
        elif self.mode == "sim":
            simulate(recorder)
        else:
            launch(recorder)

    def _run(self, folder: RunFolder | None, runner: Runner) -> None:
        recorder = self.recorder
        try:
            if folder:
                folder.save_scenario()
            with self._interrupts.allowed():
                if not self.loop:
                    recorder.progress_note = "solving centrally, for comparison"
                    recorder.begin(recorder.solve_centrally(recorder.epoch, self._run_bytes))
                    recorder.progress_note = ""
                runner(recorder)
        except KeyboardInterrupt:
            recorder.end(INTERRUPTED)
        except MemoryError:
            recorder.end(out_of_memory())
        recorder.progress_note = ""
        if not recorder.rows:
            recorder.begin(Reference(note="the run was interrupted"))


def save_report(
    render: Callable[[], dict[str, bytes]],
    folder: Path,
    failures: WriteFailures,
    interrupts: Interrupts,
) -> None:
    """Write those files of a report that can be. Ctrl-C skips it, since it can be made later."""
    page = folder / "report.html"
    files = {}
    try:
        with failures.of(page), interrupts.allowed([signal.SIGINT]):
            files = render()
    except KeyboardInterrupt:
        failures.causes[page] = "(interrupted)"
    for name, content in files.items():
        with failures.of(folder / name):
            if folder.is_dir():  # made anew here, it would not be private
                make_folder((folder / name).parent)
            write_file(folder / name, content)


def _report_files(result: Result, folder: Path) -> dict[str, bytes]:
    from saddlemesh.orchestrator.report.run import run_report_files  # imports matplotlib

    return run_report_files(result, folder)
