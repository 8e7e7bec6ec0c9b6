"""A user's own class, named by import path, and the adapters that make it a part of a problem."""

import math
import sys
import zlib
from dataclasses import dataclass, field
from functools import cached_property, reduce
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.base import Cone
from saddlemesh.agents.problem.cones.registry import CONES
from saddlemesh.agents.problem.local import Prox
from saddlemesh.transport.records import record

_LOCAL: dict[str, type] = {}  # classes that only this process has, such as a notebook's


@record("plugin")
@dataclass(frozen=True, eq=False)
class Plugin:
    """`target` is "module:Name". A module that is not installed travels as its `source`."""

    target: str
    args: dict[str, Any] = field(default_factory=dict)
    file: str = ""
    source: str = ""

    @classmethod
    def of_local(cls, kind: type) -> "Plugin":
        _LOCAL[target := f"local_{id(kind):x}:{kind.__name__}"] = kind
        return cls(target)

    @property
    def local(self) -> bool:
        return self.target in _LOCAL

    def load(self) -> Any:
        """The class itself."""
        if self.local:
            return _LOCAL[self.target]
        name, _, attributes = self.target.partition(":")
        module = _execute(Path(self.file), self.source) if self.source else import_module(name)
        return reduce(getattr, attributes.split("."), module)


def _execute(path: Path, source: str) -> ModuleType:
    if getattr(main := sys.modules["__main__"], "__file__", None) == str(path):
        return main
    # Named after its text: it hides no installed module, two folders may each hold a
    # `costs.py`, and an edit takes effect in a long-lived process such as a notebook.
    name = f"{path.stem}_{zlib.crc32(source.encode()):08x}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


@dataclass(frozen=True, eq=False)
class _UserPart:
    """Arrays are copied both ways, since a user's code may write to them or reuse a buffer."""

    plugin: Plugin

    @cached_property
    def instance(self) -> Any:
        return self.plugin.load()(**self.plugin.args)

    def _constant(self, name: str) -> float:
        if not hasattr(self.instance, name):
            raise ValueError(f"{self.plugin.target} has no `{name}` attribute")
        return float(getattr(self.instance, name))


@record("cost.user")
@dataclass(frozen=True, eq=False)
class UserCost(_UserPart):
    def value(self, x: Vector) -> float:
        return float(self.instance.value(x.copy()))

    def gradient(self, x: Vector) -> Vector:
        return np.array(self.instance.gradient(x.copy()), dtype=float)

    def lipschitz(self) -> float:
        return self._constant("L_f")


@record("prox.user")
@dataclass(frozen=True, eq=False)
class UserProx(_UserPart):
    def value(self, x: Vector) -> float:
        return float(self.instance.value(x.copy()))

    def prox(self, x: Vector, step: float) -> Vector:
        # Step 0 asks for the projection on the domain; a user's formula may divide by it.
        return np.array(self.instance.prox(x.copy(), step or 1e-100), dtype=float)

    def reach(self, point: Vector) -> float:
        return math.inf


@record("constraint.user")
@dataclass(frozen=True, eq=False)
class UserConstraint(_UserPart):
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
        return 0.0 if self.affine else self._constant("L_g"), self._constant("C_g")
