"""The point that a run in a metric reports.

Devices agree only within the tolerance, so their average could leave a box that one of them has,
or miss a zero that one of them has found. So every device learns the zeros, and the bounds that
some device's x violates. No device shows any other bound.
"""

import numpy as np

from saddlemesh.agents.algorithms.reductions.sums import ByEntry, Reducer, sums_and_maxima
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem


async def final_point(
    problem: LocalProblem, reducer: Reducer, x: Vector, zero_threshold: Vector | float
) -> Vector:
    """x, which is in this device's domain, with all devices' zeros and boxes applied.

    One device's zero is adopted only where |x| is within the threshold on every device.
    """
    n = problem.shared
    penalized_zeros = (x == 0) & (prox_structure(problem).slopes > 0)
    own = np.array([-x, x, penalized_zeros, np.abs(x) > zero_threshold])
    _, (maxima,) = await sums_and_maxima(reducer, sums=[], maxima=[ByEntry(own[:, :n])])
    negated_least, largest, any_zero, any_large = maxima
    is_zero = (any_zero > 0) & (any_large == 0)
    least, shared_x, largest = np.where(is_zero, 0.0, [-negated_least, x[:n], largest])
    low, high = await binding_box(problem, reducer, least, largest)
    shared_x = np.where(low <= high, np.clip(shared_x, low, high), x[:n])
    return np.concatenate((shared_x, x[n:]))


async def binding_box(
    problem: LocalProblem, reducer: Reducer, least: Vector, largest: Vector
) -> tuple[Vector, Vector]:
    """The tightest of the devices' bounds that exclude `least` or `largest`, or else infinity."""
    phi = prox_structure(problem)
    bounds = np.array([phi.low, -phi.high])[:, : problem.shared]
    own = np.where(bounds > np.array([least, -largest]), bounds, -np.inf)
    _, ((low, negated_high),) = await sums_and_maxima(reducer, sums=[], maxima=[ByEntry(own)])
    return low, -negated_high
