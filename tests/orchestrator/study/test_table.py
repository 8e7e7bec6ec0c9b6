"""A study's table and runs.csv, from stored runs whose figures are chosen by hand."""

from pathlib import Path

import numpy as np
import pytest

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.files import VERSIONS
from saddlemesh.orchestrator.study.execution.job import failure_record
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.orchestrator.study.report.cells import cost_table
from saddlemesh.orchestrator.study.settling import settling_tables, with_final_gap
from saddlemesh.orchestrator.study.table import summarize_points
from saddlemesh.scenarios.schema.plot import COSTS


def outcome(errors, status="converged", optimum=1.0, objectives=None, epochs=None):
    """A run with a row every 10 iterations, each of which takes 2 s and 1 kB."""
    iterations = 10 * np.arange(len(errors))
    metrics = dict.fromkeys(COSTS, 0 * iterations) | {
        "iteration": iterations,
        "error": np.array(errors, float),
        "objective": np.array(objectives or [1.0] * len(errors)),
        "epoch": np.array(epochs or [0] * len(errors)),
        "emulated_seconds": 2 * iterations,
        "bytes": 1000 * iterations,
    }
    summary = {"status": status, "message": "", "optimum": optimum, "error": errors[-1]}
    summary |= {"host_lagged": False, "stop_tolerance": 1e-3}
    tables = settling_tables(with_final_gap(metrics, summary), summary)
    settling = {name: {k: v.tolist() for k, v in own.items()} for name, own in tables.items()}
    return {"summary": summary, "metrics": {}, "settling": settling}


def folder_with(*outcomes, tolerance=0.01):
    """A study of one point, with a seed for each outcome."""
    seeds = list(range(len(outcomes)))
    manifest = VERSIONS | {"points": [{"variant": "a"}], "seeds": seeds, "keys": [seeds]}
    folder = StudyFolder(Path("study"), manifest | {"tolerance": tolerance, "target": "error"})
    folder.write({}, private=False)
    for seed, stored in enumerate(outcomes):
        folder.store(str(seed), stored)
    return StudyFolder.open(folder.path)


@pytest.mark.parametrize(
    ("stored", "iteration"),
    [
        (outcome([1, 0.01, 0.5, 0.001]), 30),
        (outcome([1, 0.001, 0.01, 0.002]), 10),
        (outcome([0.001, 0.002]), 0),
        (outcome([1, 0.001, 0.02]), None),
        (outcome([1, 0.001, np.nan, 0.001]), 30),
        (outcome([1, 0.001], "device_failed"), None),
        (outcome([1, 0.001, 0.001, 0.001], epochs=[0, 0, 1, 1]), 20),
        # Without an optimum, only the objective of a run that has converged can stand for it.
        (outcome([0, 0, 0, 0], optimum=None, objectives=[9, 2.1, 2.01, 2]), 20),
        (outcome([0, 0, 0], optimum=None, objectives=[9, 1e-9, 0]), 20),
        (outcome([0, 0.5, 0.001], "iteration_limit", optimum=None), None),
    ],
)
def test_cost_is_that_of_the_iteration_from_which_the_error_stays_within(stored, iteration):
    (row,) = folder_with(stored).records()
    assert row["reached"] is (iteration is not None)
    assert row["to_tolerance.iteration"] == iteration


def test_run_without_an_optimum_reaches_nothing_below_its_own_tolerance():
    (row,) = folder_with(outcome([1, 0], optimum=None), tolerance=1e-4).records()
    assert not row["reached"]


def test_costs_are_medians_over_runs_that_reached_the_tolerance_and_error_over_all():
    folder = folder_with(
        outcome([1, 0.001]),
        outcome([1, 1, 0.002]),
        outcome([1, 1, 1, 1, 1, 1, 0.003]),
        outcome([1, 0.5], "iteration_limit"),
        failure_record(Outcome.WORKER_DIED, "Its process died."),
    )
    points = summarize_points(folder)
    columns = cost_table(folder.manifest, points)
    assert columns[1].cells[0].detail == "1 failed"
    assert {column.heading: column.cells[0].text for column in columns} == {
        "variant": "a",
        "reached": "3 of 5",
        "iterations": "20",
        "emulated time": "40 s",
        "bytes": "20 kB",
        "final error": "3.0e-03",
    }
    assert points[0].failures == {4: {"status": "worker_died", "message": "Its process died."}}
