"""CVXPY models in scenario files, result folders, studies and real processes."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import saddlemesh
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.cvxpy_cases import build
from tests.meshes import CASES, command, digest, refusal, sim

MODEL = """
from pathlib import Path

import cvxpy as cp
import numpy as np
import saddlemesh
from sibling_of_the_model import WEIGHTS


def build(budget):
    offset = float((Path(__file__).parent / "offset.txt").read_text())
    x = cp.Variable(3, name="x")
    models = [cp.Problem(cp.Maximize(w * cp.log(x[i]) + offset)) for i, w in enumerate(WEIGHTS)]
    return saddlemesh.from_cvxpy(models, coupling=[cp.sum(x) <= budget])


def wrong():
    return [cp.Problem(cp.Minimize(0))]


def concave():
    return saddlemesh.from_cvxpy([cp.Problem(cp.Minimize(cp.log(cp.Variable())))])
"""
SCENARIO = """
topology: {kind: line, nodes: 3}
problem:
  kind: cvxpy
  build: model.py:build
  args: {budget: 12}
"""


@pytest.fixture
def scenario():
    folder = Path("mine")
    folder.mkdir()
    (folder / "model.py").write_text(MODEL + f"# {folder.absolute()}")
    (folder / "sibling_of_the_model.py").write_text("WEIGHTS = (1, 2, 3)")
    (folder / "offset.txt").write_text("10")
    (folder / "mesh.yaml").write_text(SCENARIO)
    return folder / "mesh.yaml"


@pytest.mark.usefixtures("unrendered_figures")
def test_result_folder_has_the_values_and_repeats_without_the_code(scenario):
    first = sim(scenario, out="first")
    shutil.rmtree("mine")
    for result in (first, saddlemesh.Result.load("first"), sim("first")):
        assert result.value("x") == pytest.approx([2, 4, 6], rel=1e-4)
        assert result.prices == [pytest.approx(0.5, rel=1e-4)]
        assert result.summary["optimum"] == pytest.approx(30 + np.log([2, 4, 6]) @ [1, 2, 3])
        assert digest(result) == digest(first)
        assert result.solution.tolist() == first.summary["solution"]
    report = Path("first/report.html").read_text("utf-8")
    assert "<td>x</td><td>3</td><td>2, 4, 6</td>" in report
    assert "<td>coupling 0</td><td>scalar</td><td>0.5</td>" in report
    assert "already compiled" in refusal("first", {"problem.args": {"budget": 5}})


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered_figures", "jobs_in_this_process")
def test_study_varies_the_arguments(scenario):
    study = {"scenario": scenario, "vary": {"problem.args.budget": [6, 12]}}
    first, second = saddlemesh.study(study, out="study", jobs=1)
    assert second["objective"] - first["objective"] == pytest.approx(6 * np.log(2), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"problem.build": None}, "problem.build: missing; name your function"),
        ({"problem.build": "mine/model.py:built"}, "cannot load it"),
        ({"problem.build": "mine/model.py:cp"}, "is no function"),
        ({"problem.args.cap": 1}, "problem.args: build does not take these"),
        ({"problem.build": "mine/model.py:wrong", "problem.args": None}, "of type list; end it"),
        ({"problem.build": "mine/model.py:concave", "problem.args": None}, "device 0: `minimize"),
        ({"problem": {"kind": "cvxpy", "compiled": "mine/model.py"}}, "cannot read the models"),
    ],
)
def test_bad_function_is_explained(scenario, changes, words):
    assert words in refusal(scenario, changes)


def test_stored_models_still_open():
    """The file holds the case `budget`. Its optimum is from CVXPY."""
    problem = {"kind": "cvxpy", "compiled": CASES / "models.smv"}
    result = sim({"topology": {"kind": "line", "nodes": 2}, "problem": problem})
    assert result.summary["objective"] == pytest.approx(30.823354, rel=1e-5)
    assert result.value("level").shape == (6,)


def mesh_of(name, **keys):
    models, coupling = build(name)
    problem = saddlemesh.from_cvxpy(models, coupling)
    return {"topology": {"kind": "line", "nodes": len(models)}, "problem": problem, **keys}


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_processes_that_crash_give_the_digest_of_sim_mode(algorithm):
    scenario = mesh_of("log_of_thousands", algorithm=algorithm, flood={"protocol": "speculative"})
    changes = {
        "faults": [{"at_iteration": 45, "crash": 1, "for": "100ms"}],
        "recovery.checkpoint_every": 35,
    }
    real = saddlemesh.run(scenario, overrides=changes)
    assert real.summary["restarts"] == 1
    simulated = sim(scenario)
    assert digest(real) == digest(simulated)
    assert real.prices == simulated.prices


ONE_DEVICE = """
import asyncio, sys
import saddlemesh.agents.node.node
from saddlemesh.agents.algorithms.driver import Driver
from saddlemesh.agents.device.bundle import decode

class Alone:
    can_carry = False
    def unheard(self): return 0
    def new_secret(self): return bytes(32)
    async def relay(self, senders, receivers, merge, hops): return merge([])
    def count_solve(self): pass
    async def exchange(self, vector, guess=None): return vector[None][:0]
    async def exchange_each(self, vectors): return []
    async def max_count(self, count): return count

async def main():
    bundle = decode(open("bundle", "rb").read())
    Alone.place = bundle.place
    driver = Driver(bundle.problem, Alone(), bundle.method)
    await driver.step(await driver.start())

asyncio.run(main())
print(*{"cvxpy", "clarabel", "daqp", "scipy", "pydantic"} & set(sys.modules))
"""


@pytest.mark.parametrize(
    ("name", "algorithm", "loaded"),
    [("logistic", "dapdb", ""), ("lasso", "admm", "daqp"), ("logistic", "admm", "clarabel scipy")],
)
def test_device_loads_only_the_solver_that_it_needs(name, algorithm, loaded):
    problem = saddlemesh.from_cvxpy(build(name)[0][:1])
    keys = {"topology": {"kind": "line", "nodes": 1}, "problem": problem, "algorithm": algorithm}
    Path("bundle").write_bytes(codec.dumps(open_scenario(keys).plan.devices[0]))
    printed = subprocess.check_output([sys.executable, "-c", ONE_DEVICE], text=True)
    assert sorted(printed.split()) == loaded.split()


def test_check_shows_who_holds_what():
    saddlemesh.Scenario(**mesh_of("relayed")).save("mesh.yaml")
    printed = command("check", "mesh.yaml").stdout
    assert "level[0] to level[2]: used by 0 and 3; relayed by 1 and 2" in printed
