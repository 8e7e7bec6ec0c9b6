"""The exponential cone, which CVXPY uses for `exp`, `log`, `entr` and `logistic`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.cones.roots import find_roots
from saddlemesh.agents.problem.cones.uneven import UnevenCone, for_each_cone
from saddlemesh.transport.records import record

_WIDEST_BRACKET = 45.0  # e^−45 is below round-off
_LARGEST_RATIO = 1e18


@record("cone.exponential")
@dataclass(frozen=True)
class ExponentialCone(UnevenCone):
    """Each three rows (x, y, z) have y·exp(x/y) ≤ z with y > 0, or are a limit of such."""

    name = "exponential"
    separable = False

    def block_rows(self, rows: int) -> int:
        return 3

    @np.errstate(all="ignore")
    def project_dual(self, theta: Vector) -> Vector:
        # By Moreau's decomposition, from the projection of −θ on the cone itself.
        return theta + _project(-theta.reshape(-1, 3).T).T.ravel()

    def imbalances(self, log_sizes: Vector) -> Vector:
        return log_sizes[2::3] - log_sizes[1::3]

    def multiplier_imbalances(self, theta: Vector) -> Vector:
        return np.log(-theta[0::3] / theta[2::3])

    def balancing_map(self, imbalances: Vector) -> tuple[Vector, Vector]:
        """(x − a·y, y, z·e^−a), for each cone's imbalance a."""
        scales = np.ones(3 * imbalances.size)
        scales[2::3] = np.exp(-imbalances)
        shears = np.zeros(scales.size)
        shears[0::3] = -imbalances
        return scales, shears

    def surface_relations(self, rows: int) -> Any:
        # x/y is a logarithm, and so never far from 1. The weight is low, since it may be near 0.
        return for_each_cone(np.array([[0.02, -0.02, 0.0]]), rows)

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        return cp.ExpCone(slack[0::3], slack[1::3], slack[2::3])

    def clarabel_cones(self, clarabel: Any, rows: int) -> list[Any]:
        return [clarabel.ExponentialConeT()] * (rows // 3)


def _project(points: Matrix) -> Matrix:
    """The nearest point of the cone to each column."""
    x, y, z = points
    inside = (y > 0) & (y * np.exp(x / y) <= z)
    in_polar = (x > 0) & (x * np.exp(y / x - 1) <= -z)
    nearest_face = (x <= 0) & (y <= 0)
    nearest = np.where(inside, points, 0.0)
    nearest[0] = np.where(nearest_face, x, nearest[0])
    nearest[2] = np.where(nearest_face, np.maximum(z, 0.0), nearest[2])
    others = ~(inside | in_polar | nearest_face)
    if others.any():
        nearest[:, others] = _project_on_surface(*points[:, others])
    return nearest


def _project_on_surface(x: Vector, y: Vector, z: Vector) -> Matrix:
    """The projection where it lies on the curved surface, by Friberg's reduction to one equation.

    The point is a·(ρ, 1, e^ρ) in the cone plus b·(1, 1 − ρ, −e^−ρ) in its polar, with a, b ≥ 0.
    The first two coordinates give a and b as functions of ρ, and the third is the equation.
    """

    def mismatch(rho: Matrix) -> Matrix:
        """In the third coordinate, times a positive factor that prevents overflow."""
        rising = np.exp(np.minimum(rho, 0.0))
        falling = np.exp(-np.maximum(rho, 0.0))
        a_term = ((rho - 1) * x + y) * rising * rising
        b_term = (x - rho * y) * falling * falling
        total: Matrix = a_term - b_term - z * (rho * (rho - 1) + 1) * rising * falling
        return total

    # a > 0 above the first of these, and b > 0 below the second.
    a_root = np.where(x > 0, np.minimum(1 - y / x, _LARGEST_RATIO), -np.inf)
    b_root = np.where(y > 0, np.maximum(x / y, -_LARGEST_RATIO), np.inf)
    low = np.maximum(a_root, np.minimum(b_root, 0.0) - _WIDEST_BRACKET)
    high = np.minimum(b_root, np.maximum(a_root, 0.0) + _WIDEST_BRACKET)
    rho = find_roots(mismatch, low, high)

    determinant = rho * (rho - 1) + 1
    a = np.maximum((rho - 1) * x + y, 0.0) / determinant
    b = np.maximum(x - rho * y, 0.0) / determinant
    # Of the two expressions for the third coordinate, take the one whose exponential is small.
    small = np.exp(-np.abs(rho))
    return np.array([a * rho, a, np.where(rho <= 0, a * small, np.maximum(z + b * small, 0.0))])
