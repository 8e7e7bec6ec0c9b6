"""Whole studies, on local processes."""

import re
from pathlib import Path

import pandas as pd
import psutil
import pytest

import saddlemesh
from saddlemesh.scenarios.loading.catalog import bundled
from saddlemesh.scenarios.loading.study import Study
from tests.meshes import ROOT, command, custom, pull, until
from tests.orchestrator.study.two_variants import STUDY, runs_table, stored_runs


@pytest.fixture(autouse=True)
def _study_file(tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)


@pytest.mark.slow
def test_points_with_one_seed_share_their_problem(uninterrupted):
    runs = runs_table(uninterrupted)
    assert list(runs.columns[:3]) == ["variant", "neighbor.loss", "seed"]
    assert len(runs) == 24
    assert runs.groupby("seed").optimum.nunique().tolist() == [1] * 6
    assert runs.groupby(["variant", "seed"]).iterates_sha256.nunique().max() == 1
    assert runs.groupby("variant").reached.sum().to_dict() == {"brief": 0, "ours": 12}
    page = (uninterrupted / "report.html").read_text("utf-8")
    assert "12 of 24 runs reached error 1e-06" in page
    assert "<td>0 of 6</td>" in page


@pytest.mark.slow
def test_killed_study_resumes_without_repeating_or_losing_a_run(uninterrupted, start):
    process = start("study", "study.yaml", "--out", "out", "--jobs", 1)
    until(lambda: len(stored_runs("out")) >= 8, "some runs")
    workers = psutil.Process(process.pid).children()
    assert workers
    process.kill()
    process.wait()
    before = stored_runs("out")
    assert len(before) < 24
    assert command("study", "study.yaml", "--out", "out").returncode == 0
    assert before.items() <= stored_runs("out").items()
    pd.testing.assert_frame_equal(runs_table("out"), runs_table(uninterrupted))
    assert all(not w.is_running() or w.status() == psutil.STATUS_ZOMBIE for w in workers)


def test_every_point_is_checked_before_the_first_runs():
    Path("study.yaml").write_text(STUDY.replace("30%]", "\n    30]"))
    done = command("study", "study.yaml", "--out", "out")
    assert done.returncode == 2
    assert "study.yaml:12: neighbor.loss: 30 is not a probability" in done.stderr
    assert not Path("out").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered_figures")
def test_failed_run_and_dead_worker_are_recorded_and_the_study_goes_on():
    fragile = f"{ROOT}/tests/own_parts.py:Fragile"
    costs = [{"class": fragile, "args": {"target": [first, 3]}} for first in (-3, 3)]
    study = {
        "scenario": custom({}, {"cost": pull(9, 9)}),
        "vary": {"problem.devices.0.cost": [*costs, pull(1, 1)]},
    }
    with pytest.warns(UserWarning, match="1 run may have failed"):
        runs = saddlemesh.study(study, out="out", jobs=2)
    assert [run["status"] for run in runs] == ["worker_died", "device_failed", "converged"]
    assert "the sensor is gone" in pd.read_csv("out/runs.csv").message[1]
    page = Path("out/report.html").read_text("utf-8")
    assert re.search(r"value 2: seed 1, device_failed: .* device 0 failed with \w+Error\.<", page)
    assert "the sensor is gone" not in page
    assert "target" not in page


def test_too_many_runs_are_refused():
    with pytest.raises(saddlemesh.InputError, match="over the limit of 100,000"):
        saddlemesh.study(
            {"scenario": "quickstart", "seeds": 1000, "vary": {"time_scale": [*range(1, 102)]}}
        )


@pytest.mark.parametrize("name", bundled("study"))
def test_every_point_of_a_bundled_study_is_valid(name):
    study = Study(name, {})
    assert len([point.draft.plan for point in study.points()]) == study.size > 1
