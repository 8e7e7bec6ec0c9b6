"""The point that a run in a metric reports.

Devices agree only within the tolerance, so their average could leave a box that one of them has,
or miss a zero that one of them has found. One last maximum over the mesh gives every device
all the boxes and all the zeros.
"""

import numpy as np

from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.scaling.tree import Reducer, sums_and_maxima
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem


async def final_point(
    problem: LocalProblem, reducer: Reducer, x: Vector, zero_threshold: Vector
) -> Vector:
    """x, which is in this device's domain, with all devices' zeros and boxes applied.

    One device's zero is adopted only where |x| is at most `zero_threshold` on every device.
    """
    n = problem.shared
    phi = prox_structure(problem)
    penalized_zeros = ((x == 0) & (phi.slopes > 0)).astype(float)
    own_excess = np.abs(x) - zero_threshold
    _, (low, negated_high, any_zero, excess) = await sums_and_maxima(
        reducer, sums=[], maxima=[phi.low[:n], -phi.high[:n], penalized_zeros[:n], own_excess[:n]]
    )
    high = -negated_high
    shared_x = np.where((any_zero > 0) & (excess <= 0), 0.0, x[:n])
    shared_x = np.where(low <= high, np.clip(shared_x, low, high), x[:n])
    return np.concatenate((shared_x, x[n:]))
