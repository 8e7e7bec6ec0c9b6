"""What `saddlemesh study` shows in the terminal."""

from pathlib import Path

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.cli.study_table import print_table
from saddlemesh.orchestrator.cli.terminal import echo, echo_warnings, forgiving_output
from saddlemesh.orchestrator.runners.progress import show_progress
from saddlemesh.orchestrator.study.running import StudyRun
from saddlemesh.scenarios.errors import format_count
from saddlemesh.scenarios.loading.study import Study


@forgiving_output()
def study_in_terminal(
    study: Study, out: Path | None, jobs: int | None, scheduler: str | None
) -> int:
    """Execute a study with a progress line, print its table, and return the exit status.

    The status is 0 even if some runs failed, because a failed run is one of the study's results.
    After the table, it raises OSError if any file could not be written.
    """
    run = StudyRun(study)
    status = 0
    try:
        with show_progress(run.progress_line):
            run.prepare(out)
            total = format_count(run.total, "run")
            resumed = f", {run.resumed:,} of them done already" if run.resumed else ""
            echo(f"{study.name}: {total}{resumed}, in {run.folder.path}", stderr=True)
            echo_warnings(run.warnings)
            run.execute(jobs, scheduler)
    except KeyboardInterrupt:
        echo(f"Interrupted at {run.progress_line()}. The same command resumes it.", stderr=True)
        status = Outcome.INTERRUPTED.exit_status
    finally:
        if run.resumed + run.done:
            print_table(run.folder)
    if not status:
        run.write_report()
        echo_warnings(filter(None, [run.describe_repeats()]))
    if loss := run.describe_loss():
        raise OSError(loss)
    if not status:
        echo(f"results: {run.folder.path / 'report.html'}")
    return status
