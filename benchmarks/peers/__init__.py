"""Gradient tracking on 12 devices, 24 links and 20 variables, compared with other tools.

Those tools, the peers, are GPL, so they get their own environment and are never imported here.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import saddlemesh
from benchmarks.harness import fixed_iterations, medians_in_turns, paper_scenario
from benchmarks.peers.bare_zmq import rounds_per_second
from saddlemesh.scenarios.loading.scenario import open_scenario

_ENVIRONMENT = Path(__file__).parents[2] / f".venv-peers-{sys.version_info.minor}"
_PEER_PACKAGES = ["tvopt==0.2.7", "disropt==0.1.9", "mpi4py", "scipy", "dill"]
_DECENT_BENCH_SUPPORTED = sys.version_info >= (3, 13)
_STEP = 2e-4
_ITERATIONS = 2000
_DISROPT_ITERATIONS = 300
_REPEATS = 5
_SHORT_REPEATS = 21  # of measurements that take less than a second each
_DEVICES = 12
_FRAME_BYTES = 378  # of one neighbour message of this scenario in zmq mode
_SCENARIO = paper_scenario(
    "qp",
    problem={"kind": "qp", "l1": 0},
    algorithm={"name": "gradient_tracking", "tau": _STEP},
    flood={},
    stop=fixed_iterations(_ITERATIONS),
    record={"reference": False, "every": 500},
)


def one_process() -> Iterator[str]:
    """CPU per device and iteration. The peers' Aug-DGM sends our two vectors in two rounds."""
    lossy = {**_SCENARIO, "neighbor": {"delay": "3ms", "loss": "10%"}}
    measurements = {"tvopt": lambda: _peer_seconds("tvopt", _ITERATIONS)}
    if _DECENT_BENCH_SUPPORTED:
        measurements["decent-bench"] = lambda: _peer_seconds("decent_bench", _ITERATIONS)
    measurements["sim mode"] = lambda: _cpu_s(_SCENARIO)
    measurements["sim mode with delay and 10% loss"] = lambda: _cpu_s(lossy)
    seconds = medians_in_turns(measurements, _SHORT_REPEATS)
    for name, cpu_s in seconds.items():
        each_us = 1e6 * cpu_s / _DEVICES / _ITERATIONS
        yield f"{name}: {each_us:.0f} µs, {cpu_s / seconds['tvopt']:.2f} of tvopt's"
    if not _DECENT_BENCH_SUPPORTED:
        yield "decent-bench: skipped, since it needs Python 3.13"


def many_processes() -> Iterator[str]:
    """Iterations per second. DISROPT sends our two vectors in two rounds."""
    neighbors = open_scenario(_SCENARIO).plan.layout.neighbors
    measurements = {
        "zmq mode": lambda: _ITERATIONS / saddlemesh.run(_SCENARIO).summary["wall_seconds"],
        "bare pyzmq": lambda: rounds_per_second(neighbors, _FRAME_BYTES, _ITERATIONS),
    }
    if shutil.which("mpirun"):
        measurements["DISROPT"] = _disropt_rate
    else:
        yield "DISROPT: skipped, since it needs mpirun (Debian's openmpi-bin)"
    rates = medians_in_turns(measurements, _REPEATS)
    for name, rate in rates.items():
        yield f"{name}: {rate:.0f}; zmq mode makes {rates['zmq mode'] / rate:.2f} times that"


def _cpu_s(scenario: dict[str, object]) -> float:
    """Of the iterations alone, as for the peers: that of a run of one iteration is taken off."""
    seconds = []
    for iterations in (1 + _ITERATIONS, 1):
        checked = saddlemesh.Scenario(**{**scenario, "stop": fixed_iterations(iterations)})
        began = time.process_time()
        saddlemesh.run(checked, mode="sim")
        seconds.append(time.process_time() - began)
    return seconds[0] - seconds[1]


def _disropt_rate() -> float:
    mpirun = ["mpirun", "--oversubscribe", "-np", str(_DEVICES)]
    if os.getuid() == 0:
        mpirun.append("--allow-run-as-root")
    return _DISROPT_ITERATIONS / _peer_seconds("disropt", _DISROPT_ITERATIONS, mpirun)


def _peer_seconds(name: str, iterations: int, launcher: Sequence[str] = ()) -> float:
    """The time that a function of programs.py takes. `launcher` goes before its command."""
    python = _install_peers()
    program = Path(__file__).with_name("programs.py")
    with tempfile.TemporaryDirectory() as folder:
        problem_file = Path(folder, "problem.npz")
        _save_problem(problem_file)
        command: list[str | Path] = [
            *launcher,
            python,
            program,
            name,
            problem_file,
            str(iterations),
        ]
        output = subprocess.check_output(command)
    seconds, error = map(float, output.split()[-2:])
    if error > 1e-2:
        raise RuntimeError(f"{name} did not solve the problem, so its time means nothing")
    return seconds


def _install_peers() -> Path:
    """Create the peers' environment unless it is complete, and return its interpreter."""
    python = _ENVIRONMENT / "bin" / "python"
    ready = _ENVIRONMENT / "ready"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
        packages = list(_PEER_PACKAGES)
        if _DECENT_BENCH_SUPPORTED:
            packages.append("decent-bench==0.3.0")
        subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        ready.touch()
    return python


def _save_problem(path: Path) -> None:
    """Save the scenario's costs, mixing matrix and step for programs.py."""
    plan = open_scenario(_SCENARIO).plan
    weight = 1 / (plan.devices[0].place.max_degree + 1)
    W = np.zeros((_DEVICES, _DEVICES))
    for a, b in plan.layout.edges:
        W[a, b] = weight
        W[b, a] = weight
    W += np.diag(1 - W.sum(axis=1))
    Q = [problem.cost.Q for problem in plan.instance.problems]
    q = [problem.cost.q for problem in plan.instance.problems]
    np.savez(path, Q=Q, q=q, W=W, step=_STEP)


BENCHMARKS = (one_process, many_processes)
