"""The power cone in three dimensions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.cones.roots import find_roots
from saddlemesh.agents.problem.cones.uneven import UnevenCone
from saddlemesh.transport.records import record

_LARGEST_LOG_RATIO = 75.0  # beyond it, even the square root of the smaller part is round-off


@record("cone.power")
@dataclass(frozen=True, eq=False)
class PowerCone(UnevenCone):
    """Each three rows (x, y, z) have x^α·y^(1−α) ≥ |z| with x, y ≥ 0, for their own α."""

    alpha: Vector
    name = "power"
    separable = False

    def block_rows(self, rows: int) -> int:
        return 3

    @np.errstate(all="ignore")
    def project_dual(self, theta: Vector) -> Vector:
        # By Moreau's decomposition, from the projection of −θ on the cone itself.
        return theta + _project(-theta.reshape(-1, 3).T, self.alpha).T.ravel()

    def imbalances(self, log_sizes: Vector) -> Vector:
        x, y, z = log_sizes.reshape(-1, 3).T
        return np.concatenate((x - z, y - z))

    def balancing_map(self, imbalances: Vector) -> tuple[Vector, Vector]:
        """(x/p, y/q, z/(p^α·q^(1−α))), where the imbalances are each log p and then each log q."""
        log_p, log_q = imbalances.reshape(2, -1)
        logs = np.column_stack((log_p, log_q, self.alpha * log_p + (1 - self.alpha) * log_q))
        return np.exp(-logs.ravel()), np.zeros(logs.size)

    def surface_relations(self, rows: int) -> Any:
        from scipy.sparse import block_diag, coo_array

        return block_diag([coo_array([[alpha, 1 - alpha, -1.0]]) for alpha in self.alpha])

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        return cp.PowCone3D(slack[0::3], slack[1::3], slack[2::3], self.alpha)

    def clarabel_cones(self, clarabel: Any, rows: int) -> list[Any]:
        return [clarabel.PowerConeT(alpha) for alpha in self.alpha.tolist()]


def _project(points: Matrix, alpha: Vector) -> Matrix:
    """The nearest point of the cone to each column."""
    x, y, z = points
    beta = 1 - alpha
    inside = (x >= 0) & (y >= 0) & (x**alpha * y**beta >= np.abs(z))
    in_polar = (x <= 0) & (y <= 0) & ((-x / alpha) ** alpha * (-y / beta) ** beta >= np.abs(z))
    nearest = np.array([np.maximum(x, 0.0), np.maximum(y, 0.0), np.where(inside, z, 0.0)])
    others = ~(inside | in_polar | (z == 0))
    if others.any():
        nearest[:, others] = _project_on_surface(points[:, others], alpha[others])
    return nearest


def _project_on_surface(points: Matrix, alpha: Vector) -> Matrix:
    """The projection where it lies on the curved surface, by Hien's reduction to one equation.

    |z| is the sum of the height r of the projection and a multiplier μ. The unknown is log(r/μ).
    """
    size = np.abs(points[2])
    x, y, sign = points / size
    beta = 1 - alpha

    def coordinates(log_ratio: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        ratio = np.exp(log_ratio)
        r = ratio / (1 + ratio)
        product = r / (1 + ratio)  # r·μ
        return _positive_root(x, alpha * product), _positive_root(y, beta * product), r

    def mismatch(log_ratio: Matrix) -> Matrix:
        new_x, new_y, r = coordinates(log_ratio)
        total: Matrix = alpha * np.log(r / new_x) + beta * np.log(r / new_y)
        return total

    limit = np.full(size.size, _LARGEST_LOG_RATIO)
    new_x, new_y, r = coordinates(find_roots(mismatch, -limit, limit))
    nearest: Matrix = size * np.array([new_x, new_y, sign * r])
    return nearest


def _positive_root(b: Vector, c: Matrix) -> Matrix:
    """The t > 0 with t² − bt = c, computed without cancellation."""
    larger = (np.abs(b) + np.sqrt(b * b + 4 * c)) / 2
    root: Matrix = np.where(b >= 0, larger, c / larger)
    return root
