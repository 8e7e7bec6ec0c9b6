"""CVXPY models give the answer of CVXPY's own solve of their sum."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse

import saddlemesh
from tests.cvxpy_cases import CASES, build, least, most, solve_sum
from tests.meshes import sim

ALGORITHMS = ["dapdb", "admm"]


def on_a_line(models, coupling=None, **keys):
    problem = saddlemesh.from_cvxpy(models, coupling=coupling)
    return {"topology": {"kind": "line", "nodes": len(models)}, "problem": problem, **keys}


def assert_close(found, expected):
    expected = expected.toarray() if sparse.issparse(expected) else np.asarray(expected)
    assert np.shape(found) == expected.shape
    assert np.abs(found - expected).max() <= 1e-3 * max(np.abs(expected).max(), 1e-3)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("name", CASES)
def test_model_agrees_with_cvxpy(name, algorithm):
    models, coupling = build(name)
    result = sim(on_a_line(models, coupling, algorithm=algorithm))
    assert all(variable.value is None for model in models for variable in model.variables())
    assert all(constraint.dual_value is None for constraint in coupling)

    optimum, variables = solve_sum(models, coupling)
    assert result.status == "converged"
    assert result.summary["objective"] == pytest.approx(optimum, rel=1e-4)
    assert result.summary["optimum"] == pytest.approx(optimum, rel=1e-6)
    for variable in variables:
        assert_close(result.value(variable), variable.value)
    for price, constraint in zip(result.prices, coupling, strict=True):
        assert_close(price, np.reshape(constraint.dual_value, constraint.shape))


def test_cubic_costs_in_megawatts_meet_at_one_marginal_cost():
    """CVXPY's own solve of these is several percent off, so the check is by the closed form."""
    cubic = np.array([2e-5, 6e-5, 9e-5])
    linear = np.array([12.0, 6.0, 9.0])

    def outputs_at(price):
        return np.sqrt(np.maximum(price - linear, 0) / (3 * cubic))

    price = optimize.brentq(lambda price: outputs_at(price).sum() - 900, 0, 100, xtol=1e-12)
    outputs = cp.Variable(3, nonneg=True)
    models = [least(cubic[i] * outputs[i] ** 3 + linear[i] * outputs[i]) for i in range(3)]
    result = sim(on_a_line(models, [cp.sum(outputs) >= 900], algorithm="admm"))
    optimum = cubic @ outputs_at(price) ** 3 + linear @ outputs_at(price)
    assert result.status == "converged"
    assert result.summary["optimum"] == pytest.approx(optimum, rel=1e-5)
    assert_close(result.value(outputs), outputs_at(price))
    assert_close(result.prices[0], price)


def test_models_go_to_the_devices_that_they_name_and_coupling_passes_through_others():
    x = cp.Variable()
    y = cp.Variable()
    models = {"c": least((y - 5) ** 2), "a": least((x - 3) ** 2), "b": least(0)}
    problem = saddlemesh.from_cvxpy(models, coupling=x + y <= 4)
    result = sim({"topology": nx.path_graph("abc"), "problem": problem})
    assert np.concatenate(result.private) == pytest.approx([1, 3], abs=1e-4)
    assert result.prices == [pytest.approx(4, abs=1e-4)]


def test_parameter_counts_with_its_value_at_the_time_of_compiling():
    x = cp.Variable()
    target = cp.Parameter(value=2.0)
    scenario = on_a_line([least((x - target) ** 2 + 1), least(x**2)])
    target.value = 50.0
    x.value = -7.0
    result = sim(scenario)
    assert result.value(x) == pytest.approx(1, abs=1e-4)
    assert result.summary["optimum"] == pytest.approx(3)
    assert x.value == -7.0


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_bounds_hold_exactly(algorithm):
    x = cp.Variable(2, nonneg=True)
    models = [least(cp.sum_squares(x - [-1, 9])), least(cp.sum(x), x[1] <= 0.3)]
    first, second = sim(on_a_line(models, algorithm=algorithm)).value(x)
    assert 0 <= first < 1e-5
    assert 0.3 - 1e-5 < second <= 0.3


def test_entry_is_held_only_by_the_models_that_use_it():
    x = cp.Variable(4, nonneg=True)
    models = [least(cp.sum_squares(x[i : i + 2] - i)) for i in range(3)]
    result = sim(on_a_line(models))
    assert result.held.tolist() == [[True, False], [True, True], [False, True]]
    assert result.value(x) == pytest.approx([0, 0.5, 1.5, 2], abs=1e-4)


def faulty_models(fault):
    x = cp.Variable(2)
    y = cp.Variable()
    return {
        "budget": ([least(cp.sum(x), x >= 1), least(y, y >= 1)], [cp.sum(x) + y <= 2]),
        "bounds": ([least(cp.sum(x), x >= 1, x <= 0), least(cp.sum_squares(x))], []),
        "cones": ([least(y, cp.exp(y) <= x[0], y >= 2), least(0, cp.norm(x) <= 3), least(0)], []),
        "constant": ([least(y**2, cp.Constant(1) <= 0), least(y**2)], []),
        "ray": ([most(x[0], x[1] >= x[0]), most(-(y**2))], [y <= x[1]]),
    }[fault]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("fault", ["budget", "bounds", "cones", "constant", "ray"])
def test_models_without_a_solution_get_that_verdict(fault, algorithm):
    scenario = on_a_line(*faulty_models(fault), algorithm=algorithm, record={"reference": False})
    result = sim(scenario)
    assert result.status == ("diverged" if fault == "ray" else "infeasible")
    assert ("unbounded" in result.summary["message"]) == (fault == "ray")
