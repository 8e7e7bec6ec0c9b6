"""The commands. Each imports what it needs only when it runs, so that `--help` is quick."""

import os
import signal
import sys
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from saddlemesh.orchestrator.runners.threads import ONE_THREAD
from saddlemesh.scenarios.errors import InputError

if TYPE_CHECKING:
    from saddlemesh.scenarios.loading.draft import Draft

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Mode(StrEnum):
    zmq = "zmq"
    sim = "sim"


Source = Annotated[str, Argument(metavar="SCENARIO", help="A file or a bundled name.")]
Sets = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a dotted key, as in neighbor.loss=10%."),
]
Seed = Annotated[int | None, Option(metavar="N", help="Override the seed.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="By default a new folder in ./results.")]
NewFolder = Annotated[Path, Option(metavar="DIR", help="A new folder to write to.")]


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"saddlemesh {version('saddlemesh')}")
        raise typer.Exit


@app.callback()
def _saddlemesh(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Emulate a mesh of edge devices that solve one convex problem together."""


@app.command()
def run(
    source: Source,
    mode: Annotated[
        Mode, Option(help="Real processes and sockets, or a virtual clock.")
    ] = Mode.zmq,
    sets: Sets = None,
    seed: Seed = None,
    out: Out = None,
    watch: Annotated[bool, Option("--watch", help="Serve a live page on localhost.")] = False,
    port: Annotated[int, Option(min=0, max=65535, help="Its port; 0 takes a free one.")] = 0,
) -> None:
    """Run a scenario and write its results."""
    from saddlemesh.orchestrator.cli.live_page import live_page
    from saddlemesh.orchestrator.cli.terminal import exit_status, show_run
    from saddlemesh.orchestrator.results.result import claim_folder
    from saddlemesh.orchestrator.runners.run import Run

    job = Run(_draft(source, sets, seed), mode.value)
    with ExitStack() as stack:
        if watch:
            stack.enter_context(live_page(job, port))
        status = exit_status(show_run(job, claim_folder(out, job.name)))
    raise typer.Exit(status)


@app.command("list")
def list_bundled() -> None:
    """List the bundled scenarios and studies."""
    from saddlemesh.scenarios.loading.catalog import bundled
    from saddlemesh.scenarios.loading.document import Document

    for kind, heading in (
        ("scenario", "Scenarios, for `run`:"),
        ("study", "Studies, for `study`:"),
    ):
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
    print(f"Wrote {path}. Try: saddlemesh {'run' if kind == 'scenario' else kind} {path}")


@app.command()
def check(source: Source, sets: Sets = None, seed: Seed = None) -> None:
    """Check a scenario without running it."""
    from saddlemesh.orchestrator.cli.terminal import outline
    from saddlemesh.orchestrator.runners.run import radio_warning

    plan = _draft(source, sets, seed).plan
    print(f"{source} is valid: {outline(plan)}")
    if warning := radio_warning(plan):
        print(warning)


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
        Path | None, Option(metavar="DIR", help="A study's own folder resumes it.")
    ] = None,
    jobs: Annotated[int | None, Option(min=1, metavar="N", help="By default all cores.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    sets: Sets = None,
    seeds: Annotated[int | None, Option(min=1, metavar="N", help="Run seeds 1 to N.")] = None,
) -> None:
    """Run a scenario over a grid of settings and seeds."""
    from saddlemesh.orchestrator.cli.study import show_study

    raise typer.Exit(show_study(source, _overrides(sets), seeds, out, jobs, scheduler))


@app.command()
def report(folder: Annotated[Path, Argument(metavar="DIR", help="Of a run or a study.")]) -> None:
    """Write a folder's report.html and figures again."""
    from saddlemesh.orchestrator.report.run import write_run_report
    from saddlemesh.orchestrator.results.result import Result
    from saddlemesh.orchestrator.study.folder import MANIFEST, StudyFolder
    from saddlemesh.orchestrator.study.report import write_study_report

    if (folder / MANIFEST).is_file():
        write_study_report(StudyFolder.open(folder))
    elif (folder / "summary.json").is_file():
        write_run_report(Result.load(folder), folder)
    else:
        raise InputError(f"{folder} holds no results; name the folder of one run or study")
    print(folder / "report.html")


@app.command()
def compose(source: Source, out: NewFolder, sets: Sets = None, seed: Seed = None) -> None:
    """Write a folder for `docker compose up`."""
    from saddlemesh.orchestrator.deploy.compose import write_compose_folder

    write_compose_folder(_draft(source, sets, seed), out)
    print(f"Wrote {out}. In it, run: docker compose up")


@app.command()
def bundle(
    source: Source,
    out: NewFolder,
    sets: Sets = None,
    seed: Seed = None,
    volumes: Annotated[bool, Option("--volumes", hidden=True)] = False,
) -> None:
    """Write a folder of data and keys for each real host."""
    from saddlemesh.orchestrator.deploy.bundles import fill_volumes, write_bundles

    (fill_volumes if volumes else write_bundles)(_draft(source, sets, seed), out)
    if not volumes:
        print(f"Wrote {out}. Fill in {out / 'addresses.txt'}, and give each host only its folder.")


@app.command()
def device(
    folder: Annotated[Path, Argument(metavar="DIR", help="One node's folder from `bundle`.")],
    addresses: Annotated[Path, Option(metavar="FILE", help="Lines of NAME HOST:PORT.")],
    out: Annotated[
        Path, Option(metavar="DIR", help="Where the observer adds a result folder.")
    ] = Path("results"),
    watch: Annotated[int | None, Option(metavar="PORT", help="The observer's live page.")] = None,
    container: Annotated[bool, Option("--container", hidden=True)] = False,
) -> None:
    """Run one node of a mesh: a device, the air or the observer."""
    from saddlemesh.orchestrator.cli.device import serve

    try:
        status = serve(folder, addresses, out, watch, container)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        status = 2
    raise typer.Exit(0 if container else status)  # only a crash should bring a restart


def _overrides(sets: list[str] | None) -> dict[str, object]:
    from saddlemesh.scenarios.loading.document import parse_override

    return dict(map(parse_override, sets or ()))


def _draft(source: str, sets: list[str] | None, seed: int | None) -> "Draft":
    from saddlemesh.scenarios.loading.scenario import open_scenario

    draft = open_scenario(source).overriding(_overrides(sets), "--set")
    return draft if seed is None else draft.overriding({"seed": seed}, "--seed")


def main() -> None:
    os.environ.update(ONE_THREAD)  # before NumPy loads
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that results are kept
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="saddlemesh")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
