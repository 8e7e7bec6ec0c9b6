"""The `algorithm` section."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, model_validator

from saddlemesh.agents.algorithms.base import BaseAlgorithm
from saddlemesh.agents.algorithms.dapdb.listing import Constants
from saddlemesh.agents.algorithms.dapdb.steps import AUTO, PAPER, Steps
from saddlemesh.agents.algorithms.registry import ALGORITHMS
from saddlemesh.agents.algorithms.user import UserAlgorithm
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Positive
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.problems.plugins import Arguments, Class, check_signature
from saddlemesh.scenarios.schema.algorithm_fit import (
    check_fit,
    check_safe_steps,
    lipschitz_constants,
)
from saddlemesh.scenarios.schema.metric import choose_metric
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.wording import listed

Fraction = Annotated[float, Field(gt=0, lt=1)]

if TYPE_CHECKING:
    AlgorithmName = str
else:
    AlgorithmName = Literal[tuple(ALGORITHMS)]


class Algorithm(Section):
    """The method that the devices run."""

    shorthand = "name"
    name: AlgorithmName = "dapdb"
    """`python` is your own, and is implied by `class`."""
    steps: Literal["auto", "paper"] = "auto"
    """`auto` needs no step size. `paper` follows the listings, as `dapd` always does."""
    metric: Literal["auto", "matrix", "diagonal", "none"] = "auto"
    """What D-APDB learns under `steps: auto`. `auto` is `matrix` if that fits, or `diagonal`."""
    tau: Positive | None = None
    """The first step: by default 1 under `auto`, and τ̂ under `paper`. For a baseline, its step."""
    kappa: Positive | None = None
    """Under `paper`, in place of `tau`: each device starts from κ·τ̂. For `datos`, κ·max 1/(2L)."""
    zeta: Positive | None = None
    """The dual step over the primal one, or a factor on a metric's first σ: by default 1."""
    rho: Fraction | None = None
    """The factor of one backtrack: by default 0.9."""
    delta: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The margin of the test: by default 0.01 under `auto`, 0.1 under `paper`, 0.9 for `datos`."""
    c_alpha: Fraction | None = None
    """By default 0.4 under `auto` and 0.1 under `paper`."""
    c_beta: Annotated[float, Field(ge=0, lt=1)] | None = None
    """By default 0.08 under `auto` and 0.1 under `paper`."""
    c_varsigma: Fraction | None = None
    """By default 0.24 under `auto` and 0.1 under `paper`."""
    c_gamma: Positive | None = None
    """Under `paper`, by default 1/(2·links)."""
    test: Literal["difference", "inner_product"] | None = None
    """How the search bounds the curvature of f. `inner_product` is the paper's stricter form."""
    mixing: Annotated[float, Field(gt=0, le=1)] | None = None
    """For `datos`, the c of W = (1 − c)I + cW₀: by default ⅓."""
    class_: Class | None = Field(default=None, alias="class")
    """Your own algorithm, as `module:Name`."""
    args: Arguments | None = None
    """Keyword arguments for your own algorithm."""

    @model_validator(mode="wrap")
    @classmethod
    def _class_implies_name(cls, data: Any, handler: Any) -> Any:
        if isinstance(data, type):
            data = {"class": data}
        if isinstance(data, Mapping) and "class" in data:
            data = {"name": UserAlgorithm.name, **data}
        return handler(data)

    @model_validator(mode="after")
    def _check_keys(self) -> "Algorithm":
        declared = self.declared
        for key in self.plain().keys() - {"name", "steps", "metric", *declared.keys}:
            takes = listed(declared.keys) or "no keys"
            raise InputError(f"{self.name} has no use for this; it takes {takes}", (key,))
        if "class" in declared.keys and self.class_ is None:
            raise InputError("missing; name your algorithm, like my_module:MyClass", ("class",))
        if self.tau and self.kappa:
            raise InputError("tau and kappa both set the first step; keep one", ("kappa",))
        for key in ("kappa", "c_gamma"):
            if getattr(self, key) and self._auto_steps:
                raise InputError("this needs steps: paper", (key,))
        if self.metric in ("matrix", "diagonal") and not self._auto_steps:
            names = listed([name for name, own in ALGORITHMS.items() if _has_auto_steps(own)])
            fault = f"only {names} with steps: auto learn a metric; remove this key"
            raise InputError(fault, ("metric",))
        return self

    @property
    def declared(self) -> type[BaseAlgorithm]:
        """The class that declares what the chosen algorithm can do."""
        return ALGORITHMS[self.name]

    @property
    def _auto_steps(self) -> bool:
        return _has_auto_steps(self.declared) and self.steps == "auto"

    def build(self, instance: Instance, layout: Layout) -> tuple[str | Plugin, dict[str, Any]]:
        """The algorithm and the options of each device's `Method`."""
        if self.class_:
            plugin = replace(self.class_, args=self.args or {})
            check_signature(plugin, "problem", "network")
            if not all(hasattr(plugin.load(), name) for name in ("start", "step")):
                raise InputError("an algorithm needs the methods start and step", ("class",))
            return self.class_, plugin.args
        check_fit(self.declared, instance, layout)
        if self.declared.takes_steps:
            return self.name, {"steps": self._steps(instance, layout)}
        return self.name, self._options(instance, layout)

    def _options(self, instance: Instance, layout: Layout) -> dict[str, Any]:
        declared = self.declared
        options = {key: value for key, value in self.plain().items() if key in declared.keys}
        if declared.needs_lambda_min:
            options["lambda_min"] = layout.lambda_min()
        if kappa := options.pop("kappa", None):
            options["tau"] = kappa / (2 * min(lipschitz_constants(declared, instance)))
        elif not self.tau and not declared.backtracks and declared.lipschitz_constants != "unused":
            # The devices derive the step themselves. This checks now that they can.
            lipschitz_constants(declared, instance)
        return options

    def _steps(self, instance: Instance, layout: Layout) -> Steps:
        nonlinear = not all(problem.affine for problem in instance.problems)
        constants = self._constants(nonlinear)
        links = len(layout.edges)
        if self._auto_steps:
            metric = choose_metric(self.metric, instance, links)
            tau: float | None = self.tau or 1.0
            c_gamma = None
        else:
            metric = "none"
            tau = self.tau
            c_gamma = self.c_gamma or 1 / (2 * max(links, 1))
        asks_for_bound = nonlinear and any(p.dual_bound == "auto" for p in instance.problems)
        steps = Steps(
            constants,
            tau,
            self.kappa or 1.0,
            self.zeta or 1.0,
            c_gamma,
            search=self.declared.backtracks,
            phase_one=asks_for_bound and metric == "none",
            metric=metric,
        )
        if tau is None:
            check_safe_steps(steps, instance, layout)
        return steps

    def _constants(self, nonlinear: bool) -> Constants:
        values = {field.name: getattr(self, field.name, None) for field in fields(Constants)}
        given = {name: value for name, value in values.items() if value is not None}
        defaults = AUTO if self._auto_steps else PAPER
        c = replace(defaults, **given, inner_product=self.test == "inner_product")
        if nonlinear and not c.c_beta:
            raise InputError("a nonlinear constraint needs more than 0 here", ("c_beta",))
        total = c.delta + c.c_alpha + c.c_beta * nonlinear + c.c_varsigma
        if total >= 1 - 1e-12:
            terms = f"delta + c_alpha + {'c_beta + ' * nonlinear}c_varsigma"
            raise InputError(f"{terms} is {total:g}, so no step can pass; keep it below 1")
        return c


def _has_auto_steps(algorithm: type[BaseAlgorithm]) -> bool:
    return algorithm.takes_steps and algorithm.backtracks
