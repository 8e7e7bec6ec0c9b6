"""What a run shows in the terminal: progress on standard error, then the summary."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.text import Text

from saddlemesh.agents.algorithms.stopping import ADVICE
from saddlemesh.orchestrator.results.description import counted, duration, facts, small
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.results.result import FINISHED, Result
from saddlemesh.orchestrator.runners.run import Run
from saddlemesh.scenarios.plan import Plan

_LOG_EVERY_S = 3.0


def say(text: str | Text, error: bool = False) -> None:
    Console(stderr=error, soft_wrap=True).print(Text.assemble(text))


@contextmanager
def progress(line: Callable[[], str], every_s: float = _LOG_EVERY_S) -> Iterator[None]:
    """One line that a terminal redraws, and a log repeats."""
    console = Console(stderr=True)
    if console.is_terminal:
        with Live(console=console, transient=True, get_renderable=lambda: Text(line())):
            yield
        return
    done = threading.Event()

    def log() -> None:
        while not done.wait(every_s):
            say(line(), error=True)

    (thread := threading.Thread(target=log, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def outline(plan: Plan) -> str:
    settings = plan.settings
    layout = plan.layout
    return (
        f"{settings.problem.kind} with {counted(plan.instance.shared, 'shared variable')}, by "
        f"{settings.algorithm.name} on {counted(len(layout), 'device')} and "
        f"{counted(len(layout.edges), 'link')}"
    )


def show_run(run: Run, folder: Path, runner: Callable[[Recorder], None] | None = None) -> Result:
    say(f"{run.name}: {outline(run.recorder.plan)}, in {run.mode} mode", error=True)
    if warning := run.warning():
        say(Text(warning, "yellow"), error=True)
    began = time.monotonic()
    with progress(lambda: f"[{time.monotonic() - began:4.0f} s] {state_line(run.recorder)}"):
        result = run.execute(folder, runner)
    summary = result.summary
    fine = result.status in FINISHED
    headline = f"{result.status} after {counted(summary['iterations'], 'iteration')}"
    say(Text(headline, "bold green" if fine else "bold red"))
    for label, text in (*facts(summary), ("results", str(folder / "report.html"))):
        say(Text.assemble((f"  {label:<10} ", "dim"), text))
    # A run with no tolerance was meant to reach its limit.
    expected = "" if run.recorder.plan.settings.stop.tolerance else ADVICE["iteration_limit"]
    if summary["message"] not in ("", expected):
        say(summary["message"], error=not fine)
    return result


def exit_status(result: Result) -> int:
    return 0 if result.status in FINISHED else 130 if result.status == "interrupted" else 1


def state_line(recorder: Recorder) -> str:
    parts = [recorder.waiting] if recorder.waiting else []
    if len(recorder.rows) > 1 or (recorder.rows and not parts):
        row = recorder.rows[-1]
        emulated = f"{duration(row.emulated_seconds)} emulated"
        parts[:0] = [f"iteration {row.iteration:,}", f"error {small(row.error)}", emulated]
    return ", ".join(parts)
