"""The symmetric cones: of equalities, of inequalities, second-order and semidefinite.

CVXPY uses the rotated second-order cone for squares, roots and other powers.
"""

from dataclasses import dataclass
from math import isfinite, isqrt, nan, sqrt
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.cones.base import Cone, UnevenCone, for_each_cone
from saddlemesh.transport.records import record


class _LinearCone(Cone):
    """It constrains each row alone, and Phase I relaxes every row by the same amount."""

    separable = True

    def interior_point(self, size: int) -> Vector:
        return np.ones(size)

    def excess(self, g: Vector) -> float:
        return float(g.max())


@record("cone.zero")
@dataclass(frozen=True)
class ZeroCone(_LinearCone):
    """g(x) = 0. Its dual is the whole space.

    It has no interior. Phase I does not relax affine constraints, and only a user's class can put
    a nonlinear constraint in this cone. Phase I relaxes such a constraint as an inequality.
    """

    name = "zero"
    row_range = (0.0, 0.0)

    def project_dual(self, theta: Vector) -> Vector:
        return theta

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        return slack == 0

    def clarabel_cones(self, clarabel: Any, rows: int) -> list[Any]:
        return [clarabel.ZeroConeT(rows)]


@record("cone.nonnegative")
@dataclass(frozen=True)
class NonnegativeCone(_LinearCone):
    """g(x) ≤ 0. It is its own dual."""

    name = "nonnegative"
    row_range = (-np.inf, 0.0)

    def project_dual(self, theta: Vector) -> Vector:
        return np.maximum(theta, 0.0)

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        return slack >= 0

    def clarabel_cones(self, clarabel: Any, rows: int) -> list[Any]:
        return [clarabel.NonnegativeConeT(rows)]


@record("cone.second_order")
@dataclass(frozen=True)
class SecondOrderCone(Cone):
    """The vectors (t, u) with ‖u‖ ≤ t. It is its own dual."""

    name = "second_order"
    separable = False

    def project_dual(self, theta: Vector) -> Vector:
        t = float(theta[0])
        u = theta[1:]
        length = sqrt(u.dot(u))
        if length <= t:
            return theta
        if length <= -t:
            return np.zeros(theta.size)
        height = 0.5 * (t + length)
        # The length is 0 here only if t is NaN, which must propagate without raising.
        nearest = theta * (height / (length or nan))
        nearest[0] = height
        return nearest

    def interior_point(self, size: int) -> Vector:
        return np.append(sqrt(2), np.zeros(size - 1))

    def excess(self, g: Vector) -> float:
        return float(g[0] + np.linalg.norm(g[1:])) / sqrt(2)

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        return cp.norm(slack[1:]) <= slack[0]

    def clarabel_cones(self, clarabel: Any, rows: int) -> list[Any]:
        return [clarabel.SecondOrderConeT(rows)]


@record("cone.second_order_product")
@dataclass(frozen=True)
class SecondOrderProduct(Cone):
    """Second-order cones of `size` rows each, one below the other."""

    size: int
    name = "second_order_product"
    separable = False

    def block_rows(self, rows: int) -> int:
        return self.size

    def project_dual(self, theta: Vector) -> Vector:
        cones = theta.reshape(-1, self.size)
        t = cones[:, 0]
        u = cones[:, 1:]
        lengths = np.sqrt(np.einsum("ij,ij->i", u, u))
        heights = np.maximum(np.maximum(0.5 * (t + lengths), t), 0.0)
        nearest: Vector = (
            cones * (np.minimum(heights, lengths) / np.maximum(lengths, 1e-300))[:, None]
        )
        nearest[:, 0] = heights
        return nearest.ravel()

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        cones = cp.reshape(slack, (self.size, slack.size // self.size), order="F")
        return cp.SOC(cones[0], cones[1:], axis=0) if self.size > 1 else slack >= 0

    def clarabel_cones(self, clarabel: Any, rows: int) -> list[Any]:
        return [clarabel.SecondOrderConeT(self.size)] * (rows // self.size)


@record("cone.rotated_product")
@dataclass(frozen=True)
class RotatedProduct(SecondOrderProduct, UnevenCone):
    """Each `size` rows (u, v, w) have ‖w‖² ≤ 2uv with u, v ≥ 0."""

    name = "rotated_product"

    def project_dual(self, theta: Vector) -> Vector:
        return self._rotate(super().project_dual(self._rotate(theta)))

    def imbalances(self, log_sizes: Vector) -> Vector:
        return (log_sizes[0 :: self.size] - log_sizes[1 :: self.size]) / 2

    def balancing_map(self, imbalances: Vector) -> tuple[Vector, Vector]:
        """(u·e^−a, v·e^a, w), for each cone's imbalance a."""
        scales = np.ones(self.size * imbalances.size)
        scales[0 :: self.size] = np.exp(-imbalances)
        scales[1 :: self.size] = np.exp(imbalances)
        return scales, np.zeros(scales.size)

    def surface_relations(self, rows: int) -> Any:
        others = self.size - 2
        return for_each_cone(np.append([0.5, 0.5], np.full(others, -1 / others))[None], rows)

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        return super().cvxpy_constraint(cp, self.clarabel_rows(slack.size) @ slack)

    def clarabel_rows(self, rows: int) -> Any:
        from scipy.sparse import block_diag, eye_array

        pair = sqrt(0.5) * np.array([[1.0, 1.0], [1.0, -1.0]])
        one_cone = block_diag((pair, eye_array(self.size - 2)))
        return for_each_cone(one_cone, rows)

    def _rotate(self, rows: Vector) -> Vector:
        """The map to plain second-order cones, which is its own inverse."""
        u = rows[0 :: self.size]
        v = rows[1 :: self.size]
        rotated = rows.copy()
        rotated[0 :: self.size] = sqrt(0.5) * (u + v)
        rotated[1 :: self.size] = sqrt(0.5) * (u - v)
        return rotated


@record("cone.semidefinite")
@dataclass(frozen=True)
class SemidefiniteCone(UnevenCone):
    """Positive semidefinite matrices, flattened by rows. It is its own dual."""

    name = "semidefinite"
    separable = False

    def project_dual(self, theta: Vector) -> Vector:
        if not isfinite(theta.dot(theta)):
            return np.full(theta.size, nan)  # LAPACK would raise; the run ends as `diverged`
        square = theta.reshape(isqrt(theta.size), -1)
        doubled_eigenvalues, vectors = np.linalg.eigh(square + square.T)
        eigenvalues = np.maximum(0.5 * doubled_eigenvalues, 0.0)
        nearest: Vector = (vectors * eigenvalues).dot(vectors.T).ravel()
        return nearest

    def imbalances(self, log_sizes: Vector) -> Vector:
        diagonal = log_sizes[:: isqrt(log_sizes.size) + 1]
        is_known = np.isfinite(diagonal)
        centered: Vector = diagonal - diagonal[is_known].sum() / max(is_known.sum(), 1)
        return centered

    def iterate_imbalances(self, theta: Vector, g: Vector) -> Vector:
        # A diagonal entry of θ or of the slack may tend to zero, so each has half of the weight.
        slack = self.project_dual(-g)
        return self.imbalances(np.log(np.abs(slack / theta)) / 2)

    def balancing_map(self, imbalances: Vector) -> tuple[Vector, Vector]:
        """X → DXD, which divides each diagonal entry by e^a, for its imbalance a."""
        D = np.exp(-imbalances / 2)
        return np.outer(D, D).ravel(), np.zeros(D.size**2)

    def surface_relations(self, rows: int) -> Any:
        from scipy.sparse import csr_array, eye_array

        # Xᵢⱼ² is at most XᵢᵢXⱼⱼ. The weight is low, since it may be far less.
        side = isqrt(rows)
        entry = np.tile(np.arange(rows), 2)
        diagonal = np.concatenate(np.divmod(np.arange(rows), side)) * (side + 1)
        means = csr_array((np.full(2 * rows, 0.5), (entry, diagonal)), shape=(rows, rows))
        return 0.1 * (eye_array(rows) - means)

    def interior_point(self, size: int) -> Vector:
        return np.eye(isqrt(size)).ravel()

    def excess(self, g: Vector) -> float:
        square = g.reshape(isqrt(g.size), -1)
        return float(np.linalg.eigvalsh(square)[-1])

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        side = isqrt(slack.size)
        return cp.reshape(slack, (side, side), order="C") >> 0

    def clarabel_cones(self, clarabel: Any, rows: int) -> list[Any]:
        return [clarabel.PSDTriangleConeT(isqrt(rows))]

    def clarabel_rows(self, rows: int) -> Any:
        side = isqrt(rows)
        return triangle_rows(side, *np.tril_indices(side))


def triangle_rows(side: int, i: Indices, j: Indices) -> Any:
    """The sparse map from a flattened symmetric matrix to the entries (i, j) of one triangle.

    Entries off the diagonal are multiplied by √2, as conic solvers have them.
    """
    from scipy.sparse import csr_array

    halves = np.tile(np.where(i == j, 0.5, sqrt(0.5)), 2)
    rows = np.tile(np.arange(i.size), 2)
    columns = np.concatenate((i * side + j, j * side + i))
    return csr_array((halves, (rows, columns)), shape=(i.size, side * side))
