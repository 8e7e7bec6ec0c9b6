"""A new algorithm, cone or protocol takes its own file, its section, and its registry entry.

Each test makes just those changes in a copy of the source, and runs that copy.
"""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.meshes import COMMAND, LAYERS, ROOT, custom, digest, pull, sim, small

pytestmark = pytest.mark.slow

ALGORITHM = """
from typing import NamedTuple

from saddlemesh.agents.algorithms.base import ScalarAlgorithm
from saddlemesh.transport.records import record


@record("diffusion.state")
class DiffusionState(NamedTuple):
    x: object
    adapted: object


class New(ScalarAlgorithm):
    name = "diffusion"
    keys = ("tau",)
    prox_terms = "none"

    def __init__(self, problem, net, tau):
        super().__init__(problem, net)
        self.tau = tau

    async def start(self, warm):
        return DiffusionState(self.problem.start, self.problem.start)

    async def step(self, state):
        adapted = state.x - self.tau * self.problem.cost.gradient(state.x)
        corrected = adapted + state.x - state.adapted
        received = await self.net.exchange(corrected)
        return DiffusionState(corrected + 0.25 * (received - corrected).sum(axis=0), adapted)
"""
METRIC_ALGORITHM = """
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.base import MetricAlgorithm
from saddlemesh.agents.algorithms.link_exchange import LinkExchange
from saddlemesh.agents.algorithms.links import link_weights
from saddlemesh.agents.algorithms.splitting import Splitting
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.algorithms.warm_start import WarmStart, known_or
from saddlemesh.transport.records import record


@record("linearized.state")
class LinearizedState(NamedTuple):
    x: object
    gradient: object
    neighbor_x: object
    lambdas: object
    M: object
    curvature: object
    iterations: int = 0
    moves: tuple = ()  # of each link's midpoint and multiplier, since the last restart


class New(MetricAlgorithm):
    ''''Linearised ADMM: one Newton step on the augmented Lagrangian in each iteration.'''

    name = "linearized"
    prox_terms = "none"

    def __init__(self, problem, net, metric):
        super().__init__(problem, net)
        self.links = LinkExchange(problem, net, matrix=metric == "matrix")

    async def start(self, scales, warm):
        x = known_or(warm.x, self.problem.start) if warm else self.problem.start
        curvature = Splitting(self.problem, matrix=True).link_curvature(x, scales)
        M, lambdas, neighbor_x = await self.links.first_weights(x, curvature, scales, 1.0, warm)
        gradient = self.problem.cost.gradient(x)
        return LinearizedState(x, gradient, neighbor_x, lambdas, M, curvature.leading(x.size))

    async def step(self, old):
        weights = link_weights(old.M)
        pull = old.lambdas.sum(axis=0) + weights.sum_of_products(old.x - old.neighbor_x) / 2
        x = old.x - np.linalg.solve(old.curvature + old.M.sum(axis=0), old.gradient + pull)
        neighbor_x = await self.net.exchange(x)
        move = np.stack((x + neighbor_x - old.x - old.neighbor_x, x - neighbor_x), axis=1) / 2
        lambdas = old.lambdas + weights.products(move[:, 1])
        new = old._replace(x=x, gradient=self.problem.cost.gradient(x), neighbor_x=neighbor_x)
        iterations = old.iterations + 1
        return new._replace(lambdas=lambdas, iterations=iterations, moves=(*old.moves, move))

    def is_restart_due(self, state):
        return len(state.moves) == 16

    async def restart(self, state):
        owned = self.links.owned_links(state.M)
        scatter = sum(owned.scatter(move[self.links.owned]) for move in state.moves)
        owned_M = owned.next_weights(scatter, midpoint_weight=1.0)
        M, lambdas = await self.links.next_weights(state.lambdas, owned_M)
        return state._replace(M=M, lambdas=lambdas, moves=())

    def estimate(self, state, scales):
        return Estimate(state.x, np.zeros(0), 0 * state.x)

    def warm_start(self, state):
        return WarmStart(state.x, lambdas=state.lambdas, M=state.M)
"""
CONE = """
from dataclasses import dataclass

import numpy as np

from saddlemesh.agents.problem.cones.base import Cone
from saddlemesh.transport.records import record


@record("cone.nonpositive")
@dataclass(frozen=True)
class New(Cone):
    name = "nonpositive"
    separable = False

    def project_dual(self, theta):
        return np.minimum(theta, 0.0)

    def interior_point(self, size):
        return -np.ones(size)

    def excess(self, g):
        return float(-g.min())

    def cvxpy_constraint(self, cp, slack):
        return slack <= 0
"""
CONE_SECTION = '''
class AtLeast(MatrixAndVector):
    """Ax ≥ b."""

    kind: Literal["at_least"]

    def build(self, n):
        from saddlemesh.agents.problem.cones.new import New

        return constraints.AffineConstraint(*self.checked_arrays(n), New())


AnyConstraint = Annotated[AtLeast | '''
PROTOCOL = """
from saddlemesh.transport.consensus.neighbor import NeighborConsensus


class New(NeighborConsensus):
    name = "twice"

    async def max(self, values):
        return await super().max(await super().max(values))
"""


@pytest.fixture(autouse=True)
def _copy_of_the_source():
    ignored = shutil.ignore_patterns("*.pyc.*")  # bytecode that another test is still writing
    for folder in (*LAYERS, "saddlemesh"):
        shutil.copytree(ROOT / folder, f"source/{folder}", symlinks=True, ignore=ignored)


def edit(file, old, new):
    path = Path("source", file)
    text = path.read_text("utf-8")
    assert text.count(old) == 1
    path.write_text(text.replace(old, new), "utf-8")


def register(folder, source, entry):
    """Writes `new.py`, and puts `entry` into the folder's registry."""
    Path("source", folder, "new.py").write_text(source, "utf-8")
    registry = f"{folder}/registry.py"
    edit(registry, '"""\n\n', f'"""\nfrom saddlemesh.{folder.replace("/", ".")} import new\n')
    edit(registry, "...] = (\n", f"...] = (\n    {entry},\n")


def register_method(source):
    """One file, and one line in the registry."""
    Path("source/agents/algorithms/methods/new.py").write_text(source, "utf-8")
    edit("agents/algorithms/registry.py", "...] = (\n", '...] = (\n    "new:New",\n')


def run_copy(scenario):
    Path("mesh.yaml").write_text(json.dumps(scenario, default=np.ndarray.tolist))
    return subprocess.run(
        [*COMMAND, "run", "mesh.yaml", "--mode", "sim", "--out", "out"],
        env={**os.environ, "PYTHONPATH": str(Path("source").resolve())},
        capture_output=True,
        text=True,
    )


def summary_of(scenario):
    done = run_copy(scenario)
    assert done.returncode == 0, done.stderr
    return json.loads(Path("out/summary.json").read_text())


def test_new_algorithm_runs_recovers_and_is_refused_what_it_does_not_declare():
    register_method(ALGORITHM)
    devices = [{"cost": pull(1, 0)}, {"cost": pull(3, 2)}]
    scenario = custom(*devices, algorithm={"name": "diffusion", "tau": 0.5})
    summary = summary_of({**scenario, "faults": [{"at_iteration": 10, "crash": 0, "for": "1s"}]})
    assert (summary["status"], summary["restarts"]) == ("converged", 1)
    assert summary["error"] < 1e-5
    devices[1]["l1"] = 1
    assert "which diffusion cannot handle" in run_copy(scenario).stderr


def test_new_algorithm_in_a_metric_solves_in_any_units_and_goes_on_after_an_eviction():
    register_method(METRIC_ALGORITHM)
    Q = np.array([1e-6, 1e4])
    targets = np.array([[1e3, 0.01], [3e3, 0.05], [8e3, 0.2]])
    devices = [{"cost": {"kind": "quadratic", "Q": Q, "q": -Q * target}} for target in targets]
    scenario = custom(*devices, algorithm="linearized", neighbor={"delay": "1ms"})
    churn = {"recovery": {"on_loss": "continue"}, "faults": [{"at_iteration": 30, "crash": 2}]}
    summary = summary_of(scenario | churn)
    assert (summary["status"], summary["metric"]) == ("converged", "matrix")
    assert summary["members"] == [0, 1]
    assert summary["solution"] == pytest.approx(targets[:2].mean(axis=0), rel=1e-5)


def test_new_algorithm_in_a_metric_proves_a_problem_unbounded():
    register_method(METRIC_ALGORITHM)
    falling = {"cost": {"kind": "quadratic", "Q": [0, 1], "q": [-1, 0]}}
    scenario = custom(falling, falling, algorithm="linearized", record={"reference": False})
    assert "The problem is unbounded" in run_copy(scenario).stderr


def test_new_cone_is_solved_by_the_devices_and_by_the_reference():
    register("agents/problem/cones", CONE, "new.New()")
    edit("scenarios/problems/custom/parts.py", "\nAnyConstraint = Annotated[", CONE_SECTION)
    at_least_3 = {"kind": "at_least", "A": [[1, 0]], "b": [3]}
    summary = summary_of(custom({"cost": pull(1, 0), "constraints": [at_least_3]}, {}))
    assert summary["status"] == "converged"
    assert summary["optimum"] == pytest.approx(3**2 / 2 - 3)
    assert summary["objective"] == pytest.approx(summary["optimum"], rel=1e-4)


def test_new_protocol_gives_the_same_iterates():
    register("transport/consensus", PROTOCOL, "new.New")
    summary = summary_of(small(iterations=20, flood={"protocol": "twice"}))
    assert summary["protocol"] == "twice"
    assert summary["iterates_sha256"] == digest(sim(small(iterations=20)))
