"""Varied CVXPY models. Each function returns the models, or the models and their coupling."""

import warnings

import cvxpy as cp
import numpy as np

import saddlemesh

CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def build(name, seed=0):
    built = CASES[name](np.random.default_rng(seed))
    return built if isinstance(built, tuple) else (built, [])


def solve_sum(models, coupling):
    """CVXPY's own solve, which sets the variables' values and the constraints' dual values."""
    sign = -1 if all(isinstance(model.objective, cp.Maximize) for model in models) else 1
    total = sum(
        model.objective.expr * (-1 if isinstance(model.objective, cp.Maximize) else 1)
        for model in models
    )
    constraints = [own for model in models for own in model.constraints]
    problem = cp.Problem(cp.Minimize(total), [*constraints, *coupling])
    with warnings.catch_warnings(action="ignore"):  # about these tolerances, and about DPP
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return sign * problem.value, problem.variables()


def on_a_line(models, coupling=None, **keys):
    problem = saddlemesh.from_cvxpy(models, coupling=coupling)
    return {"topology": {"kind": "line", "nodes": len(models)}, "problem": problem, **keys}


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def most(value, *constraints):
    return cp.Problem(cp.Maximize(value), list(constraints))


def regressions(rng, devices=3, rows=8, columns=4):
    truth = rng.standard_normal(columns)
    for _ in range(devices):
        A = rng.standard_normal((rows, columns))
        yield A, A @ truth + 0.5 * rng.standard_normal(rows)


@case
def least_squares(rng):
    x = cp.Variable(4)
    return [least(cp.sum_squares(A @ x - b)) for A, b in regressions(rng)]


@case
def lasso(rng):
    x = cp.Variable(4)
    return [least(cp.sum_squares(A @ x - b) + 3 * cp.norm1(x)) for A, b in regressions(rng)]


@case
def nonnegative_least_squares(rng):
    x = cp.Variable(4, nonneg=True)
    return [least(cp.sum_squares(A @ x - b)) for A, b in regressions(rng)]


@case
def huber(rng):
    x = cp.Variable(4)
    return [least(cp.sum(cp.huber(A @ x - b, 0.3))) for A, b in regressions(rng)]


@case
def logistic(rng):
    x = cp.Variable(4)
    return [
        least(cp.sum(cp.logistic(-cp.multiply(np.sign(b), A @ x))) + 0.2 * cp.sum_squares(x))
        for A, b in regressions(rng)
    ]


@case
def hinge(rng):
    w = cp.Variable(4)
    bias = cp.Variable()
    return [
        least(cp.sum(cp.pos(1 - cp.multiply(np.sign(b), A @ w + bias))) + cp.sum_squares(w) / 3)
        for A, b in regressions(rng)
    ]


@case
def geometric_median(rng):
    x = cp.Variable(2)
    return [least(cp.norm(x - point)) for point in rng.uniform(0, 100, (5, 2))]


@case
def largest_residual(rng):
    x = cp.Variable(4)
    return [least(cp.norm_inf(A @ x - b) + 0.1 * cp.sum_squares(x)) for A, b in regressions(rng)]


@case
def three_norm(rng):
    x = cp.Variable(4)
    return [least(cp.pnorm(A @ x - b, 3)) for A, b in regressions(rng, rows=4)]


@case
def portfolio(rng):
    w = cp.Variable(5, nonneg=True)
    factors = rng.standard_normal((3, 5, 5)) / 5
    return [
        most(rng.uniform(0, 0.2, 5) @ w - cp.quad_form(w, F @ F.T), cp.sum(w) == 1) for F in factors
    ]


@case
def ellipsoids(rng):
    x = cp.Variable(3)
    return [
        least(rng.standard_normal(3) @ x, cp.quad_form(x - 0.1 * F[0], F @ F.T + np.eye(3)) <= 4)
        for F in rng.standard_normal((3, 3, 3))
    ]


@case
def log_utility(rng):
    rates = cp.Variable(4)
    utilities = [most(weight * cp.log(rates[i])) for i, weight in enumerate(rng.uniform(1, 3, 4))]
    routes = np.array([[1, 1, 0, 0], [0, 1, 1, 1], [1, 0, 0, 1]])
    return utilities, [routes @ rates <= np.array([4.0, 9.0, 50.0])]


@case
def water_filling(rng):
    powers = [cp.Variable(3, nonneg=True) for _ in range(3)]
    models = [most(cp.sum(cp.log1p(cp.multiply(rng.uniform(0.2, 3, 3), p)))) for p in powers]
    return models, [sum(cp.sum(p) for p in powers) <= 5]


@case
def exponential(rng):
    x = cp.Variable(3)
    return [
        least(cp.sum(cp.exp(A @ x / 2)) + cp.sum_squares(x - b))
        for A, b in regressions(rng, rows=3, columns=3)
    ]


@case
def log_sum_exp(rng):
    x = cp.Variable(3)
    return [
        least(cp.log_sum_exp(A @ x + b) + 0.1 * cp.sum_squares(x))
        for A, b in regressions(rng, rows=4, columns=3)
    ]


@case
def largest_entropy(rng):
    p = cp.Variable(5)
    return [
        most(cp.sum(cp.entr(p)), cp.sum(p) == 1, a @ p <= 0.9 * a.mean())
        for a in rng.uniform(0, 1, (2, 5))
    ]


@case
def divergence(rng):
    p = cp.Variable(4)
    return [least(cp.sum(cp.kl_div(p, q)), cp.sum(p) == 1) for q in rng.dirichlet(np.ones(4), 3)]


@case
def powers(rng):
    x = cp.Variable(3, nonneg=True)
    return [
        least(cp.sum(cp.power(x, 1.5)) - rng.uniform(1, 4, 3) @ x),
        least(cp.sum(cp.power(x - 1, 4))),
        least(cp.sum(cp.inv_pos(x)) - cp.sum(cp.sqrt(x))),
    ]


@case
def power_cone(rng):
    x = cp.Variable(2)
    heights = cp.Variable(3)
    return [
        most(heights[i] - rng.uniform(0.2, 1, 2) @ x**2, cp.PowCone3D(x[0], x[1], heights[i], a))
        for i, a in enumerate((0.2, 0.5, 0.7))
    ]


@case
def many_powers(rng):
    x = cp.Variable(3)
    height = cp.Variable()
    return [
        most(height, cp.PowConeND(x, height, np.array([0.2, 0.3, 0.5]))),
        most(-cp.sum_squares(x - rng.uniform(1, 2, 3))),
    ]


@case
def geometric_mean(rng):
    x = cp.Variable(3)
    return [most(cp.geo_mean(x), a @ x <= 6) for a in rng.uniform(0.5, 2, (3, 3))]


@case
def ratio(rng):
    x = cp.Variable(2)
    y = cp.Variable(pos=True)
    return [least(cp.quad_over_lin(x - point, y) + y) for point in rng.uniform(-3, 3, (3, 2))]


@case
def matrix_regression(rng):
    X = cp.Variable((4, 2))
    return [
        least(cp.sum_squares(A @ X - rng.standard_normal((8, 2))), X[0, 1] >= 1, X[2, 0] <= -0.5)
        for A, _ in regressions(rng)
    ]


@case
def nearest_correlation(rng):
    X = cp.Variable((3, 3), PSD=True)
    return [
        least(cp.sum_squares(X - 2 * (S + S.T)), cp.diag(X) == 1)
        for S in rng.standard_normal((3, 3, 3))
    ]


@case
def precision_matrix(rng):
    X = cp.Variable((2, 2), symmetric=True)
    return [most(cp.log_det(X) - cp.trace(np.cov(own) @ X)) for own in rng.normal(size=(3, 2, 9))]


@case
def largest_eigenvalue(rng):
    x = cp.Variable(3)
    return [
        least(cp.lambda_max(S + S.T + cp.diag(x)) + cp.sum_squares(x))
        for S in rng.standard_normal((3, 3, 3))
    ]


@case
def nuclear_norm(rng):
    X = cp.Variable((3, 2))
    return [least(cp.sum_squares(X - Y) + cp.normNuc(X)) for Y in 2 * rng.normal(size=(2, 3, 2))]


@case
def structured_variables(rng):
    D = cp.Variable((3, 3), diag=True)
    x = cp.Variable(3, bounds=[-0.2, np.array([0.1, 0.2, 5.0])])
    y = cp.Variable(2, nonpos=True)
    return [
        least(cp.sum_squares(D - S) + cp.sum_squares(x - S[0]) + cp.sum_squares(y - S[1, :2]))
        for S in rng.standard_normal((3, 3, 3))
    ]


@case
def parameters(rng):
    x = cp.Variable(4)
    weight = cp.Parameter(nonneg=True, value=0.7)
    matrix = cp.Parameter((8, 4), value=rng.standard_normal((8, 4)))
    return [
        least(
            weight * cp.sum_squares(matrix @ x - b) + weight * weight * cp.norm(x) + 5, x <= weight
        )
        for _, b in regressions(rng)
    ]


@case
def mixed_senses(rng):
    x = cp.Variable(2)
    return [least(cp.sum_squares(x - 3) + 2), most(cp.sum(cp.sqrt(x)) + 7), least(0, x[0] <= 2)]


@case
def relayed(rng):
    level = cp.Variable(3, name="level")
    own = cp.Variable(2)
    return [
        least(cp.sum_squares(level - rng.uniform(0, 4, 3))),
        least(cp.sum_squares(own - 1), cp.sum(own) <= 1),
        least(0),
        least(cp.norm(level - 5), level <= 2),
    ]


@case
def chain(rng):
    x = cp.Variable(7, nonneg=True)
    return [
        least(cp.square(x[i] - wish) + 2 * cp.abs(x[i + 1] - x[i]) + 0.1 * cp.square(x[i + 1]))
        for i, wish in enumerate(rng.uniform(-3, 8, 6))
    ]


@case
def dispatch(rng):
    outputs = [cp.Variable(bounds=[20, top]) for top in rng.uniform(100, 500, 6)]
    models = [
        least(rng.uniform(0.002, 0.02) * p**2 + rng.uniform(8, 30) * p + 100) for p in outputs
    ]
    return models, [sum(outputs) == 900]


@case
def budget(rng):
    level = cp.Variable(6, name="level")
    pump = cp.Variable(6, nonneg=True)
    valve = cp.Variable(6)
    well = least(rng.uniform(0, 1, 6) @ pump + cp.sum_squares(level - pump))
    tank = least(cp.sum_squares(level - 5) + cp.sum_squares(valve - level / 2), valve <= 2)
    return [well, tank], [cp.sum(pump) + cp.sum(valve) <= 20]


@case
def charging(rng):
    rates = [cp.Variable(4, bounds=[0, 7]) for _ in range(4)]
    tariff = np.array([0.1, 0.3, 0.2, 0.5])
    models = [
        least(tariff @ r + 0.02 * cp.sum_squares(r), cp.sum(r) >= rng.uniform(6, 9)) for r in rates
    ]
    return models, [sum(rates) <= 9, rates[0][0] - 2 * rates[3][0] >= -1]


@case
def matrix_coupling(rng):
    shares = [cp.Variable((2, 3)) for _ in range(3)]
    models = [least(cp.sum_squares(X - rng.uniform(0, 4, (2, 3)))) for X in shares]
    return models, [
        shares[0] + shares[2] == np.arange(6).reshape(2, 3),
        cp.NonNeg(3 - sum(shares).T),
    ]


@case
def linear_program(rng):
    x = cp.Variable(4, nonneg=True)
    return [
        most(rng.uniform(1, 3, 4) @ x, rng.uniform(0.1, 1, (2, 4)) @ x <= 10, x <= np.inf)
        for _ in range(3)
    ]


@case
def raw_units(rng):
    watts = [cp.Variable(bounds=[0, 4e6]) for _ in range(3)]
    volts = cp.Variable()
    models = [
        least(1e-9 * a * w**2 + 1e-3 * w + 1e4 * cp.square(volts - 0.02 * a), w <= 1e8 * volts)
        for a, w in zip(rng.uniform(1, 3, 3), watts, strict=True)
    ]
    return models, [sum(watts) >= 6e6]


@case
def nothing_shared(rng):
    return [least(cp.sum_squares(cp.Variable(2, nonneg=True) - [1, -2]) + k) for k in range(2)]


@case
def one_device(rng):
    x = cp.Variable(3)
    return [least(cp.norm(x - rng.uniform(1, 2, 3)) + cp.sum_squares(x))], [cp.sum(x) <= 0.5]


# The rest have cones that hold numbers of very different sizes.


@case
def log_of_thousands(rng):
    rates = [cp.Variable() for _ in range(3)]
    return [most(rng.uniform(10, 100) * cp.log(rate)) for rate in rates], [sum(rates) <= 5000]


@case
def exp_of_hundreds(rng):
    x = cp.Variable(2)
    return [least(cp.sum(cp.exp(x)) - rng.uniform(100, 900, 2) @ x) for _ in range(3)]


@case
def roots_of_hundreds(rng):
    shares = [cp.Variable(2) for _ in range(3)]
    return [most(rng.uniform(1, 3, 2) @ cp.sqrt(own)) for own in shares], [sum(shares) <= 1000]


@case
def power_cone_of_thousands(rng):
    shares = cp.Variable(2)
    heights = cp.Variable(2)
    models = [
        most(weight * heights[i], cp.PowCone3D(shares[i], 1, heights[i], 0.4))
        for i, weight in enumerate(rng.uniform(1, 2, 2))
    ]
    return models, [cp.sum(shares) <= 4000]


@case
def powers_that_end_at_zero(rng):
    x = cp.Variable(2, nonneg=True)
    return [least(cp.sum(cp.power(x, 1.5)) + np.array([1, -2]) @ x) for _ in range(2)]


@case
def bound_that_stands_for_none(rng):
    x = cp.Variable(2, bounds=[0, 1e9])
    return [least(cp.sum(x**3 - cp.log(x)) - rng.uniform(1, 5, 2) @ x) for _ in range(2)]
