"""The commands. Each imports what it needs only when it runs, so that `--help` is quick."""

import atexit
import gc
import os
import signal
import sys
import warnings
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.runners.interrupts import handle_stop_signals
from saddlemesh.scenarios.errors import InputError, printable
from saddlemesh.scenarios.process_state import COLLECTOR_THRESHOLD, SINGLE_THREAD_ENV

if TYPE_CHECKING:
    from saddlemesh.scenarios.loading.draft import Draft

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class ModeChoice(StrEnum):
    """The values of `--mode`."""

    zmq = "zmq"
    sim = "sim"


ScenarioArgument = Annotated[str, Argument(metavar="SCENARIO", help="A file or a bundled name.")]
SetOption = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a dotted key, as in neighbor.loss=10%."),
]
SeedOption = Annotated[int | None, Option(metavar="N", help="Override the seed.")]
OutOption = Annotated[
    Path | None, Option(metavar="DIR", help="By default a new folder in ./results.")
]
TrustOption = Annotated[
    bool, Option("--trust", help="Run the code of the classes that a result folder names.")
]


def _print_version(requested: bool) -> None:
    if requested:
        from importlib.metadata import version

        print(f"saddlemesh {version('saddlemesh')}")
        raise typer.Exit


@app.callback()
def _saddlemesh(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Emulate a mesh of edge devices that solve one convex problem together."""


@app.command()
def run(
    source: ScenarioArgument,
    mode: Annotated[
        ModeChoice, Option(help="Real processes and sockets, or a virtual clock.")
    ] = ModeChoice.zmq,
    assignments: SetOption = None,
    seed: SeedOption = None,
    out: OutOption = None,
    watch: Annotated[bool, Option("--watch", help="Serve a live page on localhost.")] = False,
    port: Annotated[int, Option(min=0, max=65535, help="The page's port; 0 takes a free one.")] = 0,
    trust: TrustOption = False,
) -> None:
    """Run a scenario and write its results."""
    from saddlemesh.orchestrator.cli.terminal import run_in_terminal
    from saddlemesh.orchestrator.results.folder import create_dated_folder, create_empty_folder
    from saddlemesh.orchestrator.runners.run import Run

    draft = _load_draft(source, assignments, seed, trust)
    job = Run(draft, mode.value)
    with ExitStack() as stack:
        if watch:
            from saddlemesh.orchestrator.cli.live_page import live_page

            stack.enter_context(live_page(job, port))
        if out is None:
            folder = create_dated_folder(job.name, private=draft.is_private)
        else:
            folder = create_empty_folder(out, draft.is_private)
        status = run_in_terminal(job, folder)
    raise typer.Exit(status)


@app.command("list")
def list_bundled() -> None:
    """List the bundled scenarios and studies."""
    from saddlemesh.scenarios.loading.catalog import bundled
    from saddlemesh.scenarios.loading.document import Document

    headings = {"scenario": "Scenarios, for `run`:", "study": "Studies, for `study`:"}
    for kind, heading in headings.items():
        print(heading)
        for name, path in bundled(kind).items():
            print(f"  {name:<14} {Document.read(path).data['description']}")


@app.command()
def init(
    name: Annotated[str, Argument(help="A bundled name to copy, or a name for a new scenario.")],
) -> None:
    """Write NAME.yaml here, as a start for your own."""
    from saddlemesh.scenarios.loading.catalog import copy_bundled

    path, kind = copy_bundled(name)
    command = "run" if kind == "scenario" else "study"
    print(f"Wrote {path}. Try: saddlemesh {command} {path}")


@app.command()
def check(
    source: ScenarioArgument,
    assignments: SetOption = None,
    seed: SeedOption = None,
    trust: TrustOption = False,
) -> None:
    """Check a scenario without running it, and show how its files were read and who hears whom."""
    from saddlemesh.orchestrator.cli.terminal import describe_plan, echo, echo_remarks, plan_details
    from saddlemesh.orchestrator.runners.checks import memory_warnings, radio_warning

    draft = _load_draft(source, assignments, seed, trust)
    try:
        echo(f"{source} is valid: {describe_plan(draft.plan)}")
    finally:  # a misreading may be the cause of an error
        echo_remarks(draft.remarks)
    for line in plan_details(draft.plan):
        echo(f"  {line}")
    if warning := radio_warning(draft.plan):
        echo(warning)
    for warning in memory_warnings(draft.plan):
        echo(f"warning: {warning}", "yellow")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    import json

    from saddlemesh.scenarios.schema.settings import json_schema

    print(json.dumps(json_schema(), indent=2))


@app.command()
def study(
    source: Annotated[str, Argument(metavar="STUDY", help="A file or a bundled name.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The study's folder; reuse it to resume.")
    ] = None,
    jobs: Annotated[int | None, Option(min=1, metavar="N", help="By default all cores.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    assignments: SetOption = None,
    seeds: Annotated[int | None, Option(min=1, metavar="N", help="Run seeds 1 to N.")] = None,
    trust: TrustOption = False,
) -> None:
    """Run a scenario over a grid of settings and seeds."""
    from saddlemesh.orchestrator.cli.study import study_in_terminal
    from saddlemesh.scenarios.loading.study import Study

    grid = Study(source, _parse_overrides(assignments), seeds, trust)
    raise typer.Exit(study_in_terminal(grid, out, jobs, scheduler))


@app.command()
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run's or a study's folder.")],
) -> None:
    """Write a folder's report.html and figures again, and a study's tables."""
    from saddlemesh.orchestrator.report.run import run_report_files
    from saddlemesh.orchestrator.results.files import refused_if_unwritable
    from saddlemesh.orchestrator.results.result import Result
    from saddlemesh.orchestrator.study.folder import MANIFEST, StudyFolder
    from saddlemesh.orchestrator.study.report.files import study_report_files
    from saddlemesh.scenarios.loading.saving import write_files

    if (folder / MANIFEST).is_file():
        files = study_report_files(StudyFolder.open(folder))
    elif (folder / "summary.json").is_file() or (folder / "scenario.yaml").is_file():
        files = run_report_files(Result.load(folder), folder)
    else:
        raise InputError(f"{folder} holds no results; name the folder of one run or study")
    with refused_if_unwritable("copy the results to another folder"):
        write_files(files, folder)
    print(folder / "report.html")


@app.command()
def compose(
    source: ScenarioArgument,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder, or a stack to write again.")],
    assignments: SetOption = None,
    seed: SeedOption = None,
    trust: TrustOption = False,
) -> None:
    """Write a folder for `docker compose up`."""
    from saddlemesh.orchestrator.cli.terminal import echo, echo_warnings
    from saddlemesh.orchestrator.deploy.bundles import deployment_warnings
    from saddlemesh.orchestrator.deploy.compose import write_compose_folder

    draft = _load_draft(source, assignments, seed, trust)
    for note in write_compose_folder(draft, out):
        echo(f"note: {note}")
    echo_warnings(deployment_warnings(draft))
    print(f"Wrote {out if out.name else Path.cwd()}. In it, run: docker compose up")


@app.command()
def bundle(
    source: ScenarioArgument,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder to write to.")],
    assignments: SetOption = None,
    seed: SeedOption = None,
    trust: TrustOption = False,
) -> None:
    """Write a folder of data and keys for each real host."""
    from saddlemesh.orchestrator.cli.terminal import echo_warnings
    from saddlemesh.orchestrator.deploy.bundles import (
        deployment_warnings,
        with_host_defaults,
        write_bundles,
    )

    draft = with_host_defaults(_load_draft(source, assignments, seed, trust))
    write_bundles(draft, out)
    echo_warnings(deployment_warnings(draft))
    print(f"Wrote {out}. Fill in {out / 'addresses.txt'}, and give each host only its folder.")


@app.command()
def device(
    folder: Annotated[Path, Argument(metavar="DIR", help="One node's folder from `bundle`.")],
    addresses: Annotated[Path, Option(metavar="FILE", help="Lines of NAME HOST:PORT.")],
    out: Annotated[
        Path, Option(metavar="DIR", help="Where the observer adds a result folder.")
    ] = Path("results"),
    watch: Annotated[int | None, Option(metavar="PORT", help="The observer's live page.")] = None,
) -> None:
    """Run one node of a mesh: a device, the air or the observer."""
    from saddlemesh.orchestrator.cli.device import run_node

    raise typer.Exit(run_node(folder, addresses, out, watch, container=False))


@app.command(hidden=True)
def compose_setup(scenario: Path, nodes: Path, ready_file: Path) -> None:
    """Run the `setup` service of a Compose file."""
    from saddlemesh.orchestrator.cli.device import configure_logging
    from saddlemesh.orchestrator.deploy.setup_service import SetupService

    configure_logging()
    SetupService(scenario, nodes).run(ready_file)


@app.command(hidden=True)
def compose_node(folder: Path, results: Path | None = None, watch: int | None = None) -> None:
    """Run any other service of a Compose file. Only the observer is given `results`."""
    from saddlemesh.orchestrator.cli.device import configure_logging, run_node
    from saddlemesh.orchestrator.deploy.supervisor import NodeVolume, Supervisor

    def node() -> int:
        return run_node(folder, folder / "addresses.txt", results or Path(), watch, container=True)

    configure_logging()
    is_observer = results is not None
    status = Supervisor(NodeVolume(folder), node, is_observer).run()
    # The observer's status is the run's. Any other failure status would restart the container.
    raise typer.Exit(status if is_observer else 0)


def _parse_overrides(assignments: list[str] | None) -> dict[str, object]:
    from saddlemesh.scenarios.loading.document import parse_override

    return dict(map(parse_override, assignments or ()))


def _load_draft(
    source: str, assignments: list[str] | None, seed: int | None, trust: bool
) -> "Draft":
    from saddlemesh.scenarios.loading.scenario import open_scenario

    draft = open_scenario(source, trust=trust).overriding(_parse_overrides(assignments), "--set")
    return draft if seed is None else draft.overriding({"seed": seed}, "--seed")


def main() -> None:
    """Run the command line. Bad input exits with status 2, and a system error with 1."""
    os.environ.update(SINGLE_THREAD_ENV)  # before NumPy loads
    gc.set_threshold(COLLECTOR_THRESHOLD)
    atexit.register(gc.freeze)  # else the interpreter scans every object as it exits
    handle_stop_signals(signal.default_int_handler)  # like Ctrl-C, they keep the results
    warnings.formatwarning = lambda message, *_, **__: f"warning: {printable(str(message))}\n"
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # its encoding may lack symbols such as µ
    try:
        app(prog_name="saddlemesh")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(Outcome.BAD_INPUT.exit_status)
    except OSError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(Outcome.ERROR.exit_status)
    except MemoryError:
        from saddlemesh.scenarios.memory import describe_exhaustion

        fix = "use fewer devices, rows or variables"
        print(f"error: saddlemesh {describe_exhaustion()}; {fix}", file=sys.stderr)
        sys.exit(Outcome.ERROR.exit_status)
