"""Whole commands, from start to exit, beside those of the first release."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import saddlemesh
from benchmarks.harness import COMMAND, medians_in_turns

_RELEASE = "45adc5e"
_CHECKOUT = Path(__file__).parents[1]
_SCENARIOS = {
    "short.yaml": """
        topology: {kind: line, nodes: 3}
        problem: {kind: qcqp}
        stop: {iterations: 50}
    """,
    "large.yaml": """
        topology: {kind: small_world, nodes: 300}
        problem: {kind: qp}
        neighbor: {delay: 3ms}
        flood: {protocol: speculative}
    """,
}


def short_run() -> Iterator[str]:
    """50 iterations of the QCQP on a line of 3, in sim mode."""
    yield _beside_release("short.yaml --mode sim", "iteration_limit", turns=9)


def quickstart() -> Iterator[str]:
    """`saddlemesh run quickstart`."""
    yield _beside_release("quickstart", "converged", turns=5)


def large_run() -> Iterator[str]:
    """The QP on 300 devices to the answer, in sim mode with `speculative` and 3 ms links."""
    yield _beside_release("large.yaml --mode sim", "converged", turns=3)


def _beside_release(arguments: str, status: str, turns: int) -> str:
    """The median times of `saddlemesh run` with these arguments, which must end with `status`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        release = folder / "release"
        subprocess.run(["git", "clone", "-q", "--no-checkout", _CHECKOUT, release], check=True)
        subprocess.run(["git", "-C", release, "checkout", "-q", _RELEASE], check=True)
        for file, text in _SCENARIOS.items():
            (folder / file).write_text(text)
        sources = {"release": release, "ours": _CHECKOUT}
        for source in sources.values():  # this compiles the source and fills the caches
            _run_s(source, folder, "short.yaml --mode sim", "iteration_limit")
        runs = {
            name: partial(_run_s, own, folder, arguments, status) for name, own in sources.items()
        }
        release_s, ours_s = medians_in_turns(runs, turns).values()
    return f"{ours_s:.2f} s against the release's {release_s:.2f} s: {ours_s / release_s:.2f}"


def _run_s(source: Path, folder: Path, arguments: str, status: str) -> float:
    """The seconds that one run takes with the saddlemesh in `source`."""
    environment = {**os.environ, "PYTHONPATH": str(source)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory() as out:
        command = [*COMMAND, "run", *arguments.split(), "--out", out]
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        seconds = time.perf_counter() - began
        if saddlemesh.Result.load(out).status != status or not Path(out, "report.html").exists():
            raise RuntimeError(f"the run of {source} failed, so its time means nothing")
    return seconds


BENCHMARKS = (short_run, quickstart, large_run)
