"""The rotated second-order cone, which CVXPY uses for squares, roots and other powers."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.second_order import SecondOrderProduct
from saddlemesh.agents.problem.cones.uneven import UnevenCone, for_each_cone
from saddlemesh.transport.records import record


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
