"""Solves a positive definite system of which each device has one term, by conjugate gradients.

The unknowns are one that is common to all devices, then a device's shared entries, then its
private ones. No message grows with the mesh. The recurrences are those of Chronopoulos and Gear,
which need one sum over the mesh in each iteration.
"""

from collections.abc import Callable

import numpy as np

from saddlemesh.agents.algorithms.scaling.reducer import ByEntry, Reducer, sums_and_maxima
from saddlemesh.agents.problem.arrays import Vector

_MAX_ITERATIONS = 25
_TOLERANCE = 1e-2  # for each device, on the squared residual in the norm of the preconditioner


async def solve_over_mesh(
    reducer: Reducer,
    shared: int,
    product: Callable[[Vector], Vector],
    diagonal: Vector,
    rhs: Vector,
    start: Vector,
) -> Vector:
    """This device's unknowns. `product`, `diagonal` and `rhs` describe its term of the system."""
    entries = slice(1, 1 + shared)
    x = start
    residual = rhs - product(x)  # this device's term, like every product below
    (devices, common_residual, common_diagonal, shared_diagonal), _ = await sums_and_maxima(
        reducer, sums=[1.0, residual[0], diagonal[0], ByEntry(diagonal[entries])], maxima=[]
    )
    diagonal = np.concatenate((common_diagonal, shared_diagonal, diagonal[entries.stop :]))

    direction = np.zeros(x.size)
    direction_product = np.zeros(x.size)
    common_product = 0.0  # the first entry of `direction_product`, summed over the mesh
    last_norm = np.inf
    step = 1.0
    for _iteration in range(_MAX_ITERATIONS):
        (shared_residual,), _ = await sums_and_maxima(reducer, [ByEntry(residual[entries])], [])
        z = np.concatenate((common_residual, shared_residual, residual[entries.stop :])) / diagonal
        z_product = product(z)
        own_sums = np.array([residual.dot(z), z.dot(z_product), z_product[0]])
        norm, curvature, common_z_product = await reducer.reduce(own_sums, np.add)
        if not norm > _TOLERANCE * devices:
            break
        beta = norm / last_norm
        step = norm / (curvature - beta * norm / step)
        last_norm = norm
        direction = z + beta * direction
        direction_product = z_product + beta * direction_product
        common_product = common_z_product + beta * common_product
        x = x + step * direction
        residual = residual - step * direction_product
        common_residual = common_residual - step * common_product
    return x
