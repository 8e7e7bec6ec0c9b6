"""The scenarios that benchmarks share, and the ways that they run them."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import saddlemesh

Keys = dict[str, Any]
COMMAND = [sys.executable, "-m", "saddlemesh"]


def paper(kind: str, nodes: int = 12, **keys: Any) -> Keys:
    return {
        "topology": {"kind": "small_world", "nodes": nodes},
        "problem": {"kind": kind},
        "flood": {"protocol": "speculative"},
        **keys,
    }


def exactly(iterations: int) -> Keys:
    return {"tolerance": 0, "iterations": iterations}


def sim(scenario: Keys) -> saddlemesh.Result:
    return saddlemesh.run(scenario, mode="sim")


def at_error(result: saddlemesh.Result, column: str, error: float = 1e-6) -> float:
    """A metric at the first recorded iteration within that error."""
    within = np.flatnonzero(result.metrics["error"] <= error)
    return float(result.metrics[column][within[0]]) if within.size else np.inf


def on_all_cores(function: Callable[[Any], Any], arguments: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, arguments))


class Command:
    """`saddlemesh run` in a process of its own."""

    def __init__(self, folder: Path, scenario: Keys, options: Iterable[str]) -> None:
        self._out = folder / "out"
        self.log = folder / "log"
        saddlemesh.Scenario(**scenario).save(folder / "mesh.yaml")
        with self.log.open("w") as log:
            arguments = [*COMMAND, "run", str(folder / "mesh.yaml"), "--out", str(self._out)]
            self.process = psutil.Popen(
                [*arguments, *options], stdout=log, stderr=subprocess.STDOUT
            )

    @property
    def writing(self) -> bool:
        return (self._out / "metrics.csv").exists()

    def result(self) -> saddlemesh.Result:
        self.process.wait()
        return saddlemesh.Result.load(self._out)


@contextmanager
def started(scenario: Keys, *options: str) -> Iterator[Command]:
    with tempfile.TemporaryDirectory() as folder:
        command = Command(Path(folder), scenario, options)
        try:
            yield command
        finally:
            if command.process.poll() is None:
                command.process.kill()
