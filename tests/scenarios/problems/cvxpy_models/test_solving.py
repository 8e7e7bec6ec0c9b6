"""CVXPY models give the answer of CVXPY's own solve of their sum."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from packaging.version import Version
from scipy import optimize, sparse

import saddlemesh
from saddlemesh.scenarios.problems.cvxpy_models import assembly
from tests.cvxpy_cases import CASES, build, least, most, on_a_line, solve_sum
from tests.meshes import sim

ALGORITHMS = ["dapdb", "admm"]


def assert_close(found, expected):
    expected = expected.toarray() if sparse.issparse(expected) else np.asarray(expected)
    assert np.shape(found) == expected.shape
    assert np.abs(found - expected).max() <= 1e-3 * max(np.abs(expected).max(), 1e-3)


@pytest.mark.slow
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


def queues(unit):
    """Three queues share their arrivals. The closed form gives each a spare rate of c·√μ."""
    rates = unit * np.array([12.0, 8.0, 30.0])
    x = cp.Variable(3, nonneg=True)
    models = [least(rate * cp.inv_pos(rate - x[i])) for i, rate in enumerate(rates)]
    spare = np.sqrt(rates) / np.sqrt(rates).sum() * 10 * unit
    return on_a_line(models, [cp.sum(x) == 40 * unit]), x, rates - spare, (rates / spare).sum()


def spare_capacities(unit):
    x = cp.Variable(3)
    weights = np.array([1, 2, 3])
    models = [most(a * cp.log(4 * a * unit - x[i])) for i, a in enumerate(weights)]
    optimum = weights @ np.log(3 * weights * unit)
    return on_a_line(models, [cp.sum(x) == 6 * unit]), x, weights * unit, optimum


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("unit", [1e-6, 1e8])
@pytest.mark.parametrize("example", [queues, spare_capacities])
def test_units_do_not_matter_inside_a_cone(example, unit, algorithm):
    scenario, x, solution, optimum = example(unit)
    result = sim(scenario, {"algorithm": algorithm})
    assert result.status == "converged"
    assert result.value(x) == pytest.approx(solution, rel=1e-3, abs=0)
    assert result.summary["objective"] == pytest.approx(optimum, rel=1e-5)
    assert result.summary["optimum"] == pytest.approx(optimum, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("example", [queues, spare_capacities])
def test_cone_that_is_far_out_of_balance_gives_no_false_verdict(example, algorithm, monkeypatch):
    monkeypatch.setattr(assembly, "with_balanced_cones", lambda program, semidefinite: program)
    scenario, x, solution, _ = example(1e8)
    changes = {"algorithm": algorithm, "stop.iterations": 500, "record.reference": False}
    result = sim(scenario, changes)
    assert result.status == "iteration_limit"
    assert np.abs(result.value(x) / solution - 1).max() > 1e-2


def test_squares_far_from_the_origin_keep_their_value():
    times = 1.7e9 + np.array([0.25, -0.5, 1.0])
    clock = cp.Variable()
    result = sim(on_a_line([least(cp.square(clock - own)) for own in times], algorithm="admm"))
    assert result.summary["objective"] == pytest.approx(3 * times.var(), rel=1e-5)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_optimum_of_zero_inside_a_cone_is_confirmed(algorithm):
    x = cp.Variable(2)
    models = [least(cp.sum_squares(x - 1), cp.sum_squares(x) <= 9) for _ in range(2)]
    result = sim(on_a_line(models, algorithm=algorithm), {"stop.iterations": 1000})
    assert result.status == "converged"
    assert result.value(x) == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.parametrize("constant", [0, 1e9])
def test_problem_that_is_unbounded_without_a_ray_gets_no_optimum(constant):
    x = cp.Variable()
    result = sim(on_a_line([most(cp.log(x) + constant), most(cp.log(x))]), {"stop.iterations": 300})
    assert result.status == "iteration_limit"
    assert result.summary["optimum"] is None


def test_reference_gives_no_optimum_that_is_lost_in_its_error():
    x = cp.Variable()
    result = sim(on_a_line([least((x - 1e9) ** 2 + 17), least(0, x >= 1)], algorithm="admm"))
    assert result.summary["objective"] == pytest.approx(17)
    assert result.summary["optimum"] is None


@pytest.mark.usefixtures("unrendered_figures")
@pytest.mark.parametrize("with_empty", [False, True])
def test_coupling_may_be_unlimited_or_empty(with_empty):
    if with_empty and Version(cp.__version__) < Version("1.9"):
        pytest.skip("this CVXPY cannot state an empty constraint")
    x = cp.Variable(2)
    y = cp.Variable(2)
    models = [least(cp.sum_squares(own - 3)) for own in (x, y)]
    empty = [x[:0] <= 1] if with_empty else []
    result = sim(on_a_line(models, [x + y <= np.array([2, np.inf]), *empty]), out="out")
    assert result.prices[0] == pytest.approx([4, 0], abs=1e-4)
    assert [price.size for price in result.prices[1:]] == [0] * len(empty)


def test_objective_may_be_a_partial_minimum():
    x = cp.Variable()
    y = cp.Variable()
    inner = partial_optimize(least((x - y) ** 2 + (y - 4) ** 2), opt_vars=[y])
    result = sim(on_a_line([least(inner), least(x**2 / 2)], algorithm="admm"))
    assert result.value(x) == pytest.approx(2, abs=1e-4)
    assert result.summary["optimum"] == pytest.approx(4, rel=1e-6)
    assert x.value is None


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
        "trade": ([least(x[0]), least(2 * y)], [x[0] + y == 1]),
        "ray": ([most(x[0], x[1] >= x[0]), most(-(y**2))], [y <= x[1]]),
    }[fault]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("fault", ["budget", "bounds", "cones", "constant", "ray", "trade"])
def test_models_without_a_solution_get_that_verdict(fault, algorithm):
    scenario = on_a_line(*faulty_models(fault), algorithm=algorithm, record={"reference": False})
    result = sim(scenario)
    is_unbounded = fault in ("ray", "trade")
    assert result.status == ("diverged" if is_unbounded else "infeasible")
    assert ("unbounded" in result.summary["message"]) == is_unbounded
