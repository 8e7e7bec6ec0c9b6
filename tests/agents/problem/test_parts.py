"""Prox terms, cones and costs against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import saddlemesh
from saddlemesh.agents.problem.cones.registry import CONES
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import custom, pull, refusal, sim

CENTER = np.array([1.0, -1, 0, 2])
TERMS = {
    "l1": ({"l1": [0.5, 1, 0, 2]}, lambda y: np.array([0.5, 1, 0, 2]) @ cp.abs(y)),
    "net": (
        {"elastic_net": {"l1": 0.4, "l2": 3}},
        lambda y: 0.4 * cp.norm1(y) + 1.5 * cp.sum_squares(y),
    ),
    "groups": (
        {"group_lasso": {"groups": [[0, 2], [1]], "weight": [1.5, 0.5]}},
        lambda y: 1.5 * cp.norm(y[[0, 2]]) + 0.5 * cp.abs(y[1]),
    ),
    "box": ({"box": [0.2, [1, 2, np.inf, 1]]}, lambda y: [y >= 0.2, y[[0, 1, 3]] <= [1, 2, 1]]),
    "ball": ({"ball": 1.5}, lambda y: [cp.norm(y) <= 1.5]),
    "shifted": (
        {"ball": {"radius": 1.5, "center": CENTER}},
        lambda y: [cp.norm(y - CENTER) <= 1.5],
    ),
    "simplex": ({"simplex": 2}, lambda y: [y >= 0, cp.sum(y) == 2]),
}
EXACT = [*TERMS, "l1 box", "net box", "l1 groups", "l1 ball", "l1 groups ball", "net groups ball"]
INEXACT = ["box ball", "l1 shifted", "groups box", "groups simplex", "box simplex"]


def device(names):
    """The keys of a device with all the prox terms in `names`."""
    keys = {}
    for name in names.split():
        keys |= TERMS[name][0]
    return keys


def nearest(point, y, penalty=0, rules=()):
    problem = cp.Problem(cp.Minimize(penalty + cp.sum_squares(y - point) / 2), list(rules))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return y.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("names", EXACT)
def test_prox_agrees_with_cvxpy(names):
    phi = open_scenario(custom(device(names), dimension=4)).plan.instance.problems[0].phi
    rng = np.random.default_rng(1)
    y = cp.Variable(4)
    parts = [TERMS[name][1](y) for name in names.split()]
    penalty = sum((part for part in parts if not isinstance(part, list)), cp.Constant(0))
    rules = [rule for part in parts if isinstance(part, list) for rule in part]
    for step in (0.1, 0.5, 1.0, 3.0):
        point = 3 * rng.standard_normal(4)
        expected = nearest(point, y, step * penalty, rules)
        np.testing.assert_allclose(phi.prox(point, step), expected, atol=5e-5)
        assert phi.value(expected) == pytest.approx(penalty.value)


@pytest.mark.parametrize("names", INEXACT)
def test_terms_without_an_exact_joint_prox_are_refused(names):
    with pytest.raises(saddlemesh.InputError, match="no exact joint prox"):
        saddlemesh.Scenario(**custom(device(names), dimension=4))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", CONES)
def test_dual_projection_agrees_with_cvxpy(name):
    rng = np.random.default_rng(2)
    y = cp.Variable(9)
    square = cp.reshape(y, (3, 3), order="C")
    rules = {
        "nonnegative": [y >= 0],
        "zero": [],
        "second_order": [cp.norm(y[1:]) <= y[0]],
        "semidefinite": [square >> 0, square == square.T],
    }
    for first in (-9, -1, 0, 1, 9):
        point = np.r_[first, rng.standard_normal(8)]
        expected = nearest(point, y, rules=rules[name])
        np.testing.assert_allclose(CONES[name].project_dual(point), expected, atol=5e-5)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("kind", ["least_squares", "logistic", "huber"])
def test_loss_is_minimised_where_cvxpy_says(kind, form):
    A = np.random.default_rng(3).standard_normal((12, 2))
    b = np.array([1.0, -1, 1] * 4)
    halves = [
        {"cost": {"kind": kind, "A": form(A[s::2]), "b": b[s::2], "weight": 2}} for s in (0, 1)
    ]
    x = cp.Variable(2)
    losses = {
        "least_squares": cp.sum_squares(A @ x - b),
        "logistic": 2 * cp.sum(cp.logistic(-cp.multiply(b, A @ x))),
        "huber": cp.sum(cp.huber(A @ x - b)),
    }
    optimum = cp.Problem(cp.Minimize(losses[kind])).solve(cp.CLARABEL)
    result = sim(custom(*halves))
    np.testing.assert_allclose(result.solution, x.value, atol=1e-4)
    assert result.summary["objective"] == pytest.approx(optimum)
    assert result.summary["optimum"] == pytest.approx(optimum)


@pytest.mark.parametrize("names", EXACT)
def test_mesh_and_central_solve_agree_on_every_term(names):
    devices = {"cost": pull(3, -2, 1, 4), **device(names)}, {"cost": pull(1, 1, 1, 1)}
    assert sim(custom(*devices, dimension=4)).summary["error"] < 1e-5


def test_sparse_data_stays_sparse_on_the_device():
    n = 50_000
    cost = {"kind": "quadratic", "Q": sparse.eye_array(n), "q": 1}
    scenario = custom({"cost": cost}, {"cost": cost}, dimension=n)
    assert sparse.issparse(open_scenario(scenario).plan.devices[0].problem.cost.Q)
    np.testing.assert_allclose(sim(scenario).solution, -1, atol=1e-4)


def test_sparse_matrix_that_is_not_convex_is_refused():
    cost = {"kind": "quadratic", "Q": sparse.csr_array([[1.0, 2], [2, 1]])}
    assert "not convex" in refusal(custom({"cost": cost}))
