"""The cone of positive semidefinite matrices."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.cones.base import Cone
from saddlemesh.transport.records import record


@record("cone.semidefinite")
@dataclass(frozen=True)
class SemidefiniteCone(Cone):
    """Positive semidefinite matrices, flattened by rows. It is its own dual."""

    name = "semidefinite"
    separable = False

    def project_dual(self, theta: Vector) -> Vector:
        if not math.isfinite(theta.dot(theta)):
            return np.full(theta.size, math.nan)  # LAPACK would raise; the run ends as `diverged`
        square = theta.reshape(math.isqrt(theta.size), -1)
        doubled_eigenvalues, vectors = np.linalg.eigh(square + square.T)
        eigenvalues = np.maximum(0.5 * doubled_eigenvalues, 0.0)
        nearest: Vector = (vectors * eigenvalues).dot(vectors.T).ravel()
        return nearest

    def interior_point(self, size: int) -> Vector:
        return np.eye(math.isqrt(size)).ravel()

    def excess(self, g: Vector) -> float:
        square = g.reshape(math.isqrt(g.size), -1)
        return float(np.linalg.eigvalsh(square)[-1])

    def cvxpy_constraint(self, cp: Any, slack: Any) -> Any:
        side = math.isqrt(slack.size)
        return cp.reshape(slack, (side, side), order="C") >> 0

    def clarabel_cones(self, clarabel: Any, rows: int) -> list[Any]:
        return [clarabel.PSDTriangleConeT(math.isqrt(rows))]

    def clarabel_rows(self, rows: int) -> Any:
        side = math.isqrt(rows)
        return triangle_rows(side, *np.tril_indices(side))


def triangle_rows(side: int, i: Indices, j: Indices) -> Any:
    """The sparse map from a flattened symmetric matrix to the entries (i, j) of one triangle.

    Entries off the diagonal are multiplied by √2, as conic solvers have them.
    """
    from scipy.sparse import csr_array

    halves = np.tile(np.where(i == j, 0.5, math.sqrt(0.5)), 2)
    rows = np.tile(np.arange(i.size), 2)
    columns = np.concatenate((i * side + j, j * side + i))
    return csr_array((halves, (rows, columns)), shape=(i.size, side * side))
