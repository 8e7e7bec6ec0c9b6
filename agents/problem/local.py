"""One device's private problem: minimise f(x) + φ(x) subject to −g(x) ∈ K."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.base import Cone
from saddlemesh.transport.records import record


class Cost(Protocol):
    """A smooth convex function f."""

    def value(self, x: Vector) -> float: ...

    def gradient(self, x: Vector) -> Vector: ...

    def lipschitz(self) -> float:
        """The paper's L_f. Raises ValueError if it is unknown."""


class Prox(Protocol):
    """A convex function φ whose proximal map is cheap."""

    def value(self, x: Vector) -> float:
        """φ(x), leaving out any indicator of a set."""

    def prox(self, x: Vector, step: float) -> Vector:
        """The y that minimises φ(y) + ‖y − x‖² / (2·step)."""

    def reach(self, point: Vector) -> float:
        """How far from `point` the domain of φ extends; infinite if it has no known bound."""


class Constraint(Protocol):
    """A smooth map g with −g(x) in `cone`."""

    @property
    def cone(self) -> Cone: ...

    @property
    def affine(self) -> bool: ...

    def value(self, x: Vector) -> Vector: ...

    def adjoint(self, x: Vector, theta: Vector) -> Vector:
        """Jg(x)ᵀθ."""

    def lipschitz(self, phi: Prox) -> tuple[float, float]:
        """The paper's L_g and C_g over the domain of φ. Raises ValueError if one is unknown."""


class Smoothness(NamedTuple):
    """The paper's Lipschitz constants, over the domain of φ."""

    L_f: float
    L_g: float
    C_g: float


@record("problem")
@dataclass(frozen=True, eq=False)
class LocalProblem:
    """A local vector is `shared` entries that the mesh agrees on, then private ones."""

    shared: int
    start: Vector
    cost: Cost
    phi: Prox
    constraints: tuple[Constraint, ...] = ()
    dual_bound: float | Literal["auto"] | None = None

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        """Where each constraint's multiplier lies in θ."""
        ends = np.cumsum([0, *(c.value(self.start).size for c in self.constraints)]).tolist()
        return tuple(map(slice, ends, ends[1:]))

    @cached_property
    def affine(self) -> bool:
        """Whether g is affine or absent."""
        return all(c.affine for c in self.constraints)

    @cached_property
    def quadratic(self) -> bool:
        """Whether f has a constant Hessian."""
        return bool(getattr(self.cost, "quadratic", False))

    def g(self, x: Vector) -> Vector:
        if len(self.constraints) == 1:
            return self.constraints[0].value(x)
        return _stack([c.value(x) for c in self.constraints])

    def adjoint(self, x: Vector, theta: Vector) -> Vector:
        """Jg(x)ᵀθ."""
        if len(self.constraints) == 1:
            return self.constraints[0].adjoint(x, theta)
        total = np.zeros(x.size)
        for constraint, block in zip(self.constraints, self.blocks, strict=True):
            total += constraint.adjoint(x, theta[block])
        return total

    def project_dual(self, theta: Vector) -> Vector:
        """The nearest point of K*."""
        if len(self.constraints) == 1:
            return self.constraints[0].cone.project_dual(theta)
        pairs = zip(self.constraints, self.blocks, strict=True)
        return _stack([c.cone.project_dual(theta[block]) for c, block in pairs])

    def objective(self, x: Vector) -> float:
        return self.cost.value(x) + self.phi.value(x)

    def smoothness(self) -> Smoothness:
        """Raises ValueError, with the reason, where a constant is unknown or infinite."""
        pairs = [c.lipschitz(self.phi) for c in self.constraints]
        # The norm of stacked Jacobians is at most the root of the sum of their squared norms.
        L_g, C_g = (math.hypot(*(pair[i] for pair in pairs)) for i in (0, 1))
        return Smoothness(self.cost.lipschitz(), L_g, C_g)


def _stack(parts: list[Vector]) -> Vector:
    return np.concatenate([np.empty(0), *parts])
