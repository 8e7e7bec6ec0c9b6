"""A study whose runs follow a formula, in place of a folder of real ones."""

from itertools import product
from pathlib import Path

import numpy as np

from saddlemesh.orchestrator.study.folder import FinishedRun, StoredRun
from saddlemesh.scenarios.schema.plot import COSTS

TOLERANCE = 1e-3


def decaying(iterations, seconds_each=2.0, reaches=True, **summary):
    """A run whose error falls from 1 to the tolerance in `iterations`, or else only to 0.1."""
    iteration = np.linspace(0, iterations, 11)
    error = np.geomspace(1, TOLERANCE if reaches else 0.1, 11)
    metrics = dict.fromkeys(COSTS, 0 * iteration) | {
        "iteration": iteration,
        "emulated_seconds": seconds_each * iteration,
        "bytes": 1000 * iteration,
        "energy_joules": 0.5 * iteration,
        "error": error,
    }
    for key in ("measure", "score"):
        if key in summary:
            metrics[key] = summary[key] * (2 - iteration / iterations)
    if "score" in summary:
        summary["score"] = {"metric": "accuracy", "mesh": summary["score"]}
    status = "converged" if reaches else "iteration_limit"
    return StoredRun({"status": status, "message": "", "error": error[-1], **summary}, metrics)


def failed():
    return StoredRun({"status": "worker_died", "message": "Its process died."}, {})


def usual(labels, seed, point):
    return decaying(100 + 10 * point + 5 * seed)


class MadeUpStudy:
    """What a report reads of a `StudyFolder`. `run` gives each run, or None if it is missing."""

    is_loop = False

    def __init__(self, grid, run=usual, seeds=3, **manifest):
        self.path = Path("study")
        points = [dict(zip(grid, levels, strict=True)) for levels in product(*grid.values())]
        self.manifest = {
            "format": 2,
            "name": "made up",
            "description": None,
            "seeds": list(range(1, seeds + 1)),
            "tolerance": TOLERANCE,
            "target": "error",
            "measure": None,
            "plot": {},
            "points": points,
            **manifest,
        }
        self._run = run

    def load(self, point, seed):
        return self._run(self.manifest["points"][point], seed, point)

    def finished(self, point, seed):
        run = self.load(point, seed)
        if run is None:
            return None
        reached = run.metrics and run.metrics["error"][-1] <= TOLERANCE
        costs = {key: run.metrics[key][-1] for key in COSTS} if reached else None
        return FinishedRun(run.summary, costs, reads={})
