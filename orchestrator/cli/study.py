"""What `saddlemesh study` shows in the terminal."""

from collections.abc import Mapping
from pathlib import Path

from saddlemesh.orchestrator.cli.terminal import progress, say
from saddlemesh.orchestrator.results.description import counted
from saddlemesh.orchestrator.study.running import StudyRun
from saddlemesh.orchestrator.study.table import as_text, standings
from saddlemesh.scenarios.loading.study import Study


def show_study(
    source: str,
    overrides: Mapping[str, object],
    seeds: int | None,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> int:
    """Returns the exit status, which is 0 even if some runs failed: the study did not."""
    run = StudyRun(Study(source, overrides, seeds))
    try:
        with progress(run.state):
            run.prepare(out)
            resumed = f", {run.resumed:,} of them done already" if run.resumed else ""
            say(
                f"{run.study.name}: {counted(run.total, 'run')}{resumed}, in {run.folder.path}",
                error=True,
            )
            run.execute(jobs, scheduler)
    except KeyboardInterrupt:
        say(f"Interrupted at {run.state()}. The same command resumes it.", error=True)
        return 130
    heads, rows = as_text(standings(run.folder))
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    say(f"Medians to error {run.study.settings.tolerance:g}, over the runs that reached it:")
    for row in (heads, *rows):
        say("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
    say(f"results: {run.folder.path / 'report.html'}")
    return 0
