"""The keys of `kind: cvxpy`."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from saddlemesh.agents.device.reports import failure_message
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import find_file, json_forms
from saddlemesh.scenarios.problems.cvxpy_models.assembly import assemble
from saddlemesh.scenarios.problems.cvxpy_models.compiled import CompiledModels, decode_models
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.problems.plugins import Arguments, Function, check_arguments
from saddlemesh.scenarios.readers.content import read_bytes
from saddlemesh.scenarios.topology.layout import Layout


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
    """`file.py:name` or `module:name`, of a function that returns `saddlemesh.from_cvxpy(…)`."""
    args: Arguments | None = None
    """Keyword arguments for that function. `{path: FILE}` reads an array."""
    compiled: Compiled | None = None
    """In place of `build`: the compiled models, as a saved scenario or a result folder has them."""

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

    def plain(self) -> dict[str, Any]:
        """The compiled models stand for the function, which may read files or draw at random."""
        return {"kind": self.kind, "compiled": self._models}

    def build(
        self, layout: Layout, rng: np.random.Generator, balances_semidefinite: bool = True
    ) -> Instance:
        return assemble(self._models, layout, balances_semidefinite)

    @cached_property
    def _models(self) -> CompiledModels:
        models: CompiledModels = self.compiled or self._call_function()
        return models

    def _call_function(self) -> CompiledModels:
        function: Any = self.function
        name = getattr(function, "__name__", "the function")
        check_arguments(function, name, self.args or {})
        try:
            problem = function(**deepcopy(self.args or {}))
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
