"""Finds the roots of many functions at once, for the projections that have no closed form."""

from collections.abc import Callable

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix, Vector

_GRID = np.linspace(0.0, 1.0, 33)[:, None]
_GRID_PASSES = 3  # each makes the brackets 32 times narrower
_SECANT_STEPS = 3


def find_roots(function: Callable[[Matrix], Matrix], low: Vector, high: Vector) -> Vector:
    """For each bracket, where its function changes from negative to positive, or the nearer end.

    `function` evaluates each column of its argument by that column's function. The work is fixed
    and takes few NumPy calls, which cost more here than the arithmetic does.
    """
    columns = np.arange(low.size)
    for _ in range(_GRID_PASSES):
        points = low + _GRID * (high - low)
        values = function(points)
        below = (values[1:-1] < 0).sum(axis=0)
        low = points[below, columns]
        high = points[below + 1, columns]
    previous = low
    previous_value = values[below, columns]
    root = high
    value = values[below + 1, columns]
    for remaining in reversed(range(_SECANT_STEPS)):
        rise = value - previous_value
        step = value * (root - previous) / np.where(rise != 0, rise, np.inf)
        previous = root
        previous_value = value
        root = np.minimum(np.maximum(root - step, low), high)
        if remaining:
            value = function(root)
    return root
