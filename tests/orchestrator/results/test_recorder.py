"""The recorder and the summary, on samples whose figures are worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from saddlemesh.agents.device.reports import NodeStatus, Sample, WorkCounts
from saddlemesh.orchestrator.reference import Reference
from saddlemesh.orchestrator.results.recorder import INTERRUPTED, Recorder
from saddlemesh.orchestrator.results.summary import build_result
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.transport.context import Counters, Traffic
from tests.meshes import custom, pull


def new_recorder(optimum=None):
    """Two devices with the total cost ‖x‖² − 2x₀, and the constraint x₁ ≤ 0 on the second."""
    constraint = {"kind": "linear", "A": [[0, 1]], "b": [0]}
    scenario = custom({"cost": pull(0, 0)}, {"cost": pull(2, 0), "constraints": [constraint]})
    recorder = Recorder(open_scenario(scenario).plan)
    recorder.begin(Reference(optimum))
    return recorder


def sample(iteration, x, seconds=0.0, gradient_calls=0, status=None):
    counts = WorkCounts(gradient_calls)
    return Sample(iteration, seconds, np.array(x, float), counts, 1.0, 0, 0, 0.0, status)


def measured(first_x, second_x, optimum=None):
    recorder = new_recorder(optimum)
    recorder.add(0, sample(1, first_x))
    recorder.add(1, sample(1, second_x))
    return recorder.rows[-1]


def test_quality_is_measured_at_the_average():
    row = measured([2, 3], [4, 5], optimum=-2.0)  # the average is (3, 4)
    assert row.objective == pytest.approx(25 - 6)
    assert row.suboptimality == pytest.approx(21 / 2)
    assert row.consensus_error == pytest.approx(1 / 3)
    assert row.violation == pytest.approx(4)
    assert row.infeasibility == pytest.approx(4 / (4 + 4))  # over its term and its value
    assert row.spread == pytest.approx(2)
    assert row.relative_spread == pytest.approx(2 / 25)


@pytest.mark.parametrize(
    ("first_x", "second_x", "optimum", "error"),
    [
        ([3, 0], [3, 0], -1.0, 4.0),  # suboptimality
        ([3, 0], [3, 0], 0.0, 3 / 12),  # at an optimum of zero, over the terms Σ|∇f|·|x|
        ([0.2, 0], [0.4, 0], None, 1 / 3),  # consensus error, relative even at a small average
        ([1, 0.5], [1, 0.5], -1.0, 0.5),  # infeasibility, above a suboptimality of 0.25
    ],
)
def test_error_is_the_largest_of_its_three_parts(first_x, second_x, optimum, error):
    assert measured(first_x, second_x, optimum).error == pytest.approx(error)


def test_iteration_is_measured_once_when_every_device_has_reported_it():
    recorder = new_recorder()
    first = sample(1, [0, 0], seconds=5.0, gradient_calls=2)
    second = sample(1, [2, 0], seconds=3.0, gradient_calls=5)
    recorder.add(1, second)
    recorder.add(1, second)
    assert len(recorder.rows) == 1
    recorder.add(0, first)
    assert [own.x.tolist() for own in recorder.samples] == [[0, 0], [2, 0]]
    assert recorder.rows[-1].emulated_seconds == 5.0
    assert recorder.rows[-1].gradient_calls == 3.5

    recorder.add(0, first)  # as after a crash of both
    recorder.add(1, second)
    assert [row.iteration for row in recorder.rows] == [0, 1]


def test_first_ending_is_kept():
    recorder = new_recorder()
    recorder.add(0, sample(1, [1, 0], status="converged"))
    assert recorder.ending is None
    recorder.add(1, sample(1, [1, 0], status="converged"))
    recorder.end(INTERRUPTED)
    assert recorder.ending.status == "converged"


def test_summary_adds_the_losses_on_the_air_to_the_flood_channel():
    recorder = new_recorder()
    receptions = {
        (0, 1): Traffic(sent=9, lost=2, duplicated=1),
        (1, 0): Traffic(sent=20, lost=4, duplicated=2),
    }
    recorder.node_statuses = {
        0: NodeStatus(Counters(flood=Traffic(sent=10, lost=1), airtime_s=0.5)),
        1: NodeStatus(Counters(flood=Traffic(sent=20), airtime_s=1.0)),
        2: NodeStatus(Counters(flood_links=receptions, collisions=5)),
    }
    recorder.end(INTERRUPTED)
    flood = build_result(recorder, "mesh", "sim").summary["channels"]["flood"]
    expected = {"sent": 30, "lost": 7, "duplicated": 3, "collided": 5, "airtime_seconds": 1.5}
    assert {key: flood[key] for key in expected} == expected


def ring_of_three():
    """Its links are 0–1, 0–2 and 1–2."""
    scenario = custom(*[{"cost": pull(0, 0)}] * 3, topology={"kind": "ring", "nodes": 3})
    keys = {"recovery": {"on_loss": "continue"}, "record": {"reference": False}}
    recorder = Recorder(open_scenario(scenario | keys).plan)
    recorder.begin(Reference())
    return recorder


def report(recorder, devices, iteration, view=(), first_iteration=0, status=None):
    own = sample(iteration, [0, 0], status=status)
    for device in devices:
        recorder.add(device, replace(own, view=view, first_iteration=first_iteration))


WITHOUT_0 = ((0, 1), (1, 1))
WITH_0_AGAIN = ((0, 2), (1, 2))


def test_epoch_begins_with_its_first_whole_iteration_and_ends_the_one_before():
    recorder = ring_of_three()
    report(recorder, [0, 1, 2], 5)
    report(recorder, [0, 1, 2], 9)
    report(recorder, [1], 7, WITHOUT_0, first_iteration=6)  # after a crash of both
    assert len(recorder.epochs) == 1
    report(recorder, [2], 7, WITHOUT_0, first_iteration=6)
    report(recorder, [0, 1, 2], 10, status="converged")
    assert [(row.iteration, row.epoch) for row in recorder.rows] == [(0, 0), (5, 0), (7, 1)]
    assert recorder.ending is None


def test_device_that_returns_as_the_run_ends_does_not_change_the_answer():
    recorder = ring_of_three()
    report(recorder, [1, 2], 32, WITHOUT_0, status="converged")
    report(recorder, [0, 1, 2], 33, WITH_0_AGAIN, first_iteration=32)
    summary = build_result(recorder, "mesh", "zmq").summary
    assert (summary["status"], summary["members"], summary["iterations"]) == (
        "converged",
        [1, 2],
        32,
    )
