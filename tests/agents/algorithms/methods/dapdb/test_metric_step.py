"""The step in a metric, its fixed form, and the balance of semidefinite blocks."""

import shutil
from itertools import product

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import saddlemesh
from benchmarks.verdict_problems import faulty_problem, in_other_units
from saddlemesh.agents.algorithms.methods.dapdb.metric import MetricDapdb
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import ROOT, custom, digest, pull, refusal, sim, small, sweep

metrics = pytest.mark.parametrize("metric", ["matrix", "diagonal"])


@pytest.fixture
def restarts(monkeypatch):
    """Each device's states just before its restarts."""
    states = {}
    restart = MetricDapdb.restart

    async def recording(self, state):
        states.setdefault(self.net.place.id, []).append(state)
        return await restart(self, state)

    monkeypatch.setattr(MetricDapdb, "restart", recording)
    return states


def discs(center=0.0, **keys):
    """Three devices pull x to (4, 3) from the centre of their discs. The least has radius 1."""
    devices = [
        {
            "cost": pull(center + 4 * k, center + 3 * k),
            "constraints": [{"kind": "ellipsoid", "A": 2, "center": [center] * 2, "bound": k + 1}],
        }
        for k in range(3)
    ]
    return custom(*devices, record={"reference": False, "every": 100}, **keys)


@pytest.mark.parametrize("tau", [1.0, 0.6])
def test_with_affine_rows_the_iterates_are_those_of_condat_and_vu(restarts, tau):
    rng = np.random.default_rng(0)
    Q = rng.uniform(1, 5, (2, 2))
    q = rng.normal(0, 5, (2, 2))
    A = rng.normal(size=(2, 2))
    devices = [
        {
            "cost": {"kind": "quadratic", "Q": Q[i], "q": q[i]},
            "constraints": [{"kind": "linear", "A": A[i], "b": -1}],
        }
        for i in range(2)
    ]
    algorithm = {"backtracking": False, "tau": tau}
    sim(custom(*devices, algorithm=algorithm, stop={"tolerance": 0, "iterations": 33}))
    first, second = (restarts[i][0] for i in range(2))

    # The rows of K are the two constraints and then the link. Only their weights are the run's.
    (M,) = first.period.metric.M
    sigma = [state.period.metric.sigma[0] for state in (first, second)]
    K = np.block([[A[0], 0, 0], [0, 0, A[1]], [np.eye(2), -np.eye(2)]])
    weights = np.diag([*sigma, 0, 0])
    weights[2:, 2:] = M
    P = np.diag(Q.ravel()) + K[:2].T * sigma @ K[:2] + np.kron(np.eye(2), 2 * M)
    x = np.zeros(4)
    y = y_before = np.zeros(4)
    for _ in range(first.iterations):
        x = x - tau * np.linalg.solve(P, Q.ravel() * x + q.ravel() + K.T @ (2 * y - y_before))
        y_before = y
        y = np.maximum(y + tau * weights @ (K @ x + [1, 1, 0, 0]), [0, 0, -np.inf, -np.inf])
    assert y[:2].any()
    np.testing.assert_allclose(np.r_[first.x, second.x], x, rtol=1e-10)


@metrics
def test_curved_constraints_cut_the_step_and_are_solved(metric):
    result = sim(discs(algorithm={"metric": metric}))
    assert result.status == "converged"
    assert result.summary["backtracking_iterations"] > 0
    assert result.summary["iterations"] < 400
    np.testing.assert_allclose(result.solution, [0.8, 0.6], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("center", "metric"),
    sweep(
        list(product([0.0, 1e6], ["matrix", "diagonal"])),
        usual=[(0.0, "diagonal"), (1e6, "matrix")],
    ),
)
def test_round_off_does_not_cut_the_step_of_a_solved_run(restarts, center, metric):
    stop = {"tolerance": 0, "iterations": 20_000}
    result = sim(discs(center, algorithm={"metric": metric}, stop=stop))
    np.testing.assert_allclose(result.x - center, [[0.8, 0.6]] * 3, atol=1e-6)
    assert min(state.tau for state in restarts[0] if state.iterations > 1000) > 0.5


def test_conflict_is_found_while_x_follows_a_ray():
    natural, expected = faulty_problem(13)
    scenario, _ = in_other_units(natural, 13)
    assert sim(scenario, {"record.reference": False}).status == expected == "infeasible"


def test_constants_of_the_papers_test_change_nothing():
    ignored = {"delta": 0.5, "c_alpha": 0.9, "c_beta": 0, "c_varsigma": 0.9}
    given = small(algorithm=ignored | {"test": "inner_product"})
    assert digest(sim(given)) == digest(sim(small()))


@pytest.mark.parametrize(("keys", "rho"), [({}, 0.8), ({"metric": "none"}, 0.9)])
def test_default_cut_depends_on_the_metric(keys, rho):
    default = digest(sim(small(algorithm=keys)))
    assert digest(sim(small(algorithm=keys | {"rho": rho}))) == default
    assert digest(sim(small(algorithm=keys | {"rho": 0.5}))) != default


@metrics
def test_fixed_step_stays_and_neither_it_nor_a_restart_uses_the_radio(restarts, metric):
    def radio_packets(iterations):
        algorithm = {"metric": metric, "backtracking": False, "tau": 0.1}
        stop = {"tolerance": 0, "iterations": iterations}
        result = sim(discs(algorithm=algorithm, stop=stop), {"flood.protocol": "broadcast"})
        assert (result.status, result.summary["backtracking_iterations"]) == ("iteration_limit", 0)
        return result.summary["channels"]["flood"]["sent"]

    assert radio_packets(400) == radio_packets(1)
    assert {state.tau for state in restarts[0]} == {0.1}


@pytest.mark.slow
def test_short_fixed_step_still_converges():
    assert sim(discs(algorithm={"backtracking": False, "tau": 0.2})).status == "converged"


@metrics
@pytest.mark.parametrize("tau", [1, 50, 1e30])
def test_fixed_step_that_is_too_long_ends_as_diverged(metric, tau):
    algorithm = {"metric": metric, "backtracking": False, "tau": tau}
    assert sim(discs(algorithm=algorithm)).status == "diverged"


def test_papers_steps_without_backtracking_are_dapd():
    fixed = small(algorithm={"steps": "paper", "backtracking": False, "kappa": 20})
    assert digest(sim(fixed)) == digest(sim(small(algorithm={"name": "dapd", "kappa": 20})))


@pytest.mark.parametrize(
    ("algorithm", "fix"),
    [
        ({"backtracking": False, "metric": "none"}, "add steps: paper"),
        ({"backtracking": True, "name": "dapd"}, "use dapdb"),
        ({"backtracking": False, "name": "admm"}, "no use for this"),
    ],
)
def test_backtracking_key_is_refused_where_it_cannot_work(algorithm, fix):
    message = refusal(small(algorithm=algorithm))
    assert "algorithm.backtracking" in message
    assert fix in message


@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_semidefinite_model_with_entries_of_different_sizes_is_solved(algorithm):
    """Each device bounds the squared distance to its point by a Schur complement."""
    points = np.array([[100.0, 900.0], [700.0, 200.0], [400.0, 400.0]])
    x = cp.Variable(2)
    models = []
    for point in points:
        t = cp.Variable((1, 1))
        d = cp.reshape(x - point, (2, 1), order="C")
        block = cp.bmat([[np.eye(2), d], [d.T, t]])
        models.append(cp.Problem(cp.Minimize(t[0, 0]), [block >> 0]))
    scenario = saddlemesh.Scenario(topology=nx.path_graph(3), problem=saddlemesh.from_cvxpy(models))
    keys = {"algorithm.name": algorithm, "stop.iterations": 600, "record.reference": False}
    result = sim(scenario, keys)
    assert result.status == "converged"
    np.testing.assert_allclose(result.value(x), points.mean(axis=0), rtol=1e-3)


@pytest.mark.parametrize("algorithm", [{"steps": "paper"}, {"metric": "none"}])
def test_scalar_steps_get_a_semidefinite_block_as_it_is_stated(algorithm):
    x = cp.Variable((1, 1))
    block = cp.bmat([[np.full((1, 1), 1e6), x], [x, np.ones((1, 1))]])
    models = [cp.Problem(cp.Minimize(cp.sum_squares(x - k)), [block >> 0]) for k in (1, 2)]
    keys = {"topology": nx.path_graph(2), "problem": saddlemesh.from_cvxpy(models)}
    problem = open_scenario(keys | {"algorithm": algorithm}).plan.devices[0].problem
    assert problem.g(np.zeros(1)).tolist() == [-1e6, 0, 0, -1]


@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_restarts_balance_a_custom_semidefinite_block(algorithm):
    """D·[[1, x₀], [x₀, x₁]]·D ⪰ 0 says that x₁ ≥ x₀², for any diagonal D."""
    D = np.diag([1.0, 300.0])
    F = D @ np.array([[[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]]) @ D
    devices = {"cost": pull(3, 0)}, {"constraints": [{"kind": "semidefinite", "F": F}]}
    result = sim(custom(*devices, algorithm=algorithm, stop={"iterations": 1000}))
    assert result.status == "converged"
    np.testing.assert_allclose(result.solution, [1, 1], atol=1e-4)


def test_users_semidefinite_class_is_solved_beside_a_balanced_block():
    shutil.copy(ROOT / "tests" / "own_parts.py", "parts.py")
    F = np.array([[[9, 0], [0, 9e3]], [[-1, 0], [0, 0]], [[0, 0], [0, -1e3]]])
    constraints = [{"class": "parts:DiagonalAbove"}, {"kind": "semidefinite", "F": F}]
    result = sim(custom({"cost": pull(20, 0)}, {"constraints": constraints}))
    assert result.status == "converged"
    np.testing.assert_allclose(result.solution, [9, 2], atol=1e-4)
