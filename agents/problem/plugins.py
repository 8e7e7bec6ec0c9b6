"""A user's own class: how it reaches a device, and serves as a cost, prox term or constraint."""

import math
import sys
import threading
import zlib
from copy import deepcopy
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
from saddlemesh.agents.problem.interfaces import Prox
from saddlemesh.transport.records import record

_LOCAL_CLASSES: dict[str, type] = {}  # classes that only this process has, such as a notebook's
_LOADING = threading.RLock()  # so that no thread finds a module half executed


@record("plugin")
@dataclass(frozen=True, eq=False)
class Plugin:
    """A reference to a user's class, with the arguments to construct it with on a device."""

    target: str  # "module:Name"
    args: dict[str, Any] = field(default_factory=dict)
    # A module that is not installed is sent as text. Both are empty for an installed one.
    file: str = ""
    source: str = ""

    @classmethod
    def of_local(cls, kind: type) -> "Plugin":
        """A reference to a class that has no file. Only this process can load it."""
        target = f"local_{id(kind):x}:{kind.__name__}"
        _LOCAL_CLASSES[target] = kind
        return cls(target)

    @property
    def local(self) -> bool:
        """Whether only this process can load the class."""
        return self.target in _LOCAL_CLASSES

    def load(self) -> Any:
        """Import or execute the module, and return the class."""
        if self.local:
            return _LOCAL_CLASSES[self.target]
        name, _, attributes = self.target.partition(":")
        if self.source:
            with _LOADING:
                module = _execute(self._module_name(), Path(self.file), self.source)
        else:
            module = import_module(name)
        return reduce(getattr, attributes.split("."), module)

    def forget(self) -> None:
        """Let the next `load` execute the source again."""
        with _LOADING:
            sys.modules.pop(self._module_name(), None)

    def _module_name(self) -> str:
        """With a checksum in it, it hides no other module, and an edit gives a new one."""
        checksum = zlib.crc32(f"{self.file}\n{self.source}".encode(errors="replace"))
        return f"{Path(self.file).stem}_{checksum:08x}"


def _execute(name: str, path: Path, source: str) -> ModuleType:
    """The module with this name and source. It is executed unless this process has it."""
    main = sys.modules["__main__"]
    if getattr(main, "__file__", None) == str(path):
        return main
    if name not in sys.modules:
        module = ModuleType(name)
        sys.modules[name] = module
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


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
