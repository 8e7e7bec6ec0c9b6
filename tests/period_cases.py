"""CVXPY models with parameters, and the values that these take in turn."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from packaging.version import Version
from scipy import sparse

import saddlemesh
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.periods import PeriodPlanner
from tests.cvxpy_cases import least, most

INF = np.inf
CASES = {}

needs_recent_cvxpy = pytest.mark.skipif(
    Version(cp.__version__) < Version("1.10"),
    reason="older versions refuse some parameters: infinite, sparse, in bounds or in an indicator",
)


class ChangingModels(NamedTuple):
    models: list
    coupling: list
    changes: list  # for each later period, pairs of a parameter and its value


def periodic_plan(models, coupling=None, horizon=None, **keys):
    problem = saddlemesh.from_cvxpy(models, coupling, horizon)
    scenario = {"topology": {"kind": "line", "nodes": len(models)}, "problem": problem, **keys}
    return open_scenario(scenario).for_periods().plan


def planner_of(models, coupling=None, horizon=None, **keys):
    return PeriodPlanner(periodic_plan(models, coupling, horizon, **keys))


def case(function):
    CASES[function.__name__] = function
    return function


@case
def weights_of_a_shared_variable():
    x = cp.Variable(3)
    price = cp.Parameter(3, value=np.zeros(3))
    weight = cp.Parameter(nonneg=True, value=0.0)
    target = cp.Parameter(3, value=np.zeros(3))
    models = [
        least(cp.sum_squares(x - target)),
        least(0),
        least(price @ x + weight * cp.sum_squares(x - 3)),
    ]
    changes = [
        [(price, [1, 0, -2])],
        [(weight, 2), (target, [1, 2, 3])],
        [(price, [0, 0, 0]), (weight, 0)],
    ]
    return ChangingModels(models, [], changes)


@case
def switch_in_a_coupling_row():
    x = [cp.Variable(2) for _ in range(3)]
    on = cp.Parameter(boolean=True, value=1)
    limit = cp.Parameter(2, value=np.ones(2))
    models = [least(cp.sum_squares(own - 2 - k)) for k, own in enumerate(x)]
    coupling = [on * x[0] + x[1] + (1 - on) * x[2] <= limit]
    changes = [[(on, 0)], [(limit, [INF, -1])], [(limit, [0, INF]), (on, 1)]]
    return ChangingModels(models, coupling, changes)


@case
def shared_entry_in_a_coupling_row():
    z = cp.Variable()
    y = cp.Variable()
    gain = cp.Parameter(value=0.0)
    models = [least(cp.square(z - 2)), least(cp.square(z - 4)), least(cp.square(y - 5))]
    return ChangingModels(models, [gain * z + y <= 1], [[(gain, 2)], [(gain, 0)]])


@case
def parts_with_own_constants():
    x = cp.Variable(2)
    y = cp.Variable(2)
    demand = cp.Parameter(2, value=np.zeros(2))
    gain = cp.Parameter(2, value=np.array([0.0, 1.0]))
    models = [least(cp.sum_squares(x)), least(cp.sum_squares(y - 1)), least(0)]
    parts = [cp.cumsum(x) == 0, cp.multiply(gain, y) == 0, cp.Constant(np.zeros(2)) == demand]
    changes = [[(demand, [3, 0])], [(gain, [2, 0]), (demand, [0, 5])]]
    return ChangingModels(models, [parts], changes)


@case
def limit_that_is_a_function_of_parameters():
    x = cp.Variable()
    y = cp.Variable()
    stock = cp.Parameter(value=9.0)
    cap = cp.Parameter(value=3.0)
    models = [least(cp.square(x - 3)), least(cp.square(y - 3))]
    coupling = [x + y <= cp.minimum(cp.sqrt(stock - 5), cap)]
    return ChangingModels(models, coupling, [[(stock, 30)], [(cap, -1)]])


@case
def bounds_that_take_turns():
    x = cp.Variable(2)
    first = cp.Parameter(2, value=np.array([1.0, INF]))
    second = cp.Parameter(2, value=np.array([2.0, INF]))
    models = [
        least(cp.sum_squares(x - 9), x <= first),
        least(0, x <= second, x <= 8),
        least(0, x[0] <= 5),
    ]
    changes = [[(second, [0, 3])], [(first, [INF, 1]), (second, [INF, INF])]]
    return ChangingModels(models, [], changes)


@case
def bound_that_changes_sides():
    x = cp.Variable()
    slope = cp.Parameter(value=0.0)
    floor = cp.Parameter(value=-9.0)
    models = [least(cp.square(x - 3)), least(0, slope * x <= -floor / 9, x >= floor, x <= 7)]
    changes = [[(slope, 2)], [(slope, -1), (floor, 4)], [(floor, 8)], [(floor, -9)]]
    return ChangingModels(models, [], changes)


@case
def bounds_of_a_variable():
    top = cp.Parameter(2, value=np.ones(2))
    x = cp.Variable(2, bounds=[0, top])
    models = [most(x[0]), most(2 * x[1])]
    return ChangingModels(models, [], [[(top, [3, 0])], [(top, [-1, 2])], [(top, [1, 2])]])


@case
def matrices():
    rng = np.random.default_rng(1)
    x = cp.Variable(3)
    data = cp.Parameter((4, 3), value=np.zeros((4, 3)))
    rows = cp.Parameter((2, 3), value=np.zeros((2, 3)))
    models = [least(cp.sum_squares(x - 2)), least(cp.sum_squares(data @ x - 1), rows @ x <= 1)]
    changes = [
        [(data, rng.normal(size=(4, 3))), (rows, rng.random((2, 3)))],
        [(data, np.eye(4, 3)), (rows, [[0, 2, 0], [0, 0, 0]])],
    ]
    return ChangingModels(models, [], changes)


@case
def structured_matrices():
    x = cp.Variable(2)
    symmetric = cp.Parameter((2, 2), symmetric=True, value=np.zeros((2, 2)))
    definite = cp.Parameter((2, 2), PSD=True, value=np.zeros((2, 2)))
    diagonal = cp.Parameter((2, 2), diag=True, value=np.zeros((2, 2)))
    pattern = ([0, 1], [1, 0])
    thin = cp.Parameter((2, 2), sparsity=pattern)
    thin.value_sparse = sparse.coo_array((np.zeros(2), pattern), shape=(2, 2))
    models = [
        least(cp.sum_squares(x - 2)),
        least(cp.sum_squares(definite @ x), symmetric @ x <= 1),
        least(cp.norm1(diagonal @ x), thin @ x <= 1),
    ]
    changes = [
        [(symmetric, [[0, 1], [1, 2]]), (definite, [[0.2, 0.1], [0.1, 0.3]])],
        [(symmetric, np.zeros((2, 2))), (diagonal, np.diag([0.0, 1.0]))],
        [(thin, [[0, 3], [4, 0]])],
    ]
    return ChangingModels(models, [], changes)


@case
def tracking_in_a_quadratic_form():
    x = cp.Variable(2)
    target = cp.Parameter(2, value=np.zeros(2))
    weights = np.array([[2.0, 1.0], [1.0, 3.0]])
    models = [least(cp.sum_squares(x - 2)), most(-3 * cp.quad_form(x - target, weights))]
    return ChangingModels(models, [], [[(target, [1, 5])], [(target, [0, -1])]])


@case
def cones():
    x = cp.Variable(2)
    X = cp.Variable((2, 2), symmetric=True)
    center = cp.Parameter(2, value=np.zeros(2))
    radius = cp.Parameter(value=1.0)
    rate = cp.Parameter(2, value=np.zeros(2))
    floor = cp.Parameter((2, 2), symmetric=True, value=np.zeros((2, 2)))
    models = [
        least(-cp.sum(x), cp.norm(x - center) <= radius, cp.sum_squares(x) <= 9 * radius),
        least(cp.sum(cp.exp(cp.multiply(rate, x)))),
        least(cp.trace(X), X >> floor, X[0, 1] == x[0] / 4),
    ]
    changes = [[(center, [2, 1]), (rate, [1, 0])], [(floor, [[1, 2], [2, 0]]), (radius, 3)]]
    return ChangingModels(models, [], changes)


@case
def callback():
    x = cp.Variable()
    price = cp.Parameter(value=1.0)
    hours = cp.Parameter(value=0.0)
    bill = cp.CallbackParam(lambda: price.value * hours.value)
    models = [least(cp.square(x)), least(bill * x)]
    return ChangingModels(models, [], [[(hours, 3)], [(price, -2)]])
