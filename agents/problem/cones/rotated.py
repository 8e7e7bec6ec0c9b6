"""The rotated second-order cone, which CVXPY uses for squares, roots and other powers."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.base import log_correction
from saddlemesh.agents.problem.cones.second_order import SecondOrderProduct
from saddlemesh.transport.records import record


@record("cone.rotated_product")
@dataclass(frozen=True)
class RotatedProduct(SecondOrderProduct):
    """Each `size` rows (u, v, w) have ‖w‖² ≤ 2uv with u, v ≥ 0."""

    name = "rotated_product"

    def project_dual(self, theta: Vector) -> Vector:
        return self._rotate(super().project_dual(self._rotate(theta)))

    def balancing_map(self, theta: Vector) -> tuple[Vector, Vector]:
        """u times a factor and v over it, which bring their multipliers together."""
        factors = np.exp(log_correction(np.sqrt(theta[0 :: self.size] / theta[1 :: self.size])))
        scales = np.ones(theta.size)
        scales[0 :: self.size] = factors
        scales[1 :: self.size] = 1 / factors
        return scales, np.zeros(theta.size)

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        return super().cvxpy_constraint(cp, self.clarabel_rows(slack.size) @ slack)

    def clarabel_rows(self, rows: int) -> Any:
        from scipy.sparse import block_diag, eye_array, kron

        pair = sqrt(0.5) * np.array([[1.0, 1.0], [1.0, -1.0]])
        one_cone = block_diag((pair, eye_array(self.size - 2)))
        return kron(eye_array(rows // self.size), one_cone, format="csr")

    def _rotate(self, rows: Vector) -> Vector:
        """The map to plain second-order cones, which is its own inverse."""
        u = rows[0 :: self.size]
        v = rows[1 :: self.size]
        rotated = rows.copy()
        rotated[0 :: self.size] = sqrt(0.5) * (u + v)
        rotated[1 :: self.size] = sqrt(0.5) * (u - v)
        return rotated
