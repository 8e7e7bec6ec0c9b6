"""Gradient tracking on 12 devices, 24 links and 20 variables, beside other tools.

The peers are GPL, so they get an environment of their own and are never imported here.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import saddlemesh
from benchmarks.bare_zmq import rounds_per_second
from benchmarks.harness import exactly, paper
from saddlemesh.scenarios.loading.scenario import open_scenario

_ENVIRONMENT = Path(__file__).parent.parent / f".venv-peers-{sys.version_info.minor}"
_PEERS = ["tvopt==0.2.7", "disropt==0.1.9", "mpi4py", "scipy", "dill"]
_DECENT = sys.version_info >= (3, 13)
_STEP = 2e-4
_ITERATIONS = 2000
_REPEATS = 5
_WORK = paper(
    "qp",
    problem={"kind": "qp", "l1": 0},
    algorithm={"name": "gradient_tracking", "tau": _STEP},
    flood={},
    stop=exactly(_ITERATIONS),
    record={"reference": False, "every": 500},
)


def one_process() -> Iterator[str]:
    """CPU per device and iteration. The peers' Aug-DGM sends our two vectors in two rounds."""
    lossy = {**_WORK, "neighbor": {"delay": "3ms", "loss": "10%"}}
    contenders = {
        "tvopt": lambda: _peer("tvopt", _ITERATIONS),
        **({"decent-bench": lambda: _peer("decent_bench", _ITERATIONS)} if _DECENT else {}),
        "sim mode": lambda: _cpu_s(_WORK),
        "sim mode with delay and 10% loss": lambda: _cpu_s(lossy),
    }
    seconds = _medians(contenders)
    for name, own in seconds.items():
        each_us = 1e6 * own / 12 / _ITERATIONS
        yield f"{name}: {each_us:.0f} µs, {own / seconds['tvopt']:.2f} of tvopt's"
    if not _DECENT:
        yield "decent-bench: skipped, since it needs Python 3.13"


def many_processes() -> Iterator[str]:
    """Iterations per second. DISROPT sends our two vectors in two rounds."""
    neighbors = open_scenario(_WORK).plan.layout.neighbors
    contenders = {
        "zmq mode": lambda: _ITERATIONS / saddlemesh.run(_WORK).summary["wall_seconds"],
        "bare pyzmq": lambda: rounds_per_second(neighbors, 378, _ITERATIONS),
    }
    if shutil.which("mpirun"):
        mpi = [
            "mpirun",
            "--oversubscribe",
            "-np",
            "12",
            *["--allow-run-as-root"] * (not os.getuid()),
        ]
        contenders["DISROPT"] = lambda: 300 / _peer("disropt", 300, mpi)
    else:
        yield "DISROPT: skipped, since it needs mpirun (Debian's openmpi-bin)"
    rates = _medians(contenders)
    for name, rate in rates.items():
        yield f"{name}: {rate:.0f}; zmq mode makes {rates['zmq mode'] / rate:.2f} times that"


def _medians(contenders: dict[str, Callable[[], float]]) -> dict[str, float]:
    """In turns, so that a change in the machine's speed falls on all alike."""
    table = [[measure() for measure in contenders.values()] for _ in range(_REPEATS)]
    return dict(zip(contenders, np.median(table, axis=0).tolist(), strict=True))


def _cpu_s(scenario: dict[str, object]) -> float:
    checked = saddlemesh.Scenario(**scenario)
    began = time.process_time()
    saddlemesh.run(checked, mode="sim")
    return time.process_time() - began


def _peer(name: str, iterations: int, launcher: list[str] | None = None) -> float:
    python = _ENVIRONMENT / "bin" / "python"
    ready = _ENVIRONMENT / "ready"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
        wanted = [*_PEERS, *["decent-bench==0.3.0"] * _DECENT]
        subprocess.run([python, "-m", "pip", "install", "--quiet", *wanted], check=True)
        ready.touch()
    plan = open_scenario(_WORK).plan
    W = np.zeros((12, 12))
    for a, b in plan.layout.edges:
        W[a, b] = W[b, a] = 1 / (plan.devices[0].place.max_degree + 1)
    Q, q = ([getattr(p.cost, key) for p in plan.instance.problems] for key in "Qq")
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/work.npz", Q=Q, q=q, W=W + np.diag(1 - W.sum(axis=1)), step=_STEP)
        program = [python, Path(__file__).with_name("peer_programs.py"), name, f"{folder}/work.npz"]
        printed = subprocess.check_output([*(launcher or []), *program, str(iterations)])
    seconds, miss = map(float, printed.split()[-2:])
    if miss > 1e-2:
        raise RuntimeError(f"{name} did not solve the problem, so its time means nothing")
    return seconds


BENCHMARKS = (one_process, many_processes)
