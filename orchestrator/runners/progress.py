"""Shows how far a run or a study has got: on a terminal, in a log, or in a notebook's cell."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, TextIO, cast

from rich.console import Console
from rich.live import Live
from rich.text import Text

from saddlemesh.orchestrator.results.description import format_duration, format_error
from saddlemesh.orchestrator.results.loop import LoopRecorder
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.scenarios.errors import format_count, printable

_LOG_INTERVAL_S = 3.0
_NOTEBOOK_INTERVAL_S = 0.5


class _ForgivingStream:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with suppress(OSError):
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with suppress(OSError):
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def forgiving(stream: TextIO) -> TextIO:
    """The stream, but a closed terminal or pipe, or a full disk, raises nothing."""
    return stream and cast(TextIO, _ForgivingStream(stream))  # it is None if closed at the start


def show_progress(
    line: Callable[[], str], wanted: bool | None = True
) -> AbstractContextManager[Any]:
    """Keep showing `line()` while the context is open. With `wanted` None, only in a notebook."""
    if wanted is not False and _in_notebook():
        return _shown_in_cell(line)
    if not wanted:
        return nullcontext()
    stream = forgiving(sys.stderr)
    console = Console(file=stream, stderr=True, soft_wrap=True, force_jupyter=False)

    def text() -> Text:
        return Text(printable(line()))

    if console.is_terminal:
        return Live(console=Console(file=stream), transient=True, get_renderable=text)
    return repeating(lambda: console.print(text()), _LOG_INTERVAL_S)


@contextmanager
def repeating(action: Callable[[], None], interval_s: float) -> Iterator[None]:
    """Call `action` at intervals from a thread, while the context is open."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(interval_s):
            action()

    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def timed_progress(recorder: Recorder) -> Callable[[], str]:
    """A function that gives `progress_line`, after the seconds from now."""
    began = time.monotonic()
    return lambda: f"[{time.monotonic() - began:4.0f} s] {progress_line(recorder)}"


def progress_line(recorder: Recorder) -> str:
    """The latest iteration or period and its time, and what the run is waiting for, if any."""
    note = recorder.progress_note
    rows = recorder.rows
    if len(rows) <= 1:
        return note or "starting the devices"
    row = rows[-1]
    if isinstance(recorder, LoopRecorder):
        periods = recorder.periods.copy()  # the loop goes on in another thread
        parts = [f"{len(periods):,} of {format_count(recorder.planned_periods, 'period')}"]
        parts.append(f"cost {sum(period.cost for period in periods):.4g}")
        if missed := sum(period.missed_deadlines for period in periods):
            parts.append(format_count(missed, "missed deadline"))
    else:
        parts = [f"iteration {row.iteration:,}", f"error {format_error(row.error)}"]
    parts.append(f"{format_duration(row.emulated_seconds)} emulated")
    members = len(recorder.epoch.members)
    if members < len(recorder.plan.layout):
        parts.append(f"{members} of {len(recorder.plan.layout)} devices")
    if until_s := recorder.samples[0].held_until_s:
        parts.append(f"waiting until {format_duration(until_s)} for the members to change")
    return ", ".join([*parts, note] if note else parts)


def _in_notebook() -> bool:
    """Whether this thread runs a cell. Another thread's output could land in any cell."""
    ipython = sys.modules.get("IPython")
    shell = ipython and ipython.get_ipython()
    return hasattr(shell, "kernel") and threading.current_thread() is threading.main_thread()


@contextmanager
def _shown_in_cell(line: Callable[[], str]) -> Iterator[None]:
    """One output that is rewritten in place, and emptied at the end. A short run has none."""
    display = sys.modules["IPython.display"].display
    output = None

    def update() -> None:
        nonlocal output
        text = {"text/plain": printable(line())}
        if output:
            output.update(text, raw=True)
        else:
            output = display(text, raw=True, display_id=True)

    try:
        with repeating(update, _NOTEBOOK_INTERVAL_S):
            yield
    finally:
        if output:
            output.update({"text/plain": ""}, raw=True)
