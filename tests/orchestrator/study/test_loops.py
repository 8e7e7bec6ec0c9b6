"""Studies whose runs are closed loops."""

import re
from pathlib import Path

import pytest

import saddlemesh
from tests.meshes import tanks


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered_figures")
def test_tables_and_figures_have_the_measures_of_a_loop():
    study = {
        "scenario": tanks("Faulty", fault="raise"),
        "vary": {"loop.periods": [1, 2, 3]},
    }
    runs = saddlemesh.study(study, out="out", jobs=1)
    assert [run["status"] for run in runs] == ["completed", "completed", "plant_failed"]
    assert [run["completed"] for run in runs] == [True, True, False]
    assert runs[1]["total.iteration"] == runs[1]["iterations"] > 0
    table = runs.to_pandas("table")
    # The tanks pump 6 and then 3. A loop that failed has no cost to compare.
    costs = pytest.approx([6, 9, float("nan")], abs=1e-3, nan_ok=True)
    assert table["loop.cost.median"].tolist() == costs
    assert table["loop.excess_cost.median"][:2].tolist() == pytest.approx([0, 0], abs=1e-4)
    assert runs.to_pandas("curves")["period"].tolist() == [0, 0, 1, 0, 1]

    page = Path("out/report.html").read_text("utf-8")
    assert "2 of 3 runs reached the end of the loop, and 1 failed." in page
    figures = re.findall(r'alt="loop-(\w+)"', page)
    assert figures == ["cost", "excess_cost", "iteration"]  # the other measures are all 0
    assert "tolerance" not in page
    assert "gauge" not in page


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tolerance": 1e-3}, "tolerance: a loop is measured by its plant's cost"),
        ({"plot": {"y": "error"}}, "plot.y: 'error' is unknown"),
        ({"variants": {"loop": {}, "once": {"loop": None, "problem": "qp"}}}, "only some points"),
    ],
)
def test_what_suits_only_single_solves_is_refused(keys, message):
    with pytest.raises(saddlemesh.InputError, match=message):
        saddlemesh.study({"scenario": tanks(), **keys})
