"""The cost to a tolerance is relative and sustained, and may be by the user's own measure."""

from pathlib import Path

import numpy as np
import pytest

import saddlemesh
from tests.meshes import CASES, custom, pull, sim, sweep

pytestmark = pytest.mark.usefixtures("executed")
RING = {"kind": "ring", "nodes": 4}
MEAN_OF_THREE = custom(*({"cost": pull(own, 2 * own)} for own in (0, 3, 9)))  # it is (4, 8)
DISTANCE = "import numpy as np\ndef metres(x):\n    return np.linalg.norm(x - [4, 8])\n"


def settled_at(metrics, column, tolerance):
    iteration = None
    for own, value in zip(metrics["iteration"][::-1], metrics[column][::-1], strict=True):
        if not value <= tolerance:
            break
        iteration = own
    return iteration


SMALL_DIP = {  # its error falls to 5e-5, and rises again to 2e-4
    "scenario": {
        "topology": {"kind": "line", "nodes": 4},
        "problem": {"kind": "qcqp", "dimension": 5},
        "flood": {"protocol": "speculative"},
    },
    "seeds": [8],
    "tolerance": 1e-4,
    "variants": {"default": {}, "every row": {"record.every": 1}, "every 9": {"record.every": 9}},
}


@pytest.mark.slow
@pytest.mark.parametrize("study", [SMALL_DIP, *sweep([CASES / "studies" / "dip.yaml"], usual=[])])
def test_dip_below_the_tolerance_does_not_count_however_often_rows_are_recorded(study):
    rows = saddlemesh.study(study, overrides={"stop.iterations": 210})
    curves = rows.to_pandas("curves")
    every_row = curves[curves.variant == "every row"]
    settled = settled_at(every_row, "error", 1e-4)
    assert [row["to_tolerance.iteration"] for row in rows] == [settled] * 3
    assert len({row["to_tolerance.bytes"] for row in rows}) == 1
    assert every_row[every_row.error <= 1e-4].iteration.min() < settled
    assert (curves.iteration == settled).sum() < 3  # some variant has no row there


@pytest.mark.parametrize("every", [None, 7])
@pytest.mark.parametrize("faults", [[], [{"at_iteration": 20, "crash": 1}]])
def test_study_stores_the_rows_that_a_run_alone_records(every, faults):
    scenario = {"topology": RING, "problem": {"kind": "qp", "dimension": 4}, "faults": faults}
    scenario |= {"record": {"every": every}, "recovery": {"on_loss": "continue"}}
    curves = saddlemesh.study({"scenario": scenario}).to_pandas("curves")
    alone = sim(scenario).metrics
    for column in ("iteration", "epoch", "objective", "emulated_seconds"):
        assert curves[column].tolist() == alone[column].tolist()


def budget(unit, weight=1.0, row=1.0):
    limit = {"kind": "linear", "A": [[row, row]], "b": [row * unit]}
    costs = [
        {"kind": "least_squares", "A": np.eye(2), "b": unit * np.array([1 + i, 3 - i / 2])}
        for i in range(4)
    ]
    devices = [{"cost": cost | {"weight": weight}} for cost in costs]
    devices[0]["constraints"] = [limit]
    return {"kind": "custom", "dimension": 2, "devices": devices}


def exact_fit(unit, second_unit=1.0):
    """Its optimum is zero."""
    costs = [
        {"kind": "least_squares", "A": [[1, i * second_unit]], "b": [unit * (2 + 3 * i)]}
        for i in range(4)
    ]
    return {"kind": "custom", "dimension": 2, "devices": [{"cost": cost} for cost in costs]}


def at_the_origin(unit):
    devices = [{"cost": pull(unit * own, -unit * own)} for own in (-5, 1, 1, 3)]
    return {"kind": "custom", "dimension": 2, "devices": devices}


@pytest.mark.parametrize(
    "problems",
    [
        [budget(1e-5), budget(1), budget(1e6), budget(1, weight=1e7), budget(1, row=1e8)],
        [exact_fit(1e-5), exact_fit(1), exact_fit(1e6), exact_fit(1, second_unit=1e5)],
        [at_the_origin(1e-6), at_the_origin(1), at_the_origin(1e6)],
    ],
)
@pytest.mark.parametrize("reference", [True, False])
def test_units_change_the_cost_by_less_than_a_fifth(problems, reference):
    scenario = {"topology": RING, "problem": problems[0], "record": {"reference": reference}}
    variants = {str(number): {"problem": problem} for number, problem in enumerate(problems)}
    rows = saddlemesh.study({"scenario": scenario, "variants": variants})
    counts = [row["to_tolerance.iteration"] for row in rows]
    assert 10 < 0.8 * max(counts) <= min(counts)


def test_violation_stays_in_the_users_units_beside_the_relative_one():
    short = {"topology": RING, "stop": {"iterations": 3, "tolerance": 0}}
    small, large = (sim(short | {"problem": budget(unit)}) for unit in (1, 2**20))
    assert large.summary["violation"] == pytest.approx(large.solution.sum() - 2**20)
    assert large.summary["infeasibility"] == pytest.approx(small.summary["infeasibility"])
    assert small.summary["infeasibility"] > 0.01


def test_own_measure_is_a_column_and_the_tolerance_may_apply_to_it(executed):
    Path("own.py").write_text(DISTANCE)
    study = {"scenario": MEAN_OF_THREE, "set": {"record.every": 1}, "measure": "own.py:metres"}
    by_error = saddlemesh.study(study, out="out")
    curves = by_error.to_pandas("curves")
    assert curves.measure[0] == pytest.approx(np.hypot(4, 8))
    solution = sim(MEAN_OF_THREE).solution
    assert by_error[0]["measure"] == np.linalg.norm(solution - [4, 8])

    (row,) = saddlemesh.study(study | {"tolerance": {"measure": 0.01}}, out="out")
    assert 0 < row["to_tolerance.iteration"] == settled_at(curves, "measure", 0.01)
    assert row["to_tolerance.iteration"] < by_error[0]["to_tolerance.iteration"]
    assert len(executed) == 1


@pytest.mark.parametrize(
    ("body", "keys", "message"),
    [
        ("return x", {}, r"study.yaml:2: measure: it returned .*; return one number"),
        ("x.sum()", {}, "measure: it returned .*; return one number"),
        ("return x['source']", {}, r"IndexError.*own.py:2.*first argument is x̄ as an array"),
        ("return (", {}, "measure: cannot load it: SyntaxError"),
        ("return 1", {"measure": "own.py:other"}, "cannot load it: AttributeError"),
        ("return 1", {"measure": lambda x: 1}, "define it with `def` at the top level"),
        ("return 1", {"measure": None, "tolerance.measure": 1}, "the study has no measure"),
        ("return 1", {"tolerance": {"measure": 1, "error": 1}}, "give one limit"),
    ],
)
def test_bad_measure_is_refused_before_any_run(body, keys, message, executed):
    Path("own.py").write_text(f"def metres(x):\n    {body}\n")
    Path("study.yaml").write_text("scenario: {topology: ring, problem: qp}\nmeasure: own.py:metres")
    with pytest.raises(saddlemesh.InputError, match=message):
        saddlemesh.study("study.yaml", overrides=keys)
    assert not executed


def test_measure_that_fails_later_fails_its_run_and_blames_no_device():
    Path("own.py").write_text("def metres(x):\n    return 1 / int(not x.any())\n")
    (row,) = saddlemesh.study({"scenario": MEAN_OF_THREE, "measure": "own.py:metres"})
    assert row["status"] == "error"
    assert row["message"].startswith("measure: it failed with ZeroDivisionError")
