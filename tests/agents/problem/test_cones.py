"""The cones of CVXPY models: their projections, and the maps that balance them."""

import cvxpy as cp
import numpy as np
import pytest

from saddlemesh.agents.algorithms.scaling.balance import Balance, correction
from saddlemesh.agents.problem.cones.nonsymmetric import ExponentialCone, PowerCone
from saddlemesh.agents.problem.cones.symmetric import (
    RotatedProduct,
    SecondOrderProduct,
    SemidefiniteCone,
)


def products(count):
    """Products of `count` cones of three rows."""
    alpha = np.linspace(0.03, 0.97, count)
    return [ExponentialCone(), PowerCone(alpha), SecondOrderProduct(3), RotatedProduct(3)]


def name(cone):
    return cone.name


@pytest.mark.parametrize("cone", products(40), ids=name)
def test_projection_agrees_with_cvxpy(cone):
    theta = 3 * np.random.default_rng(0).standard_normal(120)
    nearest = cp.Variable(120)
    distance = cp.Minimize(cp.sum_squares(nearest + theta))
    cp.Problem(distance, [cone.cvxpy_constraint(cp, nearest)]).solve(cp.SCS, eps=1e-10)
    assert cone.project_dual(theta) == pytest.approx(theta + nearest.value, abs=1e-6)


@pytest.mark.parametrize("decades", [0, 3, 10])
@pytest.mark.parametrize("cone", products(5000), ids=name)
def test_projection_splits_any_point_into_orthogonal_parts_to_round_off(cone, decades):
    rng = np.random.default_rng(decades)
    theta = rng.standard_normal(15_000) * 10 ** rng.uniform(-decades, decades, 15_000)
    theta[rng.random(15_000) < 0.05] = 0.0
    sizes = np.repeat(np.linalg.norm(theta.reshape(-1, 3), axis=1), 3)
    nearest = cone.project_dual(theta)
    rest = theta - nearest
    assert (np.abs(cone.project_dual(nearest) - nearest) <= 1e-10 * sizes).all()
    assert (np.abs(cone.project_dual(rest)) <= 1e-10 * sizes).all()
    assert (np.abs((nearest * rest).reshape(-1, 3).sum(axis=1)) <= 1e-10 * sizes[::3] ** 2).all()


@pytest.mark.parametrize("cone", products(2), ids=name)
def test_nan_reaches_the_result(cone):
    assert np.isnan(cone.project_dual(np.array([1, np.nan, 1, 1, 1, 1.0]))).any()


@pytest.mark.parametrize(
    "cone", [*products(12)[:2], RotatedProduct(3), SemidefiniteCone()], ids=name
)
@np.errstate(all="ignore")
def test_balancing_map_leaves_the_cone_as_it_is(cone):
    rng = np.random.default_rng(1)
    point = rng.standard_normal(36) * 10 ** rng.uniform(-1, 1, 36)
    if cone.name == "semidefinite":
        point = point + point.reshape(6, 6).T.ravel()
    theta = cone.project_dual(point)
    slack = theta - point  # in the cone, and orthogonal to θ
    balance = Balance(*cone.balancing_map(correction(cone.multiplier_imbalances(theta), 1.5)))
    assert np.ptp(balance.scales) > 1
    twice = balance.after(balance)
    assert twice.rows(slack) == pytest.approx(balance.rows(balance.rows(slack)))
    new_theta = twice.balanced_multipliers(theta)
    assert twice.original_multipliers(new_theta) == pytest.approx(theta)
    assert cone.project_dual(new_theta - twice.rows(slack)) == pytest.approx(new_theta, abs=1e-7)
