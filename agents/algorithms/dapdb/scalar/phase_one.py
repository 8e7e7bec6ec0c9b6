"""`dual_bound: auto`: find a Slater point together, and bound the multipliers by it.

Phase I minimises t subject to g(x) ≤ t for the nonlinear constraints. Affine ones stay as they
are, since they need no room to spare. Its variables are t, then the device's own.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.linalg import norm

from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.base import Cone
from saddlemesh.agents.problem.costs import DiagonalCost
from saddlemesh.agents.problem.local import Constraint, LocalProblem, Prox

DEEPEST = -1.0  # more room than this is not worth searching for, and keeps t bounded


def relaxed(problem: LocalProblem, devices: int) -> LocalProblem:
    start = np.concatenate(([0.0], problem.start))
    slope = np.zeros(start.size)
    slope[0] = 1 / devices
    constraints = tuple(_Relaxed(c, _inward(c, problem.start)) for c in problem.constraints)
    cost = DiagonalCost(np.zeros(start.size), slope)
    return LocalProblem(problem.shared + 1, start, cost, _RelaxedDomain(problem.phi), constraints)


async def dual_bound(problem: LocalProblem, net: Network, x: Vector) -> float:
    """Twice (φ(x°) − φ*)/(−max g(x°)) at the Slater point x°, by two max operations."""
    nonlinear = [c for c in problem.constraints if not c.affine]
    own = max((c.cone.excess(c.value(x)) for c in nonlinear), default=-1e30)
    reaches = [c.reach(x) for c in problem.constraints if hasattr(c, "reach")]
    excess, least = await net.max([own, -min([problem.phi.reach(x), *reaches])])

    # The optimum lies within −least of x°, and a loss never falls below its floor.
    slope = float(norm(problem.cost.gradient(x)))
    floor = getattr(problem.cost, "floor", -inf)
    fall = min(slope * -least if slope else 0.0, problem.cost.value(x) - floor)
    (most,) = await net.max([fall + problem.phi.value(x)])
    if excess >= 0 or most <= 0:
        return inf
    return float(2 * net.place.devices * most / -excess)


def _inward(constraint: Constraint, x: Vector) -> Vector:
    """The direction in which t relaxes the constraint: zero for an affine one."""
    size = constraint.value(x).size
    return np.zeros(size) if constraint.affine else constraint.cone.interior_point(size)


@dataclass(frozen=True, eq=False)
class _Relaxed:
    inner: Constraint
    inward: Vector

    @property
    def cone(self) -> Cone:
        return self.inner.cone

    @property
    def affine(self) -> bool:
        return self.inner.affine

    def value(self, x: Vector) -> Vector:
        return self.inner.value(x[1:]) - x.item(0) * self.inward

    def adjoint(self, x: Vector, theta: Vector) -> Vector:
        return np.concatenate(([-self.inward.dot(theta)], self.inner.adjoint(x[1:], theta)))

    def lipschitz(self, phi: Prox) -> tuple[float, float]:
        raise ValueError("Phase I finds its own steps")


@dataclass(frozen=True, eq=False)
class _RelaxedDomain:
    inner: Prox

    def value(self, x: Vector) -> float:
        return 0.0

    def prox(self, x: Vector, step: float) -> Vector:
        return np.concatenate(([max(x[0], DEEPEST)], self.inner.prox(x[1:], 0.0)))

    def reach(self, point: Vector) -> float:
        return inf
