"""What a run shows in the terminal: progress on standard error, then the summary."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.text import Text

from saddlemesh.orchestrator.results.description import summary_lines
from saddlemesh.orchestrator.results.membership import change_lines
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.results.result import Result, has_succeeded
from saddlemesh.orchestrator.runners.progress import repeating, show_progress, timed_progress
from saddlemesh.orchestrator.runners.run import Run, Runner, write_report
from saddlemesh.scenarios.network.coverage import Coverage
from saddlemesh.scenarios.network.wifi import describe_wifi
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.sharing import describe_sharing
from saddlemesh.scenarios.readers.remarks import Remark
from saddlemesh.scenarios.wording import format_count, printable

EXIT_INTERRUPTED = 130  # by the shell's convention for SIGINT
_EXIT_STATUSES = {"iteration_limit": 3, "interrupted": EXIT_INTERRUPTED}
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
    return (
        f"{settings.problem.kind} with {variables}, "
        f"by {settings.algorithm.name} on {devices} and {links}"
    )


def plan_details(plan: Plan) -> Iterator[str]:
    """Lines on who holds which variable, who hears whom, and how the scenario was read."""
    yield from describe_sharing(plan.instance, plan.layout)
    if plan.air.wifi:
        yield from describe_wifi(plan.air.wifi, plan.layout)
    if plan.settings.flood.protocol_class.uses_radio:
        yield from Coverage(plan.air.air, plan.layout).describe()
    yield from plan.other_notes()


def run_in_terminal(run: Run, folder: Path, runner: Runner | None = None) -> int:
    """Execute a run with a progress line, print its summary, and return the exit status."""
    plan = run.recorder.plan
    echo(f"{run.name}: {describe_plan(plan)}, in {run.mode} mode", stderr=True)
    echo_warnings(run.warnings())
    if runner is None:
        run.start_central_solve()
    with (
        show_progress(timed_progress(run.recorder)),
        _announce_changes(run.recorder),
        repeating(run.import_report_early, _CHANGE_INTERVAL_S),
    ):
        result = run.execute(folder, runner)
    write_report(result, folder)  # after the threads above have ended, so that it can fork
    succeeded = has_succeeded(result.status, plan.settings.stop.tolerance)
    _print_summary(result, succeeded, folder)
    return 0 if succeeded else _EXIT_STATUSES.get(result.status, 1)


@contextmanager
def _announce_changes(recorder: Recorder) -> Iterator[None]:
    """Print a line soon after each change of members."""
    announced = 0

    def announce() -> None:
        nonlocal announced
        if len(recorder.epochs) - 1 > announced:
            for line in change_lines(recorder)[announced:]:
                echo(line, "yellow", stderr=True)
                announced += 1

    with repeating(announce, _CHANGE_INTERVAL_S):
        yield
    announce()


def _print_summary(result: Result, succeeded: bool, folder: Path) -> None:
    summary = result.summary
    headline = f"{result.status} after {format_count(summary['iterations'], 'iteration')}"
    echo(headline, "bold green" if succeeded else "bold red")
    for label, text in (*summary_lines(summary), ("results", str(folder / "report.html"))):
        echo(text, label=f"  {label:<10} ")
    if message := summary["message"]:
        for line in message.split("\n"):  # a traceback from a user's class has several
            echo(line, stderr=not succeeded)
