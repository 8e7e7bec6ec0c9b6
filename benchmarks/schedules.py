"""Seeded schedules of crashes and partitions."""

from random import Random
from typing import Any

import numpy as np

_PROTOCOLS = ("broadcast", "lorawan", "neighbor", "speculative")
_METRICS = ("matrix", "diagonal", "none")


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
        "algorithm": {"metric": _METRICS[seed % 3]},
        "stop": {"tolerance": 0, "iterations": 70},
        "record": {"reference": False},
    }
    faults = [{"at_iteration": rng.randint(1, 60), "crash": rng.randrange(nodes), "for": "1s"}]
    for _ in range(rng.randint(1, 6)):
        faults.append(_random_fault(rng, nodes))
    link = {"delay": "3ms", "jitter": "3ms", "loss": rng.choice([0, 0.3]), "duplicate": 0.1}
    radio: dict[str, Any] = {"radio": {}} if rng.random() < 0.3 else {}
    return scenario, {
        "neighbor": link,
        "flood": {**link, **radio, "protocol": _PROTOCOLS[seed % 4]},
        "faults": faults,
        "recovery.checkpoint_every": rng.choice([1, 7, 100]),
    }


def _random_fault(rng: Random, nodes: int) -> dict[str, Any]:
    """A crash or a partition of up to half of the devices, at a time or at an iteration."""
    fault: dict[str, Any] = {}
    if rng.random() < 0.5:
        fault["at"] = f"{rng.randint(0, 900)}ms"
    else:
        fault["at_iteration"] = rng.randint(1, 70)
    count = rng.randint(1, max(1, nodes // 2))
    devices = rng.sample(range(nodes), count)
    kind = rng.choice(["crash", "crash", "partition"])
    fault[kind] = devices
    fault["for"] = f"{rng.choice([0, 1, 20, 300, 5000])}ms"
    return fault
