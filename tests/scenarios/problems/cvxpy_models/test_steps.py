"""Keys follow the horizon through every variable and row, however the model is written."""

import cvxpy as cp
import numpy as np
import pytest

from saddlemesh.agents.problem.arrays import dense
from saddlemesh.agents.problem.placement.keys import STEPS, later_positions
from saddlemesh.scenarios.problems.cvxpy_models.steps import keys_by_shape
from tests.cvxpy_cases import least
from tests.period_cases import needs_recent_cvxpy, planner_of

T = 9
A = np.array([[1.0, 0.1], [-0.2, 0.9]])
B = np.array([[0.0], [0.5]])


def battery(u):
    level = cp.Parameter(value=1.0) + cp.cumsum(u)
    return least(cp.sum(cp.abs(u)) + cp.sum_squares(level - 2), level + u >= 0, level - 2 * u <= 4)


def ramps(u):
    steps = cp.diff(cp.hstack([cp.Parameter(1, value=[0.0]), u]))
    return least(cp.sum(cp.huber(u)), steps <= 1, steps >= -2, u <= 5, u >= -5)


def dynamics_in_vectors(u):
    x = cp.Variable((2, T + 1))
    rules = [x[:, 1:] == A @ x[:, :-1] + B @ u[None], x[:, 0] == cp.Parameter(2, value=np.ones(2))]
    return least(cp.sum(cp.abs(x - 1)), *rules, cp.norm(x, axis=0) <= 7)


def dynamics_in_a_loop(u):
    x = cp.Variable((T + 1, 2))
    cost = 0
    rules = [x[0] == cp.Parameter(2, value=np.ones(2))]
    for t in range(T):
        cost += cp.sum_squares(x[t + 1] - 1) + cp.norm(x[t]) + cp.exp(u[t]) + cp.abs(u[t])
        rules += [x[t + 1] == A @ x[t] + B[:, 0] * u[t], cp.sum(x[t]) <= 3, x[t, 0] + u[t] <= 4]
    return least(cost, *rules)


def semidefinite_in_a_loop(u):
    v = cp.Variable(T)
    return least(cp.sum(v), *(cp.bmat([[v[t], u[t]], [u[t], 2]]) >> 0 for t in range(T)))


def condensed(u):
    v = cp.Variable(T)
    response = np.tril(0.5 ** np.subtract.outer(np.arange(T), np.arange(T)))
    return least(cp.sum_squares(v), response @ u <= v, response @ u >= -2 * v)


def series_lengths(keys):
    return sorted(np.unique(keys // STEPS, return_counts=True)[1].tolist())


@pytest.mark.parametrize("form", ["vector", "loop"])
@pytest.mark.parametrize(
    "model",
    [battery, ramps, dynamics_in_vectors, dynamics_in_a_loop, semidefinite_in_a_loop, condensed],
)
def test_shift_leaves_a_model_that_is_the_same_at_each_step_as_it_is(model, form):
    u = [cp.Variable(T), cp.Variable(T)]
    coupling = [u[0] + 2 * u[1] <= 1]
    if form == "loop":
        coupling = [own for t in range(T) for own in (u[0][t] <= u[1][t], u[0][t] + u[1][t] <= 1)]
    for own in planner_of(list(map(model, u)), coupling, horizon=T).current().problems:
        for keys in (own.variable_keys, own.row_keys):
            assert min(series_lengths(keys)) >= T - 1
        columns = later_positions(own.variable_keys, 1)
        rows = later_positions(own.row_keys, 1)
        moves = columns != np.arange(columns.size)
        row_moves = rows != np.arange(rows.size)
        J = np.vstack([dense(g.A) for g in own.problem.constraints])
        assert J[rows][:, columns][row_moves][:, moves] == pytest.approx(J[row_moves][:, moves])


def test_what_spans_the_horizon_stays_and_the_rows_of_one_long_cone_move():
    u = cp.Variable(T)
    model = least(cp.max(u), cp.sum(u) == 1, cp.norm(u - 1) <= 4)
    own, _ = planner_of([model, least(0)], horizon=T).current().problems
    assert series_lengths(own.variable_keys) == [1, 1, T]
    assert series_lengths(own.row_keys) == [1, 1, T, T]


def test_coupling_rows_without_variables_along_the_horizon_go_by_their_shape():
    sizes = [cp.Variable(), cp.Variable()]
    models = [least(cp.square(own)) for own in sizes]
    coupling = [sizes[0] * np.arange(1, T + 1) + sizes[1] >= 1]
    first, second = planner_of(models, coupling, horizon=T).current().problems
    assert first.row_keys.tolist() == second.row_keys.tolist() == list(range(T))
    assert np.array_equal(first.variable_keys[:T], second.variable_keys[:T])
    assert series_lengths(first.variable_keys) == [1, T]


@needs_recent_cvxpy
def test_row_keeps_its_key_while_others_come_and_go():
    u = cp.Variable(T)
    v = cp.Variable(T)
    caps = cp.Parameter(T, value=10.0 + np.arange(T))
    gains = cp.Parameter(T, value=np.ones(T))
    model = least(cp.sum_squares(u - v), u + cp.multiply(gains, v) <= caps)
    planner = planner_of([model, least(0)], horizon=T)

    def keys_by_cap():
        own = planner.current().problems[0]
        return dict(zip(own.problem.constraints[0].b, own.row_keys, strict=True))

    expected = keys_by_cap()
    caps.value[2] = np.inf
    gains.value[4] = 0.0  # the row becomes a bound
    del expected[12], expected[14]
    assert keys_by_cap() == expected


@pytest.mark.parametrize(
    ("shape", "axis"), [((4, 2), 0), ((2, 5), 1), ((4, 5), 0), ((4, 4), 1), ((3, 5), 1), ((3,), 0)]
)
def test_steps_run_along_the_axis_that_fits_the_horizon_best(shape, axis):
    numbers = np.arange(np.prod(shape)).reshape(shape)
    keys = keys_by_shape([numbers], numbers.size, horizon=4)[numbers]
    assert np.array_equal(keys % STEPS, np.indices(shape)[axis])
    assert series_lengths(keys) == [shape[axis]] * (numbers.size // shape[axis])
