"""The point that a run in a metric reports.

Devices agree only within the tolerance, so their average could leave a box that one of them has,
or miss a zero that one of them has found. A last maximum over the mesh gives each all of these.
"""

import numpy as np

from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.scaling.tree import Reducer, totals
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem


async def final_point(problem: LocalProblem, reducer: Reducer, x: Vector, small: Vector) -> Vector:
    """`x` is in this device's domain. Another device's zero is adopted where x is below `small`."""
    n = problem.shared
    phi = prox_structure(problem)
    found_zero = ((x == 0) & (phi.slopes > 0)).astype(float)
    _, (low, negated_high, any_zero, reach) = await totals(
        reducer, [], [phi.low[:n], -phi.high[:n], found_zero[:n], (np.abs(x) - small)[:n]]
    )
    high = -negated_high
    shared = np.where((any_zero > 0) & (reach <= 0), 0.0, x[:n])
    shared = np.where(low <= high, np.clip(shared, low, high), x[:n])
    return np.concatenate((shared, x[n:]))
