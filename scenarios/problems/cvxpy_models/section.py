"""The keys of `kind: cvxpy`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from copy import deepcopy
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from saddlemesh.agents.device.reports import failure_message
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import find_file, json_forms
from saddlemesh.scenarios.problems.cvxpy_models.assembly import assemble
from saddlemesh.scenarios.problems.cvxpy_models.compiled import CompiledModels, decode_models
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.problems.plugins import (
    Arguments,
    Function,
    check_arguments,
    inputs_of,
    named_inputs,
)
from saddlemesh.scenarios.readers.content import read_bytes
from saddlemesh.scenarios.topology.layout import Layout

# The models so far, by what they were built from.
_builds: ContextVar[dict[object, CompiledModels] | None] = ContextVar("builds", default=None)


@contextmanager
def sharing_builds() -> Iterator[None]:
    """Within the block, a function runs once for equal arguments, even if it draws at random."""
    token = _builds.set({})
    try:
        yield
    finally:
        _builds.reset(token)


def _parse_compiled(value: object, info: ValidationInfo) -> CompiledModels:
    if isinstance(value, CompiledModels):
        return value
    path = find_file(value, info)
    data = read_bytes(path, limits.ARRAY_BYTES)
    try:
        return decode_models(data)
    except ValueError as error:
        raise InputError(f"cannot read the models, since {error}", place=str(path)) from None


Compiled = Annotated[Any, PlainValidator(_parse_compiled), json_forms("path", {"type": "string"})]


class CvxpyModels(Section):
    """A CVXPY model for each device. Loading a scenario with `build` runs that function."""

    kind: Literal["cvxpy"]
    function: Function | None = Field(default=None, alias="build")
    """`file.py:name` or `module:name`, of a function that returns `saddlemesh.from_cvxpy(…)`.

    It gets `seed` and `graph` if it names them.
    """
    args: Arguments | None = None
    """Keyword arguments for that function. `{path: FILE}` reads an array."""
    compiled: Compiled | None = None
    """In place of `build`: the compiled models, as a saved scenario or a result folder has them."""
    built_for_seed: int | None = None
    """Set with `compiled` if `build` took the seed or the graph. Another seed is then refused."""

    @model_validator(mode="after")
    def _check_keys(self) -> "CvxpyModels":
        if self.function is None and self.compiled is None:
            raise InputError("missing; name your function, like model.py:build", ("build",))
        if self.compiled and (self.function or self.args is not None):
            raise InputError(
                "these models are already compiled, and cannot be built again; change the scenario "
                "that they came from, or set build and remove compiled",
                ("build" if self.function else "args",),
            )
        return self

    def compiled_for(self, seed: int, layout: Layout) -> "CvxpyModels":
        """The section with the function's models in its place, since it may not repeat them."""
        if self.function is None:
            if self.built_for_seed not in (None, seed):
                raise InputError(
                    f"these models were built for seed {self.built_for_seed}, and not for {seed}; "
                    "run the scenario that has `build`, or set this to null to keep them",
                    ("built_for_seed",),
                )
            return self
        taken = named_inputs(self.function) - (self.args or {}).keys()
        models = self._models_for(taken, seed, layout)
        keys = {"compiled": models, "built_for_seed": seed if taken else None}
        return self.model_copy(update={"function": None, "args": None, **keys})

    def build(
        self, layout: Layout, rng: np.random.Generator, balances_semidefinite: bool = True
    ) -> Instance:
        """The problem of a section from `compiled_for`."""
        assert self.compiled
        return assemble(self.compiled, layout, balances_semidefinite)

    def _models_for(self, taken: set[str], seed: int, layout: Layout) -> CompiledModels:
        builds = _builds.get()
        if builds is None:
            return self._call_function(taken, seed, layout)
        graph = [list(layout.names), layout.edges, layout.coordinates] if "graph" in taken else None
        args = sorted((self.args or {}).items())
        arguments = codec.dumps([args, seed if "seed" in taken else None, graph])
        identity = (getattr(self.function, "origin", id(self.function)), arguments)
        if identity not in builds:
            builds[identity] = self._call_function(taken, seed, layout)
        return builds[identity]

    def _call_function(self, taken: set[str], seed: int, layout: Layout) -> CompiledModels:
        args = inputs_of(taken, seed, layout) | deepcopy(self.args or {})
        function: Any = self.function
        name = getattr(function, "__name__", "the function")
        check_arguments(function, name, args)
        try:
            problem = function(**args)
        except InputError as error:
            raise InputError(str(error), ("build",)) from None
        except (Exception, SystemExit) as error:
            raise InputError(f"{name} failed: {failure_message(error)}", ("build",)) from None
        models = problem.get("compiled") if isinstance(problem, Mapping) else None
        if not isinstance(models, CompiledModels):
            raise InputError(
                f"{name} returned a value of type {type(problem).__name__}; end it with "
                "`return saddlemesh.from_cvxpy(models)`",
                ("build",),
            )
        return models
