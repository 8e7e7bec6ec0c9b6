"""The keys of `kind: plant`, and the calls to a user's plant. No device gets any of it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from pydantic import Field, PrivateAttr

from saddlemesh.agents.device.reports import failure_message
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.scenarios.errors import InputError, describe_value, suggestion
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.problems.cvxpy_models.compiled import CompiledModels
from saddlemesh.scenarios.problems.cvxpy_models.section import CvxpyModels
from saddlemesh.scenarios.problems.cvxpy_models.steps import horizon_axis
from saddlemesh.scenarios.problems.plugins import (
    Arguments,
    Class,
    check_arguments,
    inputs_of,
    named_inputs,
)
from saddlemesh.scenarios.topology.layout import Layout

_METHODS = {
    "measure": "measure(self, period), which sets the parameters",
    "apply": "apply(self, value), which moves the plant and returns (cost, violation)",
}


class PlantStep(NamedTuple):
    """What one period did to a plant, in its own units."""

    cost: float
    violation: float


class RunningPlant:
    """One instance of the user's class. Whatever goes wrong in it raises InputError.

    It has been measured for `period`, which `measure_next` advances.
    """

    def __init__(self, kind: Any, args: Mapping[str, Any]) -> None:
        self.period = 0
        self._name = getattr(kind, "__name__", "the plant")
        self._last_values: dict[str, Vector] = {}
        check_arguments(kind, self._name, args)
        with self._blamed(self._name):
            self._own = kind(**args)
        for method, form in _METHODS.items():
            if not callable(getattr(self._own, method, None)):
                raise InputError(f"{self._name} has no `{method}`; add {form}", ("class",))
        self._call("measure", self.period)
        with self._blamed(self._name):
            self.models: Any = getattr(self._own, "models", None)
            self.coupling = getattr(self._own, "coupling", None)
            self.horizon = getattr(self._own, "horizon", None)
        if self.models is None:
            fix = "set self.models to a list with a cp.Problem for each device"
            raise InputError(f"{self._name} has no `models`; {fix}", ("class",))
        self._parts = _parts([self.models, self.coupling])

    def compile(self) -> CvxpyModels:
        """The section of its models, which go on reading its parameters."""
        from saddlemesh.scenarios.problems.cvxpy_models.compiler import from_cvxpy  # imports CVXPY

        try:
            return CvxpyModels(**from_cvxpy(self.models, self.coupling, self.horizon))
        except InputError as error:
            raise InputError(str(error), ("class",)) from None

    def measure_next(self) -> None:
        """Let the plant set its parameters for the next period."""
        self.period += 1
        self._call("measure", self.period)
        with self._blamed(self._name):
            parts = _parts([getattr(self._own, name, None) for name in ("models", "coupling")])
        if list(map(id, parts)) != list(map(id, self._parts)):
            raise InputError(
                f"{self._name} has other models or coupling in period {self.period}; build them "
                "once, and change only the values of their parameters",
                ("class",),
            )

    def apply(self, answer: Mapping[str, Vector], shift: int) -> PlantStep:
        """Move the plant by the variables' values. An entry that is NaN follows its last plan."""
        for name, value in answer.items():
            last = self._last_values.get(name, np.zeros(value.shape))
            planned = _shifted(last, self.horizon, shift)
            self._last_values[name] = np.where(np.isfinite(value), value, planned)
        returned = self._call("apply", partial(_value_of, self._last_values))
        try:
            step = PlantStep(*(float(np.asarray(number).item()) for number in returned))
        except (TypeError, ValueError):
            found = describe_value(returned)
        else:
            if np.isfinite(step).all():
                return step
            found = f"({step.cost}, {step.violation})"
        raise InputError(
            f"{self._name}.apply returned {found} in period {self.period}; return two finite "
            "numbers, the cost and the violation",
            ("class",),
        )

    def _call(self, method: str, argument: object) -> Any:
        with self._blamed(f"{self._name}.{method}", f" in period {self.period}"):
            return getattr(self._own, method)(argument)

    @contextmanager
    def _blamed(self, what: str, when: str = "") -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{what} failed{when}: {failure_message(error)}", ("class",)) from None


def _parts(nested: object) -> list[object]:
    """The models and constraints in any lists and dicts."""
    items = list(nested.values()) if isinstance(nested, Mapping) else nested
    if not isinstance(items, list | tuple):
        return [items]
    return [part for item in items for part in _parts(item)]


def _value_of(values: Mapping[str, Vector], variable: Any) -> Vector:
    """The function that `apply` gets. It takes a variable or its name."""
    if not isinstance(variable, str) and not hasattr(variable, "attributes"):
        raise InputError(
            f"a {type(variable).__name__} is no variable; give a whole cp.Variable, and compute "
            "any expression from its value"
        )
    name = variable if isinstance(variable, str) else variable.name()
    if name not in values:
        raise InputError(f"the models have no variable {name}; {suggestion(name, values)}")
    return values[name].copy()


def _shifted(value: Vector, horizon: int | None, shift: int) -> Vector:
    """The value that many steps later. The last step is repeated."""
    axis = horizon_axis(value.shape, horizon)
    if axis is None:
        return value
    return value.take(np.arange(value.shape[axis]) + shift, axis, mode="clip")


class Plant(Section):
    """Your own class, with CVXPY models and the system that they control. It needs `loop`."""

    kind: Literal["plant"]
    class_: Class = Field(alias="class")
    """`file.py:Name` or `module:Name`, of a class with `models`, `measure` and `apply`.

    It gets `seed` and `graph` if it names them.
    """
    args: Arguments | None = None
    """Keyword arguments for the class. `{path: FILE}` reads an array."""
    _compiled: CompiledModels = PrivateAttr()  # only a section from `compiled_for` has them

    @property
    def compiled(self) -> CompiledModels:
        return self._compiled

    def new_plant(self, seed: int, layout: Layout) -> RunningPlant:
        """A plant in its first period. Its file is executed anew, so no plant affects another."""
        self.class_.forget()
        try:
            kind = self.class_.load()
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot load it: {failure_message(error)}", ("class",)) from None
        if not callable(kind):
            raise InputError(f"{self.class_.target} is no class; name one", ("class",))
        args = deepcopy(self.args or {})
        return RunningPlant(kind, inputs_of(named_inputs(kind), seed, layout) | args)

    def compiled_for(self, seed: int, layout: Layout) -> "Plant":
        """The section with the models of a plant's first period. No loop moves that plant."""
        section = self.model_copy()
        section._compiled = cast(CompiledModels, self.new_plant(seed, layout).compile().compiled)
        return section
