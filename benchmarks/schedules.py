"""Seeded schedules of crashes and partitions."""

from random import Random
from typing import Any

import numpy as np

_PROTOCOLS = ("broadcast", "lorawan", "neighbor", "speculative")
_METRICS = ("matrix", "diagonal", "none")


def backtracking_problem(nodes: int) -> dict[str, Any]:
    """Logistic costs from a start where they are flat, so that any metric has to backtrack."""
    rows = np.random.default_rng(0).standard_normal((nodes, 8, 3))
    costs = [{"kind": "logistic", "A": A.tolist(), "b": [1, -1] * 4} for A in rows]
    devices = [{"cost": cost, "box": [-40, 40]} for cost in costs]
    return {"kind": "custom", "dimension": 3, "start": [30, -20, 10], "devices": devices}


def fault_schedule(seed: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """A scenario on perfect channels, and the overrides that make it suffer."""
    luck = Random(seed)
    nodes = luck.randint(2, 7)
    scenario = {
        "seed": seed,
        "topology": {"kind": luck.choice(["line", "ring", "star", "small_world"]), "nodes": nodes},
        "problem": luck.choice([{"kind": "qcqp", "dimension": 4}, backtracking_problem(nodes)]),
        "algorithm": {"metric": _METRICS[seed % 3]},
        "stop": {"tolerance": 0, "iterations": 70},
        "record": {"reference": False},
    }
    faults = [{"at_iteration": luck.randint(1, 60), "crash": luck.randrange(nodes), "for": "1s"}]
    for _ in range(luck.randint(1, 6)):
        early = luck.random() < 0.5
        when = (
            {"at": f"{luck.randint(0, 900)}ms"} if early else {"at_iteration": luck.randint(1, 70)}
        )
        victims = luck.sample(range(nodes), luck.randint(1, max(1, nodes // 2)))
        what = {luck.choice(["crash", "crash", "partition"]): victims}
        faults.append({**when, **what, "for": f"{luck.choice([0, 1, 20, 300, 5000])}ms"})
    link = {"delay": "3ms", "jitter": "3ms", "loss": luck.choice([0, 0.3]), "duplicate": 0.1}
    radio = {"radio": {}} if luck.random() < 0.3 else {}
    return scenario, {
        "neighbor": link,
        "flood": {**link, **radio, "protocol": _PROTOCOLS[seed % 4]},
        "faults": faults,
        "recovery.checkpoint_every": luck.choice([1, 7, 100]),
    }
