"""The second-order cone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.base import Cone
from saddlemesh.transport.records import record


@record("cone.second_order")
@dataclass(frozen=True)
class SecondOrderCone(Cone):
    """The vectors (t, u) with ‖u‖ ≤ t. It is its own dual."""

    name = "second_order"
    separable = False

    def project_dual(self, theta: Vector) -> Vector:
        t = float(theta[0])
        u = theta[1:]
        length = math.sqrt(u.dot(u))
        if length <= t:
            return theta
        if length <= -t:
            return np.zeros(theta.size)
        height = 0.5 * (t + length)
        # The length is 0 here only if t is NaN, which must propagate without raising.
        nearest = theta * (height / (length or math.nan))
        nearest[0] = height
        return nearest

    def interior_point(self, size: int) -> Vector:
        return np.append(math.sqrt(2), np.zeros(size - 1))

    def excess(self, g: Vector) -> float:
        return float(g[0] + np.linalg.norm(g[1:])) / math.sqrt(2)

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
