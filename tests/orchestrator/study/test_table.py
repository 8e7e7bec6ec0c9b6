"""A study's table and runs.csv, from stored runs whose figures are chosen by hand."""

from pathlib import Path

import pytest

from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.storage.codec import RELEASE
from saddlemesh.orchestrator.study.cells import cost_table
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.orchestrator.study.job import failure_record
from saddlemesh.orchestrator.study.table import summarize_points


def outcome(errors, status="converged", optimum=1.0):
    """A run that is recorded every 10 iterations, each of which takes 2 s and 1 kB."""
    iterations = [10 * row for row in range(len(errors))]
    metrics = {
        "iteration": iterations,
        "error": errors,
        "emulated_seconds": [2 * k for k in iterations],
        "bytes": [1000 * k for k in iterations],
        "airtime_seconds": [0] * len(errors),
        "energy_joules": [0] * len(errors),
    }
    summary = {"status": status, "message": "", "optimum": optimum, "error": errors[-1]}
    summary |= {"saddlemesh": RELEASE, "host_lagged": False}
    return {"summary": summary, "metrics": metrics}


def folder_with(*outcomes):
    """A study of one point with the tolerance 0.01, and a seed for each outcome."""
    seeds = list(range(len(outcomes)))
    manifest = {"digest": "", "points": [{"variant": "a"}], "seeds": seeds, "tolerance": 0.01}
    folder = StudyFolder(Path("study"), manifest)
    folder.write({}, private=False)
    for seed, stored in enumerate(outcomes):
        folder.store(0, seed, stored)
    return folder


@pytest.mark.parametrize(
    ("stored", "iteration"),
    [
        (outcome([1, 0.01, 0.5, 0.001]), 10),
        (outcome([1, 0.5, 0.02]), None),
        # Without an optimum, a small error does not show that the problem is solved.
        (outcome([0, 0.5, 0.001], optimum=None), 20),
        (outcome([0, 0.5, 0.001], "iteration_limit", optimum=None), None),
    ],
)
def test_cost_is_that_of_the_first_iteration_known_to_be_within_tolerance(stored, iteration):
    (row,) = folder_with(stored).records()
    assert row["reached"] is (iteration is not None)
    assert row["to_tolerance.iteration"] == iteration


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
