"""A user's classes, as scenarios name them."""

import os
from typing import NamedTuple

import numpy as np


class Quartic:
    def __init__(self, target, slip=1.0):
        self.target = np.asarray(target)
        self.slip = slip

    def value(self, x):
        return np.sum((x - self.target) ** 4) / 4 + x @ x / 2

    def gradient(self, x):
        return self.slip * (x - self.target) ** 3 + x


class InsideCircle:
    def __init__(self, slip=1.0):
        self.slip = slip

    def value(self, x):
        return [x @ x - 1]

    def adjoint(self, x, theta):
        return 2 * self.slip * x * theta[0]


class SecondIsZero:
    def value(self, x):
        return 0.0

    def prox(self, x, step):
        x[1] = 0
        return x


class Fragile(Quartic):
    """It fails once the run is under way."""

    calls = 0

    def gradient(self, x):
        self.calls += 1
        if self.calls > 80:
            if self.target[0] < 0:
                os._exit(3)
            raise RuntimeError("the sensor is gone")
        return super().gradient(x)


class Reciprocal:
    """Falls for ever, and is never below zero."""

    def value(self, x):
        return (1 / x).sum()

    def gradient(self, x):
        return -1 / x**2


class Entropy:
    """Σ x·log(x/target) − x, which exists only for x > 0."""

    def __init__(self, target):
        self.target = np.asarray(target)

    def value(self, x):
        return x @ (self.gradient(x) - 1)

    def gradient(self, x):
        if (x <= 0).any():
            raise ValueError("x left the box")
        return np.log(x / self.target)


class Hidden:
    """½‖(x − target)/units‖², with no Hessian that a device could read."""

    def __init__(self, target, units):
        self.target = np.asarray(target)
        self.units = np.asarray(units)

    def value(self, x):
        return np.sum(((x - self.target) / self.units) ** 2) / 2

    def gradient(self, x):
        return (x - self.target) / self.units**2


class Averaging:
    """An algorithm that ignores costs and constraints."""

    class State(NamedTuple):
        x: np.ndarray

    def __init__(self, problem, net):
        self.problem = problem
        self.net = net

    async def start(self):
        return self.State(self.problem.start)

    async def step(self, state):
        return self.State(np.vstack((state.x, await self.net.exchange(state.x))).mean(axis=0))


class Uneven(Averaging):
    """Sends each neighbour its id, as many times as that id, and ends with what it was sent."""

    async def step(self, state):
        ids = self.net.place.neighbors
        heard = await self.net.exchange_each([np.full(id, float(id)) for id in ids])
        return self.State(np.array([sum(map(np.sum, heard)), sum(map(len, heard))], float))
