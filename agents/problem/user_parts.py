"""The adapters that make a user's class a cost, a prox term or a constraint."""

import math
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.base import Cone
from saddlemesh.agents.problem.cones.registry import CONES
from saddlemesh.agents.problem.interfaces import Prox
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.transport.records import record


@dataclass(frozen=True, eq=False)
class _UserPart:
    """The base of the adapters.

    They copy arrays both ways, since a user's code may write to them or reuse a buffer.
    """

    plugin: Plugin

    @cached_property
    def instance(self) -> Any:
        """The user's object, which is constructed on first use."""
        return self.plugin.load()(**deepcopy(self.plugin.args))  # it may write to them

    def _constant(self, name: str) -> float:
        if not hasattr(self.instance, name):
            raise ValueError(f"{self.plugin.target} has no `{name}` attribute")
        return float(getattr(self.instance, name))


@record("cost.user")
@dataclass(frozen=True, eq=False)
class UserCost(_UserPart):
    """A `Cost` from a class with `value`, `gradient` and optionally `L_f`."""

    def value(self, x: Vector) -> float:
        return float(self.instance.value(x.copy()))

    def gradient(self, x: Vector) -> Vector:
        return np.array(self.instance.gradient(x.copy()), dtype=float)

    def lipschitz(self) -> float:
        return self._constant("L_f")


@record("prox.user")
@dataclass(frozen=True, eq=False)
class UserProx(_UserPart):
    """A `Prox` from a class with `value` and `prox`."""

    def value(self, x: Vector) -> float:
        return float(self.instance.value(x.copy()))

    def prox(self, x: Vector, step: float) -> Vector:
        # Step 0 asks for the projection on the domain; a user's formula may divide by it.
        return np.array(self.instance.prox(x.copy(), step or 1e-100), dtype=float)

    def max_distance(self, point: Vector) -> float:
        return math.inf


@record("constraint.user")
@dataclass(frozen=True, eq=False)
class UserConstraint(_UserPart):
    """A `Constraint` from a class with `value` and `adjoint`.

    The class may also have `cone`, `affine`, `L_g` and `C_g`.
    """

    @cached_property
    def cone(self) -> Cone:
        return CONES[getattr(self.instance, "cone", "nonnegative")]

    @cached_property
    def affine(self) -> bool:
        return bool(getattr(self.instance, "affine", False))

    def value(self, x: Vector) -> Vector:
        return np.array(self.instance.value(x.copy()), dtype=float).ravel()

    def adjoint(self, x: Vector, theta: Vector) -> Vector:
        return np.array(self.instance.adjoint(x.copy(), theta.copy()), dtype=float)

    def lipschitz(self, phi: Prox) -> tuple[float, float]:
        L_g = 0.0 if self.affine else self._constant("L_g")
        return L_g, self._constant("C_g")
