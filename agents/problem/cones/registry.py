"""Closed convex cones K, each known by the projection on its dual K*."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import Cone


@dataclass(frozen=True)
class NonnegativeCone:
    """g(x) ≤ 0. It is its own dual."""

    separable: ClassVar[bool] = True

    def project_dual(self, theta: Vector) -> Vector:
        return np.maximum(theta, 0.0)


@dataclass(frozen=True)
class ZeroCone:
    """g(x) = 0. Its dual is the whole space."""

    separable: ClassVar[bool] = True

    def project_dual(self, theta: Vector) -> Vector:
        return theta


@dataclass(frozen=True)
class SecondOrderCone:
    """The vectors (t, u) with ‖u‖ ≤ t. It is its own dual."""

    separable: ClassVar[bool] = False

    def project_dual(self, theta: Vector) -> Vector:
        t, u = float(theta[0]), theta[1:]
        length = math.sqrt(u.dot(u))
        if length <= t:
            return theta
        if length <= -t:
            return np.zeros(theta.size)
        height = 0.5 * (t + length)
        nearest = theta * (height / (length or math.nan))  # only a NaN in t leaves length 0
        nearest[0] = height
        return nearest


@dataclass(frozen=True)
class SemidefiniteCone:
    """Positive semidefinite matrices, flattened by rows. It is its own dual."""

    separable: ClassVar[bool] = False

    def project_dual(self, theta: Vector) -> Vector:
        if not math.isfinite(theta.dot(theta)):
            return np.full(theta.size, math.nan)  # LAPACK would raise; the solver reports NaN
        square = theta.reshape(math.isqrt(theta.size), -1)
        doubled, vectors = np.linalg.eigh(square + square.T)
        nearest: Vector = (vectors * np.maximum(0.5 * doubled, 0.0)).dot(vectors.T).ravel()
        return nearest


CONES: dict[str, Cone] = {
    "nonnegative": NonnegativeCone(),
    "zero": ZeroCone(),
    "second_order": SecondOrderCone(),
    "semidefinite": SemidefiniteCone(),
}
