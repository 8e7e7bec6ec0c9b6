"""What a run shows in the terminal: progress on standard error, then the summary."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from rich.console import Console
from rich.text import Text

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.description import (
    describe_length,
    format_duration,
    has_succeeded,
    summary_lines,
)
from saddlemesh.orchestrator.results.membership import change_lines
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.results.result import Result
from saddlemesh.orchestrator.runners import progress
from saddlemesh.orchestrator.runners.progress import forgiving
from saddlemesh.orchestrator.runners.run import Run, Runner
from saddlemesh.scenarios.errors import format_count, listed, printable
from saddlemesh.scenarios.network.coverage import Coverage
from saddlemesh.scenarios.network.wifi import describe_wifi
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.plant import Plant
from saddlemesh.scenarios.problems.sharing import describe_sharing
from saddlemesh.scenarios.readers.remarks import Remark
from saddlemesh.scenarios.schema.settings import Settings

_CHANGE_INTERVAL_S = 0.25


def echo(text: str, style: str = "", stderr: bool = False, label: str = "") -> None:
    """Print a line, after a dim `label`. Brackets are no markup, and control characters escaped."""
    line = Text.assemble((label, "dim"), (printable(text), style))
    Console(stderr=stderr, soft_wrap=True).print(line)


def echo_warnings(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        echo(f"warning: {warning}", "yellow", stderr=True)


def echo_remarks(remarks: Iterable[Remark]) -> None:
    """Print how the files were read."""
    for level, text in remarks:
        prefix = "" if level == "detail" else f"{level}: "
        echo(f"  {prefix}{text}", "yellow" if level == "warning" else "")


def describe_plan(plan: Plan) -> str:
    """The problem, the algorithm and the size of the mesh, in one line."""
    settings = plan.settings
    variables = format_count(plan.instance.shared, "shared variable")
    devices = format_count(len(plan.layout), "device")
    links = format_count(len(plan.layout.edges), "link")
    periods = f" for {format_count(settings.loop.periods, 'period')}" if settings.loop else ""
    return (
        f"{settings.problem.kind} with {variables}{periods}, "
        f"by {settings.algorithm.name} on {devices} and {links}"
    )


def plan_details(plan: Plan) -> Iterator[str]:
    """Lines on who holds which variable, who hears whom, and how the scenario was read."""
    if plan.settings.loop:
        yield from _describe_loop(plan.settings)
    yield from describe_sharing(plan.instance, plan.layout)
    if plan.air.wifi:
        yield from describe_wifi(plan.air.wifi, plan.layout)
    if plan.settings.flood.protocol_class.uses_radio:
        yield from Coverage(plan.air.air, plan.layout).describe()
    yield from plan.other_notes()


def _describe_loop(settings: Settings) -> Iterator[str]:
    loop = settings.loop
    assert loop
    assert isinstance(settings.problem, Plant)
    if loop.period:
        yield f"a period begins every {format_duration(loop.period)}"
    limits = [format_count(loop.iterations or settings.stop.iterations, "iteration")]
    if loop.deadline:
        limits.append(format_duration(loop.deadline))
    yield f"a period ends when the devices converge, or after {listed(limits, 'or')}"
    if horizon := settings.problem.compiled.horizon:
        shift = format_count(loop.shift_for(horizon), "step")
        yield f"the plant's horizon of {horizon:,} moves by {shift} in each period"


@contextmanager
def forgiving_output() -> Iterator[None]:
    """Let the block go on if its output fails, as it does in a closed terminal or pipe."""
    try:
        with redirect_stdout(forgiving(sys.stdout)), redirect_stderr(forgiving(sys.stderr)):
            yield
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except OSError:  # Python would fail again at its exit, and change the status to 120
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@forgiving_output()
def run_in_terminal(run: Run, folder: Path, runner: Runner | None = None) -> int:
    """Execute a run with a progress line, print its summary, and return the exit status.

    After the summary, it raises OSError if any file could not be written.
    """
    plan = run.recorder.plan
    echo(f"{run.name}: {describe_plan(plan)}, in {run.mode} mode", stderr=True)
    echo_warnings(run.warnings())
    result = run.execute(folder, runner, _display(run.recorder), _print_summary)
    if loss := run.describe_loss():
        raise OSError(loss)
    _echo_item("results", str((run.folder or folder) / "report.html"))
    return 0 if has_succeeded(result.summary) else Outcome.of(result.summary).exit_status


@contextmanager
def _display(recorder: Recorder) -> Iterator[None]:
    """Show the progress line, and print a line soon after each change of members."""
    announced = 0

    def announce() -> None:
        nonlocal announced
        if len(recorder.epochs) - 1 > announced:
            for line in change_lines(recorder)[announced:]:
                echo(line, "yellow", stderr=True)
                announced += 1

    with progress.show_progress(progress.timed_progress(recorder)):
        with progress.repeating(announce, _CHANGE_INTERVAL_S):
            yield
        announce()


def _print_summary(result: Result) -> None:
    summary = result.summary
    succeeded = has_succeeded(summary)
    headline = f"{result.status} after {describe_length(summary)}"
    echo(headline, "bold green" if succeeded else "bold red")
    for label, text in summary_lines(summary, result.values):
        _echo_item(label, text)
    if message := summary["message"]:
        for line in message.split("\n"):  # a traceback from a user's class has several
            echo(line, stderr=not succeeded)


def _echo_item(label: str, text: str) -> None:
    echo(text, label=f"  {label:<10} ")
