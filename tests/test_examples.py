"""The programs in `examples/` run and give the right answers."""

import re
import runpy
import shutil
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest
from ruamel.yaml import YAML

import saddlemesh
from tests.cvxpy_cases import solve_sum
from tests.meshes import ROOT, sim


def printed_numbers(name):
    """The decimal numbers that an example prints after it has converged."""
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / f"{name}.py"],
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.stdout.startswith("converged"), done.stdout + done.stderr
    return np.array(re.findall(r"-?\d+\.\d*(?:e-\d+)?", done.stdout), float)


def test_robots_meet_at_the_point_in_range_that_is_nearest_their_centre():
    centre = np.array([3.6, 4.4])
    np.testing.assert_allclose(
        printed_numbers("meeting_point")[:2], 4 * centre / np.hypot(*centre), atol=1e-3
    )


@pytest.mark.slow
def test_sensors_find_the_source():
    np.testing.assert_allclose(printed_numbers("source_localisation")[:2], [62, 41], atol=1)


@pytest.mark.slow
def test_own_algorithm_survives_a_crash(capsys):
    variables = runpy.run_path(str(ROOT / "examples" / "own_algorithm.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith("converged")
    summary = variables["summary"]
    assert summary["suboptimality"] < 1e-6
    assert summary["restarts"] == 1

    without_crash = sim(variables["scenario"], {"faults": []}).summary
    assert without_crash["restarts"] == 0
    assert summary["iterates_sha256"] == without_crash["iterates_sha256"]


def test_generators_find_the_prices_of_power_and_carbon(capsys):
    variables = runpy.run_path(str(ROOT / "examples" / "dispatch.py"))
    assert capsys.readouterr().out.startswith("converged")
    solve_sum(variables["models"].values(), variables["coupling"])
    for price, constraint in zip(variables["result"].prices, variables["coupling"], strict=True):
        assert np.min(constraint.dual_value) > 1
        np.testing.assert_allclose(price, constraint.dual_value, rtol=1e-3)


@pytest.mark.slow
def test_trucks_keep_their_distance():
    result = sim(
        ROOT / "examples" / "platoon.yaml", {"topology.nodes": 3, "problem.args.trucks": 3}
    )
    platoon = runpy.run_path(str(ROOT / "examples" / "platoon.py"))
    _, paths = solve_sum(list(platoon["models"](3, 12, 14.0)), [])
    assert result.status == "converged"
    for path in paths:
        np.testing.assert_allclose(result.value(path), path.value, atol=1e-2)


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered_figures")
def test_localisation_study_ends_where_cvxpy_does_on_each_seeds_own_field():
    one_point = {"variants": None, "vary": None, "seeds": [3, 4]}
    keys = YAML(typ="safe").load(ROOT / "examples" / "localisation.yaml") | one_point
    keys["scenario"]["flood"]["protocol"] = "speculative"
    keys["scenario"]["topology"]["nodes"] = 6
    shutil.copy(ROOT / "examples" / "localisation.py", ".")
    rows = saddlemesh.study(keys | {"tolerance": {"measure": 50}}, jobs=1)
    example = runpy.run_path("localisation.py")
    for row in rows:
        graph = saddlemesh.Scenario(**keys["scenario"], seed=row["seed"])._draft.plan.layout
        graph = graph.as_networkx()
        with patch("saddlemesh.from_cvxpy", dict.values):
            _, (source,) = solve_sum(example["build"](row["seed"], graph, 2), [])
        metres = np.linalg.norm(source.value - example["true_source"](row["seed"], graph))
        assert row["measure"] == pytest.approx(metres, abs=0.5)
        assert 0 < row["to_tolerance.iteration"] < row["iterations"]
    assert abs(rows[0]["measure"] - rows[1]["measure"]) > 0.5
