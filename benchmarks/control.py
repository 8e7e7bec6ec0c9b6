"""A mesh that stays up, on the bundled plants: its loops' costs, its CPU and its memory."""

import time
from collections.abc import Iterator
from itertools import product

import numpy as np
import psutil

import saddlemesh
from benchmarks.harness import ScenarioKeys, sim
from saddlemesh.scenarios.bundled.homes import Homes

_HOMES = 8
_ITERATIONS = 15


def _scenario(homes: Homes, algorithm: str) -> ScenarioKeys:
    problem = saddlemesh.from_cvxpy(homes.models, homes.coupling, horizon=homes.horizon)
    topology = {"kind": "ring", "nodes": _HOMES}
    return {"topology": topology, "problem": problem, "algorithm": algorithm}


def _new_homes() -> Homes:
    homes = Homes(seed=1, graph=range(_HOMES))
    homes.measure(0)
    return homes


def closed_loops() -> Iterator[str]:
    """The cost over the central controller's, and the largest violation, by method and shift."""
    for name, algorithm, shift in product(("homes", "platoon"), ("dapdb", "admm"), (1, 0)):
        overrides = {"algorithm": algorithm, "loop.shift": shift}
        loop = saddlemesh.run(name, mode="sim", overrides=overrides).summary["loop"]
        figures = f"cost {loop['excess_cost']:+.2%}, violation {loop['violation']:.2%}"
        yield f"{name}, {algorithm}, shift {shift}: {figures}"


def warm_period() -> Iterator[str]:
    """The CPU of a warm period of 15 iterations, over that of a fresh run on its data."""
    for algorithm in ("dapdb", "admm"):
        homes = _new_homes()
        times_s = []
        with saddlemesh.start(_scenario(homes, algorithm), mode="sim") as mesh:
            for hour in range(25):
                homes.measure(hour)
                began = time.process_time()
                result = mesh.solve(shift=1, iterations=_ITERATIONS)
                solved = time.process_time()
                sim(_scenario(homes, algorithm))
                times_s.append((solved - began, time.process_time() - solved))
                homes.apply(result.value)
        warm_s, fresh_s = np.median(times_s[1:], axis=0)
        times = f"warm {1e3 * warm_s:.0f} ms, fresh {1e3 * fresh_s:.0f} ms"
        yield f"{algorithm}: {times}, ratio {warm_s / fresh_s:.3f}"


def long_loop() -> Iterator[str]:
    """The resident memory of this process and of the nodes' together, over 1,000 periods."""
    process = psutil.Process()
    for mode in ("sim", "zmq"):
        homes = _new_homes()
        sizes_mb = {}
        with saddlemesh.start(_scenario(homes, "admm"), mode=mode) as mesh:
            for hour in range(1, 1001):
                homes.measure(hour)
                homes.apply(mesh.solve(shift=1, iterations=_ITERATIONS).value)
                if hour in (100, 500, 1000):
                    processes = (process, *process.children())
                    sizes_mb[hour] = sum(own.memory_info().rss for own in processes) / 1e6
        sizes = ", ".join(f"{size:.1f} MB after {hour:,}" for hour, size in sizes_mb.items())
        yield f"{mode}: {sizes}; ratio {sizes_mb[1000] / sizes_mb[100]:.3f}"


BENCHMARKS = (closed_loops, warm_period, long_loop)
