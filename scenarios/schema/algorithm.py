"""The `algorithm` section, and the check that an algorithm can handle the problem."""

from collections.abc import Mapping
from dataclasses import fields, replace
from math import inf
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from saddlemesh.agents.algorithms.dapdb.listing import Constants
from saddlemesh.agents.algorithms.dapdb.scalar.run import AUTO, Steps
from saddlemesh.agents.algorithms.dapdb.scalar.safe_step import safe_step
from saddlemesh.agents.problem import prox
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Positive
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.problems.plugins import Arguments, Class, check_signature
from saddlemesh.scenarios.schema.metric import choose_metric
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.wording import listed

Fraction = Annotated[float, Field(gt=0, lt=1)]

PAPER = Constants(delta=0.1, c_alpha=0.1, c_beta=0.1, c_varsigma=0.1, rho=0.9)
_PRIMAL_DUAL = (
    "tau",
    "kappa",
    "zeta",
    "rho",
    "delta",
    "c_alpha",
    "c_beta",
    "c_varsigma",
    "c_gamma",
    "test",
)
_KEYS = {
    **dict.fromkeys(("dapdb", "dapdb0", "dapd"), _PRIMAL_DUAL),
    **dict.fromkeys(("pg_extra", "nids", "gradient_tracking"), ("tau",)),
    "datos": ("tau", "kappa", "rho", "delta", "mixing"),
    "python": ("class", "args"),
}


class Algorithm(Section):
    """The method that the devices run."""

    shorthand = "name"
    name: Literal[
        "dapdb", "dapdb0", "dapd", "datos", "pg_extra", "nids", "gradient_tracking", "python"
    ] = "dapdb"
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
    def _own_class(cls, data: Any, handler: Any) -> Any:
        data = {"class": data} if isinstance(data, type) else data
        return handler(
            {"name": "python", **data} if isinstance(data, Mapping) and "class" in data else data
        )

    @model_validator(mode="after")
    def _check_keys(self) -> "Algorithm":
        for key in self.plain().keys() - {"name", "steps", "metric", *_KEYS[self.name]}:
            fault = f"{self.name} has no use for this; it takes {listed(_KEYS[self.name])}"
            raise InputError(fault, (key,))
        if self.name == "python" and self.class_ is None:
            raise InputError("missing; name your algorithm, like my_module:MyClass", ("class",))
        if self.tau and self.kappa:
            raise InputError("tau and kappa both set the first step; keep one", ("kappa",))
        for key in ("kappa", "c_gamma"):
            if getattr(self, key) and self.name in ("dapdb", "dapdb0") and self.steps == "auto":
                raise InputError("this needs steps: paper", (key,))
        if self.metric in ("matrix", "diagonal") and not self._learns_metric:
            fault = "only dapdb and dapdb0 with steps: auto learn a metric; remove this key"
            raise InputError(fault, ("metric",))
        return self

    @property
    def _learns_metric(self) -> bool:
        return self.name in ("dapdb", "dapdb0") and self.steps == "auto"

    def build(self, instance: Instance, layout: Layout) -> tuple[str | Plugin, dict[str, Any]]:
        """What each device's `Method` is made of."""
        if self.class_:
            plugin = replace(self.class_, args=self.args or {})
            check_signature(plugin, "problem", "network")
            if not all(hasattr(plugin.load(), name) for name in ("start", "step")):
                raise InputError("an algorithm needs the methods start and step", ("class",))
            return self.class_, plugin.args
        self._check_fit(instance, layout)
        if _KEYS[self.name] is _PRIMAL_DUAL:
            return "dapdb", {"steps": self._steps(instance, layout)}
        options = {k: v for k, v in self.plain().items() if k in _KEYS[self.name] and k != "kappa"}
        if self.name != "datos":
            options["lambda_min"] = layout.lambda_min()
        if self.kappa or not (self.tau or self.name == "datos"):
            constants = self._lipschitz(instance)
            if self.kappa:
                options["tau"] = self.kappa / (2 * min(constants))
        return self.name, options

    def _steps(self, instance: Instance, layout: Layout) -> Steps:
        paper = self.steps == "paper" or self.name == "dapd"
        given = {
            f.name: v for f in fields(Constants) if (v := getattr(self, f.name, None)) is not None
        }
        c = replace(PAPER if paper else AUTO, **given, inner_product=self.test == "inner_product")
        nonlinear = not all(problem.affine for problem in instance.problems)
        if nonlinear and not c.c_beta:
            raise InputError("a nonlinear constraint needs more than 0 here", ("c_beta",))
        if (total := c.delta + c.c_alpha + c.c_beta * nonlinear + c.c_varsigma) >= 1 - 1e-12:
            terms = f"delta + c_alpha + {'c_beta + ' * nonlinear}c_varsigma"
            raise InputError(f"{terms} is {total:g}, so no step can pass; keep it below 1")
        metric = choose_metric(self.metric, instance, len(layout.edges)) if not paper else "none"
        asks_for_bound = nonlinear and any(p.dual_bound == "auto" for p in instance.problems)
        steps = Steps(
            c,
            self.tau or (None if paper else 1.0),
            self.kappa or 1.0,
            self.zeta or 1.0,
            self.c_gamma or 1 / (2 * max(len(layout.edges), 1)) if paper else None,
            search=self.name != "dapd",
            phase_one=asks_for_bound and metric == "none",
            metric=metric,
        )
        for name, problem in zip(layout.names, instance.problems, strict=True):
            try:
                if steps.tau is None:
                    safe_step(problem, c, steps.zeta, inf if problem.dual_bound is None else 1.0)
            except ValueError as error:
                fix = "give tau, or use dapdb with steps: auto"
                raise InputError(f"device {name} has no τ̂: {error}; {fix}") from None
        return steps

    def _check_fit(self, instance: Instance, layout: Layout) -> None:
        if self.name in ("dapdb", "dapd"):
            return
        first = codec.dumps(instance.problems[0].phi)
        for name, problem in zip(layout.names, instance.problems, strict=True):
            if problem.constraints:
                fault = "constraints"
            elif problem.start.size > problem.shared and self.name != "dapdb0":
                fault = "private variables"
            elif self.name == "gradient_tracking" and not isinstance(problem.phi, prox.Zero):
                fault = "a prox term, such as l1 or a box"
            elif self.name == "datos" and codec.dumps(problem.phi) != first:
                fault = "a prox term that differs from the others'"
            else:
                continue
            fault = f"device {name} has {fault}, which {self.name} cannot handle; use dapdb"
            raise InputError(fault, ("name",))

    def _lipschitz(self, instance: Instance) -> list[float]:
        try:
            constants = [problem.cost.lipschitz() for problem in instance.problems]
            if not (min if self.name in ("nids", "datos") else max)(constants):
                raise ValueError("a linear cost sets no scale")
        except ValueError as error:
            raise InputError(f"{self.name} cannot find its step: {error}; give tau") from None
        return constants
