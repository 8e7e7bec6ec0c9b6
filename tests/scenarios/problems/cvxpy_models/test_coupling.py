"""Coupling constraints give the answer of CVXPY's own solve, or are refused by name."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import saddlemesh
from saddlemesh.scenarios.problems.cvxpy_models import canonical, compiler
from tests.cvxpy_cases import least, on_a_line, solve_sum
from tests.meshes import refusal, sim

ALGORITHMS = ["dapdb", "admm"]


def as_matrix(e):
    return cp.reshape(e, (2, 2), order="F")


def flat(e):
    return cp.reshape(e, (e.size,), order="C")


# Each takes a vector of four, and random numbers, to a vector of four.
ATOMS = {
    "cumsum": lambda e, rng: cp.cumsum(e),
    "cumsum by axis": lambda e, rng: flat(cp.cumsum(as_matrix(e), axis=int(rng.integers(2)))),
    "diff": lambda e, rng: cp.hstack([cp.diff(e), e[:1]]),
    "second diff": lambda e, rng: cp.hstack([cp.diff(e, 2), e[2:]]),
    "reshape": lambda e, rng: flat(as_matrix(e)),
    "transpose": lambda e, rng: flat(as_matrix(e).T @ rng.normal(size=(2, 2))),
    "kron": lambda e, rng: flat(cp.kron(rng.normal(size=(1, 2)), as_matrix(e)))[2:6],
    "convolve": lambda e, rng: flat(cp.convolve(rng.normal(size=2), e))[1:],
    "trace": lambda e, rng: e + cp.trace(as_matrix(e)),
    "diag": lambda e, rng: cp.hstack([cp.diag(as_matrix(e)), cp.sum(cp.diag(e), axis=0)[1:3]]),
    "slices": lambda e, rng: e[::-1] + cp.hstack([e[1::2], e[:2]]) / 2,
    "indices": lambda e, rng: e[rng.permutation(4)],
    "broadcast": lambda e, rng: flat(as_matrix(e) + cp.reshape(e[:2], (1, 2), order="F")),
    "parameter": lambda e, rng: cp.multiply(cp.Parameter(4, value=rng.uniform(1, 2, 4)), e),
    "offset": lambda e, rng: e - cp.Parameter(value=rng.normal()),
}


def coupled_through(names, sense, seed):
    """Two models, and a constraint through these atoms that is tight at the variables' values."""
    rng = np.random.default_rng(seed)
    x = cp.Variable(4)
    y = cp.Variable(4, nonneg=bool(seed % 2))
    models = [least(cp.sum_squares(own - rng.normal(size=4)) + 1) for own in (x, y)]
    expression = x + 2 * y
    for name in names:
        expression = ATOMS[name](expression, rng)
    x.value = rng.normal(size=4)
    y.value = rng.uniform(size=4)
    limit = expression.value
    constraint = {"<=": expression <= limit, ">=": expression >= limit, "==": expression == limit}
    return models, [constraint[sense]], x, y


def atoms(most):
    return st.lists(st.sampled_from(list(ATOMS)), min_size=1, max_size=most)


SENSES = st.sampled_from(["<=", ">=", "=="])


@pytest.mark.slow
@settings(max_examples=40)
@given(atoms(most=2), SENSES, st.integers(0, 1000))
def test_affine_atoms_agree_with_cvxpys_solve(names, sense, seed):
    models, coupling, x, _ = coupled_through(names, sense, seed)
    result = sim(on_a_line(models, coupling, algorithm="admm", record={"reference": False}))
    optimum, _ = solve_sum(models, coupling)
    assert result.status == "converged"
    assert result.summary["objective"] == pytest.approx(optimum, rel=1e-4)
    assert result.value(x) == pytest.approx(x.value, abs=2e-3)


@pytest.mark.slow
@settings(max_examples=60)
@given(atoms(most=5), SENSES, st.integers(0, 1000))
def test_rows_of_nested_atoms_agree_with_cvxpys_values(names, sense, seed):
    """These may be too ill-conditioned to solve quickly."""
    models, (constraint,), x, y = coupled_through(names, sense, seed)
    (rows,) = saddlemesh.from_cvxpy(models, [constraint])["compiled"].coupling
    x.value, y.value = np.random.default_rng(seed + 1).uniform(size=(2, 4))
    excess = rows.A @ np.r_[x.value, y.value] - rows.b
    assert excess == pytest.approx(constraint.expr.value, abs=1e-9)


def capped(fixed_cost=0):
    x = cp.Variable(3, name="x")
    y = cp.Variable(3, name="y")
    models = [least(cp.sum_squares(own - 2) + fixed_cost) for own in (x, y)]
    return models, [cp.cumsum(x + y) <= np.array([2, 4, 6])]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_cumulative_cap_and_demand_hold(algorithm):
    models, coupling = capped(fixed_cost=5000)
    result = sim(on_a_line(models, coupling, algorithm=algorithm))
    assert result.status == "converged"
    assert result.value("x") == pytest.approx([1, 1, 1], abs=1e-3)

    x = cp.Variable(3)
    y = cp.Variable(3)
    models = [least(cp.sum_squares(own)) for own in (x, y)]
    result = sim(on_a_line(models, [cp.cumsum(x + y) >= [2, 4, 6]], algorithm=algorithm))
    assert result.status == "converged"
    assert result.value(x) == pytest.approx([1, 1, 1], abs=1e-3)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_row_that_the_compiler_drops_makes_the_run_inaccurate(algorithm, monkeypatch):
    compile_coupling = compiler.compile_coupling

    def without_last_row(*arguments):
        coupling = compile_coupling(*arguments)
        return coupling._replace(A=coupling.A * np.array([[1], [1], [0]]))

    monkeypatch.setattr(compiler, "compile_coupling", without_last_row)
    models, coupling = capped(fixed_cost=5000)  # it hides the miss from the reference
    result = sim(on_a_line(models, coupling, algorithm=algorithm))
    assert result.status == "inaccurate"
    assert "coupling constraint 0" in result.summary["message"]
    assert "is violated by 2" in result.summary["message"]
    assert all(variable.value is None for variable in coupling[0].variables())


def test_constraint_or_cost_that_the_compiler_changes_makes_the_run_inaccurate(monkeypatch):
    x = cp.Variable(2, name="x")
    models = {0: least(cp.sum_squares(x - 2), cp.sum(x) <= 1), 1: least(cp.norm1(x))}
    scenario = on_a_line(models, algorithm="admm", record={"reference": False})
    compiled = scenario["problem"]["compiled"]
    first, second = compiled.devices
    doubled = second._replace(program=second.program._replace(c=2 * second.program.c))
    summary = sim(
        scenario, {"problem.compiled": replace(compiled, devices=(first, doubled))}
    ).summary
    assert summary["status"] == "inaccurate"
    assert "own costs add up to 5.5, and not to 6.5" in summary["message"]

    def without_rows(traced, *_):
        return traced._replace(program=traced.program._replace(constraints=()))

    monkeypatch.setattr(canonical, "without_residuals", without_rows)
    summary = sim(
        on_a_line([least(cp.sum(cp.square(x)), cp.sum(x) >= 1)], algorithm="admm")
    ).summary
    assert summary["status"] == "inaccurate"
    assert "a constraint of the model of device 0" in summary["message"]


def test_later_changes_to_arrays_and_parameters_do_not_fail_the_check():
    x = cp.Variable(2)
    cap = np.array([1.0, 1.0])
    floor = cp.Parameter(value=0.5)
    twice = cp.CallbackParam(lambda: 2 * floor.value)
    scenario = on_a_line([least(cp.sum_squares(x - 3), x >= twice - floor), least(0)], [x <= cap])
    cap[:] = 0
    floor.value = 9
    result = sim(scenario)
    assert result.status == "converged"
    assert result.value(x) == pytest.approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_model_that_was_solved_before_compiles_and_keeps_its_values(algorithm):
    x = cp.Variable(4)
    y = cp.Variable(4)
    risk = cp.cvar(x, 0.5) + cp.sum_largest(x, 2)
    models = [least(cp.sum_squares(x - np.arange(4)) + risk), least(cp.sum_squares(y - 1))]
    coupling = [cp.sum(x + y) <= 4]
    solve_sum(models, coupling)
    central = x.value.copy()
    result = sim(on_a_line(models, coupling, algorithm=algorithm))
    assert result.status == "converged"
    assert result.value(x) == pytest.approx(central, abs=1e-3)
    assert (x.value == central).all()


@pytest.mark.parametrize("empty", [True, np.True_, np.zeros(2) <= 1])
def test_limit_that_python_has_found_true_keeps_its_place_among_the_prices(empty):
    x = cp.Variable()
    y = cp.Variable()
    models = [least(cp.square(own - 2)) for own in (x, y)]
    result = sim(on_a_line(models, [empty, x + y <= 2], algorithm="admm"))
    assert result.value(x) == pytest.approx(1, abs=1e-4)
    assert result.prices[0] == pytest.approx(np.zeros(np.shape(empty)), abs=1e-6)
    assert result.prices[1] == pytest.approx(2, abs=1e-4)
    assert sim(on_a_line(models, [False], algorithm="admm")).status == "infeasible"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("unit", [1, 1e10 / 3])
def test_row_without_variables_holds_up_to_rounding(algorithm, unit):
    x = cp.Variable()
    y = cp.Variable()
    loads = cp.sum(cp.Parameter(2, value=[0.1 * unit, 0.2 * unit]))
    cap = np.nextafter(loads.value, 0)
    models = [least(cp.square(x - 2), loads <= cap, loads == cap), least(cp.square(y - 2))]
    result = sim(on_a_line(models, [x + y <= 2, loads + 0 * x <= cap], algorithm=algorithm))
    assert result.status == "converged"
    assert result.value(x) == pytest.approx(1, abs=1e-4)
    violated = on_a_line([least(x**2, loads <= (1 - 1e-9) * cap), least(y**2)], algorithm=algorithm)
    assert sim(violated).status == "infeasible"


def test_violation_is_that_of_the_whole_row():
    x = [cp.Variable() for _ in range(8)]
    scenario = on_a_line([least(cp.square(own - 3)) for own in x], [sum(x) <= 8], algorithm="admm")
    saddlemesh.Scenario(**scenario).save("compiled.yaml")
    for source in (scenario, "compiled.yaml"):
        result = sim(source, {"stop.iterations": 1})
        overload = sum(result.value(own) for own in x) - 8
        assert overload > 10
        assert result.summary["violation"] == pytest.approx(overload)
        assert result.metrics["mean_violation"][-1] == pytest.approx(overload)


def test_run_that_is_cut_short_reports_the_users_own_objective_and_violation():
    x = cp.Variable(2)
    models = [least(cp.norm(x - [3, 4]), cp.sum_squares(x) <= 0.01), least(5 * cp.norm1(x - 2))]
    result = sim(on_a_line(models), {"stop.iterations": 3})
    point = result.value(x)
    objective = np.linalg.norm(point - [3, 4]) + 5 * np.abs(point - 2).sum()
    assert result.summary["objective"] == pytest.approx(objective)
    assert result.summary["violation"] == pytest.approx(max(point @ point - 0.01, 0))


LOADS = [1, 1, 1, 9]
GENERATORS = [cp.Variable(name=f"g{i}") for i in range(4)]


def homes(coupling, models=None, **keys):
    return {
        "topology": {"kind": "complete", "nodes": 4},
        "problem": saddlemesh.from_cvxpy(models or [least(g**2) for g in GENERATORS], coupling),
        "algorithm": "admm",
        "neighbor": {"delay": "40ms"},
        "recovery": {"on_loss": "continue"},
        "faults": [{"at": "100ms", "crash": 3}],
        **keys,
    }


@pytest.mark.parametrize(
    "constraint",
    [
        sum(g - load for g, load in zip(GENERATORS, LOADS, strict=True)) == 0,
        sum(g - load for g, load in zip(GENERATORS, [1, 1, 1, -3], strict=True)) == 0,
        cp.sum(cp.hstack([*GENERATORS, -9])) >= 0,
        sum(GENERATORS[:2]) == GENERATORS[3] + cp.Parameter(value=9),
    ],
)
def test_constant_among_the_variables_is_refused_if_devices_may_leave(constraint):
    assert "give a list with one constraint for each device" in refusal(homes([constraint]))
    assert sim(homes([constraint], recovery={}, faults=[])).status == "converged"


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_devices_constant_leaves_with_it_and_that_of_the_mesh_stays(algorithm):
    parts = [g == load for g, load in zip(GENERATORS, LOADS, strict=True)]
    for coupling, output in ((parts, 1), (sum(GENERATORS) == 12, 4)):
        result = sim(homes([coupling], algorithm=algorithm))
        assert (result.status, result.summary["members"]) == ("converged", [0, 1, 2])
        assert result.value("g0") == pytest.approx(output, abs=1e-4)
        assert result.summary["optimum"] == pytest.approx(3 * output**2)
        assert result.prices[0] == pytest.approx(-2 * output, abs=1e-3)


def test_parts_may_go_by_name_and_need_no_variable():
    a, b = GENERATORS[:2]
    models = {3: least(0), 2: least(0), 1: least(b**2), 0: least(2 * a**2)}
    parts = {0: a >= 0, 1: b >= 0, 2: cp.Constant(0) >= 3, 3: cp.Constant(0) >= 9}
    assert sim(homes([parts], models, faults=[])).value(a) == pytest.approx(4, abs=1e-4)
    assert sim(homes([parts], models)).value(a) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([GENERATORS[0] <= 1], "is a list of 1 for 4 devices"),
        ([GENERATORS[0] <= 1, True, None, None], "for device 1 is True, since Python"),
        ([GENERATORS[0] <= 1, GENERATORS[1] == 1, None, None], "cannot be added to"),
        ([sum(GENERATORS) <= 1] * 4, "has a variable that its device does not use"),
        ([GENERATORS[0] <= np.inf, None, None, None], "has an infinite limit"),
        ({"4": GENERATORS[0] <= 1}, "there is no model 4"),
    ],
)
def test_bad_parts_are_named(parts, words):
    with pytest.raises(saddlemesh.InputError, match=f"coupling constraint 0.*{words}"):
        homes([parts])


def test_part_with_a_shared_variable_is_refused_if_devices_may_leave():
    level = cp.Variable()
    scenario = homes([[level <= 1, None, None, None]], [least((level - 3) ** 2)] * 4)
    assert "has a variable that another device uses" in refusal(scenario)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_infeasible_run_names_its_conflict_and_has_no_values(algorithm):
    a, b, c, d = GENERATORS
    models = [least(a**2, a <= 1), least(b**2, b <= 5), least(c**2, c >= 1), least(d**2, d <= 9)]
    coupling = [a + c >= 3, a + b + d >= 12]
    result = sim(homes(coupling, models, algorithm=algorithm))
    assert result.status == "infeasible"
    assert result.summary["message"].startswith(
        "No point meets coupling constraint 1 together with the constraints and bounds of devices "
        "0 and 1. That is after the eviction of device 3"
    )
    assert np.isnan([result.values["g0"], *result.prices]).all()
    with pytest.raises(saddlemesh.InputError, match=r"has no solution\. No point meets"):
        result.value(a)
