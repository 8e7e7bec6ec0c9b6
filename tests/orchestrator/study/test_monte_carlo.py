"""A `build` function gets the seed and the graph, so each seed can have a problem of its own."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import saddlemesh
from tests.meshes import command, refusal, sim

pytestmark = pytest.mark.usefixtures("executed")
MODEL = """\
import cvxpy as cp
import numpy as np
import saddlemesh

wishes = []  # a function that is called twice on this would give other models

def nearest(points):
    x = cp.Variable(2, name="x")
    y = cp.Variable()  # CVXPY numbers its name
    wishes.extend(points)
    models = [cp.Problem(cp.Minimize(cp.sum_squares(x - own) + y**2)) for own in wishes]
    return saddlemesh.from_cvxpy(models)

def by_seed(seed):
    assert seed != 13
    return nearest([[seed, own] for own in range(3)])

def by_graph(graph):
    return nearest([position for _, position in graph.nodes(data="pos")])

def unseeded():
    return nearest(np.random.default_rng().normal(size=(3, 2)))

def east(values):
    return values["x"][0]

def from_centre(values, graph):
    centre = np.mean([position for _, position in graph.nodes(data="pos")], axis=0)
    return np.linalg.norm(values["x"] - centre)
"""


@pytest.fixture(autouse=True)
def _model():
    Path("model.py").write_text(MODEL)


def scenario(build, **keys):
    topology = {"kind": "random_geometric", "nodes": 3, "side": "100m"}
    return {
        "topology": topology,
        "problem": {"kind": "cvxpy", "build": f"model.py:{build}", **keys},
    }


def test_each_seed_has_its_own_problem_and_a_new_seed_runs_alone(executed):
    study = {"scenario": scenario("by_seed"), "measure": "model.py:east"}
    study["vary"] = {"neighbor.delay": ["1ms", "2ms"]}
    saddlemesh.study(study | {"seeds": [5, 2]}, out="out")
    rows = saddlemesh.study(study | {"seeds": [2, 7, 5]}, out="out")
    assert [row["measure"] for row in rows] == pytest.approx([2, 7, 5] * 2)
    assert [job.seed for job in executed] == [2, 2, 5, 5, 7, 7]
    for again in (sim("out/points/1-7.yaml"), sim(scenario("by_seed"), seed=7)):
        assert again.summary["iterates_sha256"] == rows[4]["iterates_sha256"]


def test_build_and_measure_get_the_positions_that_the_mesh_has():
    study = {"scenario": scenario("by_graph"), "measure": "model.py:from_centre", "seeds": 3}
    rows = saddlemesh.study(study)
    assert len({round(row["optimum"]) for row in rows}) == 3
    assert max(row["measure"] for row in rows) < 1e-3
    result = sim(scenario("by_graph"), seed=2)
    positions = [[device["x"], device["y"]] for device in result.devices]
    np.testing.assert_allclose(result.value("x"), np.mean(positions, axis=0), rtol=1e-5)


def test_graph_has_the_users_names_and_links():
    seen = []

    def build(graph):
        seen.append(graph)
        raise ValueError

    topology = {"kind": "edges", "edges": [["hub", "a"], ["hub", "b"]]}
    refusal({"topology": topology, "problem": {"kind": "cvxpy", "build": build}})
    assert dict(seen[0].degree) == {"hub": 2, "a": 1, "b": 1}


def test_seed_that_the_user_gives_is_the_one_that_build_gets():
    bound = {"problem.build": partial(runpy.run_path("model.py")["by_seed"], seed=8)}
    assert sim(scenario("by_seed"), bound).value("x")[0] == pytest.approx(8)
    assert sim(scenario("by_seed", args={"seed": 9})).value("x")[0] == pytest.approx(9)


def test_points_share_one_problem_even_if_build_draws_without_a_seed():
    study = {"scenario": scenario("unseeded"), "vary": {"neighbor.delay": ["1ms", "2ms"]}}
    first, second = saddlemesh.study(study)
    assert first["optimum"] == second["optimum"]


def test_seed_for_which_build_fails_is_recorded_and_the_study_goes_on():
    rows = saddlemesh.study({"scenario": scenario("by_seed"), "seeds": [1, 13, 2]})
    assert [row["status"] for row in rows] == ["converged", "bad_input", "converged"]
    assert rows[1]["message"].startswith("problem.build: by_seed failed: AssertionError")


def test_stored_models_of_one_seed_are_not_passed_off_as_anothers():
    saddlemesh.Scenario(**scenario("by_seed")).save("saved.yaml")
    assert "built for seed 1, and not for 2" in refusal("saved.yaml", {"seed": 2})
    rows = saddlemesh.study({"scenario": "saved.yaml", "seeds": 2})
    assert [row["status"] for row in rows] == ["converged", "bad_input"]
    kept = sim("saved.yaml", {"seed": 2, "problem.built_for_seed": None})
    assert kept.value("x")[0] == pytest.approx(1)


@pytest.mark.slow
def test_stack_keeps_a_build_that_takes_the_graph():
    Path("mesh.yaml").write_text(str(scenario("by_graph")))
    done = command("compose", "mesh.yaml", "--out", "stack")
    assert done.returncode == 0, done.stderr
    assert list(Path("stack").rglob("model.py"))
