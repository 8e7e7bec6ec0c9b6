"""Recovery from crashes, over many more cases than the tests run."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from random import Random
from typing import Any

import numpy as np
import psutil

import saddlemesh
from benchmarks.harness import (
    BackgroundRun,
    background_run,
    fixed_iterations,
    on_all_cores,
    paper_scenario,
    sim,
)
from saddlemesh.scenarios.loading.scenario import open_scenario

_PROTOCOLS = ("broadcast", "lorawan", "neighbor", "speculative")
_ALGORITHMS = (
    {"metric": "matrix"},
    {"metric": "diagonal"},
    {"metric": "none"},
    {"name": "admm"},
    {"name": "admm", "penalty": 1},
)


def backtracking_problem(nodes: int) -> dict[str, Any]:
    """Logistic costs from a start where they are flat, so that every metric backtracks."""
    rows = np.random.default_rng(0).standard_normal((nodes, 8, 3))
    costs = [{"kind": "logistic", "A": A.tolist(), "b": [1, -1] * 4} for A in rows]
    devices = [{"cost": cost, "box": [-40, 40]} for cost in costs]
    return {"kind": "custom", "dimension": 3, "start": [30, -20, 10], "devices": devices}


def fault_schedule(seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """A scenario on perfect channels, and overrides that add impairments and faults to it."""
    rng = Random(seed)
    nodes = rng.randint(2, 7)
    scenario = {
        "seed": seed,
        "topology": {"kind": rng.choice(["line", "ring", "star", "small_world"]), "nodes": nodes},
        "problem": rng.choice([{"kind": "qcqp", "dimension": 4}, backtracking_problem(nodes)]),
        "algorithm": _ALGORITHMS[seed % 5],
        # With a tolerance, faults also fall among the rounds of a check.
        "stop": {"tolerance": rng.choice([0, 1e-2, 1e-4]), "iterations": 100},
        "record": {"reference": False},
    }
    faults = [{"at_iteration": rng.randint(1, 30), "crash": rng.randrange(nodes), "for": "1s"}]
    for _ in range(rng.randint(1, 6)):
        faults.append(_random_fault(rng, nodes))
    link = {"delay": "3ms", "jitter": "3ms", "loss": rng.choice([0, 0.3]), "duplicate": 0.1}
    radio: dict[str, Any] = {"radio": {}} if rng.random() < 0.3 else {}
    checkpoint_every = rng.choice([1, 7, 100])
    protocol = _PROTOCOLS[seed % 4]
    if radio and protocol == "lorawan":
        radio = {"radio": {"class": rng.choice("AC")}}
    return scenario, {
        "neighbor": {**link, "medium": rng.choice([None, None, "wifi"])},
        "flood": {**link, **radio, "protocol": protocol},
        "faults": faults,
        "recovery.checkpoint_every": checkpoint_every,
    }


def _random_fault(rng: Random, nodes: int) -> dict[str, Any]:
    """A crash or a partition of up to half of the devices, at a time or at an iteration."""
    fault: dict[str, Any] = {}
    if rng.random() < 0.5:
        fault["at"] = f"{rng.randint(0, 900)}ms"
    else:
        fault["at_iteration"] = rng.randint(1, 100)
    count = rng.randint(1, max(1, nodes // 2))
    devices = rng.sample(range(nodes), count)
    kind = rng.choice(["crash", "crash", "partition"])
    fault[kind] = devices
    fault["for"] = f"{rng.choice([0, 1, 20, 300, 5000])}ms"
    return fault


def schedules() -> Iterator[str]:
    """500 seeded schedules of crashes and partitions in sim mode."""
    same = on_all_cores(_matches_undisturbed_run, range(500))
    yield f"{sum(same)} of {len(same)} end with the digest of an undisturbed run"
    for seed, matches in enumerate(same):
        if not matches:
            yield f"seed {seed} does not"


def kills() -> Iterator[str]:
    """20 rounds of SIGKILL at random moments in zmq mode; every fifth kills two neighbours."""
    lossy = {"delay": "2ms", "loss": "5%"}
    rng = Random(1)
    for protocol in ("speculative", "broadcast"):
        flood = {**lossy, "protocol": protocol}
        scenario = paper_scenario("qcqp", neighbor=lossy, flood=flood, stop=fixed_iterations(3000))
        edges = open_scenario(scenario).plan.layout.edges
        killed = 0
        with background_run(scenario) as run:
            while "error" not in run.log.read_text():  # until a progress line shows one
                time.sleep(0.1)
            for round in range(20):
                time.sleep(rng.uniform(0.1, 1.5))
                edge = rng.choice(edges)
                killed += _kill_devices(run, edge if round % 5 == 0 else edge[:1])
            summary = run.result().summary
        undisturbed = sim({**scenario, "neighbor": {}}).summary
        same = summary["iterates_sha256"] == undisturbed["iterates_sha256"]
        counts = f"{killed} kills, {summary['restarts']} resumptions"
        yield f"{protocol}: {counts}, {summary['status']}, same digest: {same}"


def crash_costs() -> Iterator[str]:
    """The emulated time that a crash of 1 s adds on a 3 by 4 grid with no radio, at worst of 3."""
    links = {"perfect": {}, "3 ms": {"delay": "3ms"}, "40 ms, 5%": {"delay": "40ms", "loss": "5%"}}
    for name, link in links.items():
        costs = on_all_cores(partial(_crash_cost_s, link), _PROTOCOLS)
        pairs = zip(_PROTOCOLS, costs, strict=True)
        yield f"{name}: " + ", ".join(f"{protocol} {cost:.1f} s" for protocol, cost in pairs)


def _crash_cost_s(link: dict[str, str], protocol: str) -> float:
    """Only the iterations up to just after the crash are timed, since loss adds random delays."""
    scenario = {
        "topology": {"kind": "grid", "rows": 3, "columns": 4},
        "problem": {"kind": "qcqp", "dimension": 5},
        "neighbor": link,
        "flood": {**link, "protocol": protocol},
        "stop": fixed_iterations(300),
        "record": {"every": 1, "reference": False},
    }
    crashes = (80, 190, 290)
    faults = [{"at_iteration": k, "crash": 5, "for": "1s"} for k in crashes]
    without = sim(scenario).metrics["emulated_seconds"]
    added = sim({**scenario, "faults": faults}).metrics["emulated_seconds"] - without
    return max(added[k + 3] - added[k - 7] for k in crashes)


def _kill_devices(run: BackgroundRun, devices: Sequence[int]) -> int:
    """Send SIGKILL to those of the devices that are running, and return how many that was."""
    folder_names = tuple(f"device-{device}" for device in devices)
    killed = 0
    for child in run.process.children():
        with suppress(psutil.Error, IndexError):
            node_folder = child.cmdline()[-2]
            if node_folder.endswith(folder_names):
                child.kill()
                killed += 1
    return killed


def _matches_undisturbed_run(seed: int) -> bool:
    scenario, overrides = fault_schedule(seed)
    summary = saddlemesh.run(scenario, mode="sim", overrides=overrides).summary
    return bool(summary["iterates_sha256"] == sim(scenario).summary["iterates_sha256"])


BENCHMARKS = (schedules, kills, crash_costs)
