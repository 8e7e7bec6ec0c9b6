"""Under a cap on memory, input runs or is refused at once. The caps here are real."""

import json
import re
import resource
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import saddlemesh
from saddlemesh.orchestrator import footprint
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.memory import Cap
from tests.meshes import command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")

RING = {"kind": "ring", "nodes": 4}
MODELS = """
import cvxpy as cp
import numpy as np
import saddlemesh

def each(cost, constraints=lambda i: []):
    models = [cp.Problem(cp.Minimize(cost(i)), constraints(i)) for i in range(4)]
    return saddlemesh.from_cvxpy(models)

def long(n):
    x = cp.Variable(n)
    return each(lambda i: cp.sum_squares(x - i))

def huber(n):
    x = cp.Variable(n)
    return each(lambda i: cp.sum(cp.huber(x - i)))

def product(n):
    X = cp.Variable((n, n))
    return each(lambda i: cp.sum(X), lambda i: [np.ones((n, n)) @ X >= i])

def semidefinite(n):
    X = cp.Variable((n, n), symmetric=True)
    return each(lambda i: cp.trace(X), lambda i: [X >> i * np.eye(n)])

def banded(n):
    x = cp.Variable(n)
    return each(lambda i: cp.sum(x), lambda i: [cp.diag(x) >> np.eye(n, k=1) + np.eye(n, k=-1)])

def private_cone(n):
    x = cp.Variable()
    return each(lambda i: x, lambda i: [cp.norm(cp.Variable(n) - 1) <= x])
"""
HOARDER = """
from typing import NamedTuple
import numpy as np

class State(NamedTuple):
    x: np.ndarray

class Hoarder:
    def __init__(self, problem, network):
        self.problem = problem
        self.network = network
        self.kept = []

    async def start(self):
        return State(self.problem.start)

    async def step(self, state):
        self.kept.append({hoard})
        await self.network.exchange(state.x)
        return state
"""


@pytest.fixture(autouse=True)
def _write_models():
    Path("large.py").write_text(MODELS)


def models(name, n, **keys):
    problem = {"kind": "cvxpy", "build": f"large.py:{name}", "args": {"n": n}}
    return {"topology": RING, "problem": problem, "stop": {"iterations": 3}, **keys}


def quadratics(dimension, devices=4, **keys):
    cost = {"kind": "quadratic", "Q": 1, "q": 2}
    problem = {"kind": "custom", "dimension": dimension, "devices": [{"cost": cost}] * devices}
    topology = RING | {"nodes": devices}
    return {"topology": topology, "problem": problem, "stop": {"iterations": 2}, **keys}


def capped(limit_mb, scenario, mode="sim", kind=resource.RLIMIT_AS):
    """The finished command. Without a mode it is `check`."""
    Path("s.yaml").write_text(json.dumps(scenario))
    arguments = ("run", "s.yaml", "--mode", mode, "--out", "out") if mode else ("check", "s.yaml")
    return command(*arguments, preexec_fn=lambda: resource.setrlimit(kind, (limit_mb * 10**6,) * 2))


def refusal(*arguments, **options):
    done = capped(*arguments, **options)
    assert done.returncode == 2, done.stderr
    assert not Path("out").exists()
    (line,) = done.stderr.splitlines()
    return line


def summary():
    return json.loads(Path("out/summary.json").read_text())


def refusal_with(free_mb, scenario, monkeypatch, mode="sim"):
    """The message under a container's cap, or "" if the run is accepted."""
    plan = open_scenario(scenario).plan
    monkeypatch.setattr(footprint, "caps", lambda: [Cap("the container's", free_mb * 10**6, 0)])
    monkeypatch.setattr(footprint, "freed_bytes", int)
    try:
        footprint.check_run(plan, mode)
    except InputError as error:
        return str(error)
    return ""


@pytest.mark.slow
def test_many_links_are_refused_with_the_need_the_limit_the_key_and_a_fix():
    scenario = {
        "topology": {"kind": "complete", "nodes": 900},
        "problem": {"kind": "qp", "dimension": 4},
        "flood": {"protocol": "speculative"},
        "stop": {"iterations": 2},
    }
    assert re.fullmatch(
        r"error: s.yaml:1: topology: a run in sim mode would take \d,\d{3} MB, .* over the limit "
        r"of 2,000 MB on this process's memory \(ulimit -v\). .*; use fewer devices or links",
        refusal(2000, scenario),
    )


def test_long_diagonal_needs_no_factorisation():
    done = capped(1000, quadratics(2_000_000, devices=2, algorithm={"metric": "none"}), mode=None)
    assert "is valid" in done.stdout, done.stderr
    assert "warning: problem: a run in sim mode would take" in done.stdout


def test_model_over_the_limit_on_variables_is_refused_by_that_limit():
    message = refusal(3000, models("long", 11_000_000), "zmq")
    assert "device 0: 11,000,000 variables are over the limit of 10,000,000" in message


@pytest.mark.parametrize(("name", "n"), [("long", 10**6), ("huber", 250_000), ("product", 200)])
def test_models_too_large_to_compile_are_refused_before_they_are(name, n, monkeypatch):
    monkeypatch.setattr("saddlemesh.scenarios.memory.caps", lambda: [Cap("ulimit -v", 3e9, 0)])
    with pytest.raises(InputError, match=r"problem.build: compiling .* would take .* 3,000 MB"):
        saddlemesh.Scenario(**models(name, n))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sim", "zmq"])
def test_large_cone_is_refused_under_admm_with_what_dapdb_needs(mode):
    message = refusal(3000, models("semidefinite", 150, algorithm="admm"), mode)
    assert re.search(
        r" algorithm: .* 3,000 MB .* algorithm: dapdb, which needs only \d+ MB", message
    )


@pytest.mark.slow
def test_large_cone_runs_under_dapdb_without_the_central_solve():
    done = capped(1000, models("semidefinite", 150, record={"reference": True}))
    assert summary()["status"] == "iteration_limit", done.stderr
    assert re.search(r"the central solve would take .* over the limit of 1,000 MB", done.stdout)


def test_central_solve_is_left_out_if_loading_cvxpy_leaves_too_little_for_the_run():
    done = capped(560, quadratics(2, record={"reference": True}))
    assert summary()["status"] in ("converged", "iteration_limit"), done.stderr
    assert "the central solve and the run would take" in summary()["no_optimum_because"]
    assert Path("out/report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "fitting"), [("sim", 60_000), ("zmq", 70_000)])
def test_size_near_the_cap_runs_and_twice_that_is_refused(mode, fitting):
    keys = {"flood": {"protocol": "speculative"}}
    assert "(ulimit -v)" in refusal(1000, quadratics(2 * fitting, **keys), mode)
    done = capped(1000, quadratics(fitting, **keys), mode)
    assert summary()["status"] == "iteration_limit", done.stderr
    assert Path("out/report.html").exists()


def test_cap_on_data_is_named():
    assert "(ulimit -d)" in refusal(1000, quadratics(500_000), kind=resource.RLIMIT_DATA)


@pytest.mark.slow
@pytest.mark.parametrize("hoard", ["[[] for _ in range(2000)]", "np.empty(30_000_000)"])
def test_run_that_outgrows_the_cap_ends_with_its_results(hoard):
    Path("hoarder.py").write_text(HOARDER.format(hoard=hoard))
    stop = {"iterations": 10**6, "tolerance": 0}
    done = capped(600, quadratics(2, algorithm={"class": "hoarder:Hoarder"}, stop=stop))
    assert done.returncode == 1
    assert summary()["status"] == "device_failed", done.stderr
    assert "ran out of memory under the limit of 600 MB" in summary()["message"]
    assert "variables. failed" not in Path("out/report.html").read_text("utf-8")


def test_processes_of_zmq_mode_share_a_containers_cap(monkeypatch):
    message = refusal_with(1000, quadratics(2, devices=100), monkeypatch, "zmq")
    assert "(the container's). Most is for the devices and links; use --mode sim" in message


def test_sparse_semidefinite_cone_counts_by_its_cliques(monkeypatch):
    assert refusal_with(500, models("banded", 100, algorithm="admm"), monkeypatch) == ""
    assert refusal_with(500, models("semidefinite", 100, algorithm="admm"), monkeypatch)


@pytest.mark.slow
def test_local_solve_counts_the_fill_of_its_factor(monkeypatch):
    stop = {"iterations": 3}  # too few for a check

    def scenario(columns):
        n = len(columns)
        A = sparse.csr_array((np.ones(columns.size), columns.ravel(), 4 * np.arange(n + 1)))
        device = {"constraints": [{"kind": "linear", "A": A, "b": 1}]}
        problem = {"kind": "custom", "dimension": A.shape[1], "devices": [device, {}, {}, {}]}
        return {"topology": RING, "problem": problem, "algorithm": "admm", "stop": stop}

    band = np.arange(40_000)[:, None] + np.arange(4)
    scattered = np.random.default_rng(0).integers(40_000, size=band.shape)
    assert refusal_with(500, scenario(band), monkeypatch) == ""
    assert "Most is for the local solves" in refusal_with(500, scenario(scattered), monkeypatch)


def test_cone_of_many_private_variables_gets_no_dense_fit():
    result = saddlemesh.run(models("private_cone", 9000, record={"reference": False}), mode="sim")
    assert (result.status, result.summary["iterations"]) == ("iteration_limit", 3)
