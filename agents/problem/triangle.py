"""A symmetric matrix as the vector of its lower triangle, which is how it is sent."""

from math import isqrt

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix, Vector


def pack_symmetric(S: Matrix) -> Vector:
    """The lower triangle, by rows."""
    triangle: Vector = S[np.tri(len(S), dtype=bool)]
    return triangle


def unpack_symmetric(triangle: Vector) -> Matrix:
    """The symmetric matrix that `pack_symmetric` turned into `triangle`."""
    side = isqrt(2 * triangle.size)
    lower = np.tri(side, dtype=bool)
    S = np.empty((side, side))
    S[lower] = triangle
    S.T[lower] = triangle
    return S
