"""A cost that counts its gradient calls, which are the unit of a device's computing."""

from typing import Any

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.interfaces import Cost


class _GradientCounter:
    """`calls` is the number of gradients so far."""

    def __init__(self, cost: Cost) -> None:
        self._cost = cost
        self.calls = 0

    def gradient(self, x: Vector) -> Vector:
        self.calls += 1
        return self._cost.gradient(x)


class CountedCost:
    """Behaves as `cost` does. The counter is apart, since `__getattr__` slows every attribute."""

    def __init__(self, cost: Cost) -> None:
        self._cost = cost
        self.counter = _GradientCounter(cost)
        self.gradient = self.counter.gradient

    def value(self, x: Vector) -> float:
        return self._cost.value(x)

    def lipschitz(self) -> float:
        return self._cost.lipschitz()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cost, name)
