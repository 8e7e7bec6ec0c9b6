"""Trucks plan how to follow a leader that slows down. Run it as `saddlemesh run platoon.yaml`.

A truck's path is shared only with the truck behind it, so no packet grows with the platoon.
"""

import cvxpy as cp
import numpy as np

import saddlemesh

SPEED = 22.0  # at the start, in m/s
GAP = 12.0  # the wanted distance, in m
MIN_GAP = 11.5
MAX_ACCELERATION = 2.0  # in m/s²


def models(trucks, steps, slow_speed):
    """Each truck's model. A path has the position in each second."""
    paths = [cp.Variable(steps, name=f"path_{truck}") for truck in range(trucks)]
    for truck, path in enumerate(paths):
        acceleration = cp.diff(path, 2)
        cost = cp.sum_squares(acceleration)
        start = -GAP * truck + np.array([0, SPEED])
        constraints = [path[:2] == start, cp.abs(acceleration) <= MAX_ACCELERATION]
        if truck == 0:
            cost += cp.sum_squares(cp.diff(path) - slow_speed)
        else:
            gap = paths[truck - 1] - path
            cost += 0.2 * cp.sum_squares(gap - GAP)
            constraints.append(gap >= MIN_GAP)
        yield cp.Problem(cp.Minimize(cost), constraints)


def build(trucks, steps=12, slow_speed=14.0):
    return saddlemesh.from_cvxpy(list(models(trucks, steps, slow_speed)))
