"""A symmetric matrix as the vector of its lower triangle, which is how it is sent."""

from functools import lru_cache
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.problem.arrays import Matrix, Vector


def pack_symmetric(S: Matrix) -> Vector:
    """The lower triangle, by rows."""
    triangle: Vector = S[_lower(len(S))]
    return triangle


def unpack_symmetric(triangle: Vector) -> Matrix:
    """The symmetric matrix that `pack_symmetric` turned into `triangle`."""
    side = isqrt(2 * triangle.size)
    lower = _lower(side)
    S = np.empty((side, side))
    S[lower] = triangle
    S.T[lower] = triangle
    return S


@lru_cache(maxsize=8)
def _lower(side: int) -> NDArray[np.bool_]:
    return np.tri(side, dtype=bool)
