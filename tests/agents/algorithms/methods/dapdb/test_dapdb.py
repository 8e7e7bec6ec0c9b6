"""The algorithm against fixed trajectories, a matrix form, and the paper's theorems."""

import json

import numpy as np
import pytest

import saddlemesh
from saddlemesh.agents.algorithms.methods.dapdb.listing import Dapdb
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import CASES, custom, digest, pull, refusal, sim, small

PAPER = {"steps": "paper", "tau": 0.5, "zeta": 2.0}


def expected(name):
    return json.loads((CASES / f"{name}.expected.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sim", "zmq"])
@pytest.mark.parametrize("name", ["trajectory-dapdb", "trajectory-dapdb0"])
def test_trajectory_matches_the_case(name, mode):
    result = saddlemesh.run(CASES / f"{name}.yaml", mode=mode, overrides={"record.every": 1})
    np.testing.assert_allclose(result.x, expected(name)["x"], rtol=0, atol=1e-9)
    backtracked = np.flatnonzero(np.diff(result.metrics["backtracking_iterations"]))
    assert backtracked.tolist() == expected(name)["backtracking_iterations"]


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.glob("[cs]*.yaml")))
def test_case_is_solved_with_no_step_given(name):
    result = sim(CASES / f"{name}.yaml", {"flood.protocol": "speculative"})
    assert result.status == "converged"
    assert np.abs(result.x - expected(name)["solution"]).max() < 1e-4
    assert result.summary["optimum"] == pytest.approx(expected(name)["optimum"], rel=1e-6)


def edge_multiplier_form(plan, iterations, tau, zeta, search=True, c=0.1, rho=0.9):
    """The last x and the ergodic average, from the iteration with one multiplier per edge.

    The test is written out with f's values.
    """
    problems = plan.instance.problems
    edges = plan.layout.edges
    Q = np.array([p.cost.Q for p in problems])
    A = np.array([p.constraints[0].A for p in problems])
    centers = np.array([p.constraints[0].center for p in problems])
    incidence = np.zeros((len(edges), len(problems)))
    for row, ends in enumerate(edges):
        incidence[row, list(ends)] = 1, -1

    def jacobian(X):
        return np.einsum("ijk,ik->ij", A, X - centers)

    def f(X):
        return np.einsum("ij,ijk,ik->i", X, Q, X) / 2

    def squares(M):
        return np.sum(M**2, axis=1)

    def move(step, eta):
        Y = X - step * (G + R + eta * (R - R_before))
        Y = np.clip(np.sign(Y) * np.maximum(np.abs(Y) - step / len(problems), 0), -10, 10)
        g = np.sum(jacobian(Y) * (Y - centers), axis=1) / 2 - 1
        return Y, np.clip(theta + zeta * step * g, 0, problems[0].dual_bound)

    def passes(step, eta):
        Y, new_theta = move(step, eta)
        E = 2 * (f(Y) - f(X) - np.sum(G * (Y - X), axis=1))
        E += 2 * step / c * squares(jacobian(Y)) * (new_theta - theta) ** 2
        E += step / c * squares(jacobian(Y) - jacobian(X)) * theta**2
        primal_term = (1 - 4 * c) / step * squares(Y - X)
        dual_term = (1 - c) / (zeta * step) * (new_theta - theta) ** 2
        return primal_term + dual_term >= E

    X = np.array([p.start for p in problems])
    X_before = X
    theta = np.zeros(len(X))
    lambdas = np.zeros((len(edges), X.shape[1]))
    step = tau
    R = np.zeros(X.shape)
    R_before = R
    iterates = []
    weights = []
    for _ in range(iterations):
        G = np.einsum("ijk,ik->ij", Q, X)
        eta = 1.0
        passed = passes(step, eta)
        while search and not passed.all():
            eta /= rho
            passed |= passes(step / eta, eta)
        step /= eta
        iterates.append(X)
        weights.append(weights[-1] / eta if weights else 1.0)  # the paper's tₖ
        gamma = 1 / (2 * len(edges)) / tau / (2 / c + eta / c)
        lambdas = lambdas + gamma * incidence @ (X + eta * (X - X_before))
        X_before = X
        X, theta = move(step, eta)
        R_before = R
        R = jacobian(X) * theta[:, None] + incidence.T @ lambdas
    return X, np.average(iterates, axis=0, weights=weights)


@pytest.mark.parametrize(("name", "tau"), [("dapdb", 0.5), ("dapd", 0.01)])
def test_devices_follow_the_matrix_form(name, tau):
    scenario = small(iterations=150, algorithm={**PAPER, "name": name, "tau": tau})
    scenario["topology"] = {"kind": "small_world", "nodes": 6, "edges": 9}
    x, average = edge_multiplier_form(open_scenario(scenario).plan, 150, tau, 2.0, name == "dapdb")
    result = sim(scenario)
    np.testing.assert_allclose(result.x, x, rtol=0, atol=1e-9)
    np.testing.assert_allclose(result.average, average, rtol=0, atol=1e-9)


def test_ergodic_average_decays_as_one_over_k():
    limit = {"kind": "linear", "A": [[1, 1]], "b": [1]}
    devices = {"cost": pull(3, 0), "constraints": [limit]}, {"cost": pull(0, 3, weight=2)}
    optimum = np.array([0.0, 1.0])  # (1, 2) projected on x + y ≤ 1
    errors = []
    for K in (250, 1000, 4000):
        stop = {"tolerance": 0, "iterations": K}
        result = sim(custom(*devices, algorithm=PAPER, stop=stop))
        errors.append(K * np.abs(result.average - optimum).max())
    assert errors[0] > 0.1
    assert max(errors) < 1.2 * errors[0]


def test_backtracking_iterations_stay_within_the_bound():
    scenario = custom(*({"cost": pull(1, -2, weight=L)} for L in (10, 300, 5000)))
    result = sim(scenario, {"algorithm": PAPER, "stop": {"tolerance": 0, "iterations": 1500}})
    safe = (1 - 0.1 - 0.1 - 0.1) / (2 * 5000)  # τ̂ of the steepest device
    assert 0 < result.summary["backtracking_iterations"] <= 1 + np.log(0.5 / safe) / -np.log(0.9)
    assert result.metrics["tau_min"][-1] >= 0.9 * safe


@pytest.mark.slow
@pytest.mark.parametrize("test", ["difference", "inner_product"])
@pytest.mark.parametrize("metric", ["auto", "none"])
def test_step_does_not_collapse_at_the_optimum(test, metric):
    rows = np.random.default_rng(0).standard_normal((2, 8, 2))
    devices = [
        {"cost": {"kind": "logistic", "A": A, "b": [1, -1] * 4, "weight": 1e3}} for A in rows
    ]
    algorithm = {"test": test, "metric": metric}
    scenario = custom(*devices, algorithm=algorithm, stop={"tolerance": 0, "iterations": 4000})
    result = sim(scenario)
    assert result.summary["iterations"] == 4000
    metrics = result.metrics
    assert metrics["consensus_error"][-1] < 1e-12
    assert metrics["tau_min"][-1] > 1e-6


@pytest.mark.parametrize("mode", ["sim", "zmq"])
@pytest.mark.parametrize("nodes", [1, 2])
def test_one_and_two_devices_converge(nodes, mode):
    scenario = small(nodes, stop={}, record={})
    summary = saddlemesh.run(scenario, mode=mode).summary
    assert summary["status"] == "converged"
    assert summary["error"] < 1e-5


def test_private_variables_stay_off_the_wire():
    def bytes_per_packet(private):
        device = {"private": private, "cost": pull(*range(2 + private))}
        result = sim(custom(device, {"cost": pull(2, 3)}))
        np.testing.assert_allclose(result.private[0], range(2, 2 + private), atol=1e-3)
        np.testing.assert_allclose(result.solution, [1, 2], atol=1e-3)
        channel = result.summary["channels"]["neighbor"]
        return channel["bytes"] / channel["sent"]

    assert bytes_per_packet(50) == pytest.approx(bytes_per_packet(0), abs=4)


def disc(*center):
    return {"kind": "ellipsoid", "A": 2, "center": list(center), "bound": 1}


def two_discs(offset, bound, metric, overrides=()):
    devices = [{"cost": pull(0, 9), "constraints": [disc(x, 0)]} for x in (-offset, offset)]
    keys = {"problem.dual_bound": bound, "problem.start": [5, 5], "algorithm.metric": metric}
    return sim(custom(*devices), keys | dict(overrides))


def test_phase_one_finds_a_bound_that_is_large_enough(monkeypatch):
    bounds = []
    start = Dapdb.start

    def recording_start(self, tau, zeta, gamma_scale, bound):
        bounds.append(bound)
        return start(self, tau, zeta, gamma_scale, bound)

    monkeypatch.setattr(Dapdb, "start", recording_start)
    result = two_discs(0.6, "auto", "none")
    assert result.status == "converged"
    np.testing.assert_allclose(result.solution, [0, 0.8], atol=1e-4)

    # At the solution, each cost has the slope 0.8 − 9 along x₂, and each constraint 2·0.8.
    multiplier = (9 - 0.8) / (2 * 0.8)
    main_bounds = bounds[2:]  # the first two are those of Phase I itself
    assert len(main_bounds) >= 2
    assert all(multiplier < bound < np.inf for bound in main_bounds)
    # The Slater point is the origin, where g = −0.64 and ‖∇f‖ = 9. A disc lies within 1.6 of it.
    slater_bound = 2 * 9 * 1.6 / 0.64
    assert main_bounds[-1] == pytest.approx(2 * slater_bound, rel=1e-3)

    without_bound = two_discs(0.6, None, "none")
    assert digest(result) == digest(without_bound)
    assert result.summary["iterations"] > without_bound.summary["iterations"]


@pytest.mark.slow
@pytest.mark.parametrize("bound", ["auto", None, 50])
@pytest.mark.parametrize("metric", ["auto", "none"])
def test_infeasible_problem_says_so(bound, metric):
    assert two_discs(2, bound, metric).status == "infeasible"


@pytest.mark.parametrize("metric", ["auto", "none"])
def test_disjoint_boxes_are_infeasible(metric):
    devices = [{"cost": pull(0, 0), "box": box} for box in ([0, 1], [2, 3])]
    assert sim(custom(*devices), {"algorithm.metric": metric}).status == "infeasible"


@pytest.mark.parametrize("metric", ["auto", "none"])
def test_bound_that_is_too_small_says_so(metric):
    result = two_discs(0.6, 0.5, metric)
    assert result.status == "bound_too_small"
    assert "dual_bound" in result.summary["message"]


@pytest.mark.parametrize("bound", ["auto", None])
def test_thresholds_alone_find_a_problem_infeasible(bound):
    assert two_discs(2, bound, "none", {"stop.confirm": False}).status == "infeasible"


def test_bound_that_is_too_small_for_the_papers_steps_says_so():
    assert two_discs(0.6, 0.5, "none", {"algorithm": PAPER}).status == "bound_too_small"


def test_unbounded_problem_and_overlong_step_diverge():
    linear = {"cost": {"kind": "quadratic", "q": [1, 0]}}
    unbounded = sim(custom(linear, linear))
    assert unbounded.status == "diverged"
    assert "The problem is unbounded" in unbounded.summary["message"]
    steep = {"cost": pull(1, 1, weight=100)}
    overflowed = sim(custom(steep, steep, algorithm={"name": "dapd", "tau": 1}))
    assert overflowed.status == "diverged"
    assert "stopped being finite" in overflowed.summary["message"]


def test_constants_that_no_step_can_pass_are_refused():
    assert "keep it below 1" in refusal(small(algorithm={"metric": "none", "c_alpha": 0.9}))
