"""Builds and runs scenarios for the benchmarks."""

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

ScenarioKeys = dict[str, Any]
COMMAND = [sys.executable, "-m", "saddlemesh"]


def paper_scenario(kind: str, nodes: int = 12, **keys: Any) -> ScenarioKeys:
    """One of the paper's problems on a small-world graph. `keys` replace whole sections."""
    return {
        "topology": {"kind": "small_world", "nodes": nodes},
        "problem": {"kind": kind},
        "flood": {"protocol": "speculative"},
        **keys,
    }


def fixed_iterations(iterations: int) -> ScenarioKeys:
    """A `stop` section that runs exactly this many iterations."""
    return {"tolerance": 0, "iterations": iterations}


def sim(scenario: ScenarioKeys) -> saddlemesh.Result:
    """Run a scenario in sim mode."""
    return saddlemesh.run(scenario, mode="sim")


def metric_at_error(result: saddlemesh.Result, column: str, error: float = 1e-6) -> float:
    """A metric at the first recorded iteration from which the error stays within, or infinity."""
    stays_within = np.maximum.accumulate(result.metrics["error"][::-1])[::-1] <= error
    return float(result.metrics[column][stays_within][0]) if stays_within.any() else np.inf


def medians_in_turns(measurements: dict[str, Callable[[], float]], turns: int) -> dict[str, float]:
    """Each one's median. They alternate, so that a drift in the machine's speed affects all."""
    table = [[measure() for measure in measurements.values()] for _ in range(turns)]
    return dict(zip(measurements, np.median(table, axis=0).tolist(), strict=True))


def on_all_cores(function: Callable[[Any], Any], arguments: Iterable[Any]) -> list[Any]:
    """Map `function` over the arguments, in a process for each core."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, arguments))


class BackgroundRun:
    """`saddlemesh run` in a process of its own."""

    def __init__(self, folder: Path, scenario: ScenarioKeys, options: Iterable[str]) -> None:
        self.out = folder / "out"
        self.log = folder / "log"
        saddlemesh.Scenario(**scenario).save(folder / "mesh.yaml")
        arguments = [*COMMAND, "run", str(folder / "mesh.yaml"), "--out", str(self.out), *options]
        with self.log.open("w") as log:
            self.process = psutil.Popen(arguments, stdout=log, stderr=subprocess.STDOUT)

    @property
    def is_writing_results(self) -> bool:
        return (self.out / "metrics.csv").exists()

    def result(self) -> saddlemesh.Result:
        """Wait for the process to exit, and load its result."""
        self.process.wait()
        return saddlemesh.Result.load(self.out)


@contextmanager
def background_run(scenario: ScenarioKeys, *options: str) -> Iterator[BackgroundRun]:
    """Start `saddlemesh run` with these options in a temporary folder, and kill it on leaving."""
    with tempfile.TemporaryDirectory() as folder:
        run = BackgroundRun(Path(folder), scenario, options)
        try:
            yield run
        finally:
            if run.process.poll() is None:
                run.process.kill()
