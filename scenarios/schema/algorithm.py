"""The `algorithm` section, and the checks that the algorithm can solve the problem."""

from collections.abc import Mapping
from dataclasses import fields, replace
from math import inf
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, model_validator

from saddlemesh.agents.algorithms.base import BaseAlgorithm
from saddlemesh.agents.algorithms.methods.dapdb.listing import Constants
from saddlemesh.agents.algorithms.methods.dapdb.steps import (
    AUTO,
    IN_METRIC,
    PAPER,
    Steps,
    safe_step,
)
from saddlemesh.agents.algorithms.methods.user import UserAlgorithm
from saddlemesh.agents.algorithms.registry import ALGORITHMS
from saddlemesh.agents.problem.interfaces import Prox
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.agents.problem.prox import ZeroFunction
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios.errors import InputError, listed, normalize_name
from saddlemesh.scenarios.fields.section import SHORTHAND, Section, match_name
from saddlemesh.scenarios.fields.values import Positive
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.problems.plugins import Arguments, Class, with_arguments
from saddlemesh.scenarios.schema.metric import choose_metric
from saddlemesh.scenarios.topology.layout import Layout

OpenUnitInterval = Annotated[float, Field(gt=0, lt=1)]

if TYPE_CHECKING:  # mypy cannot read a Literal that is computed
    AlgorithmName = str
else:
    AlgorithmName = Literal[tuple(ALGORITHMS)]


class Algorithm(Section):
    """The method that the devices run."""

    shorthand = "name"
    name: AlgorithmName = "dapdb"
    """The algorithm. `python` means your own, and is implied by `class`."""
    steps: Literal["auto", "paper"] = "auto"
    """`auto` needs no step size. `paper` follows the listings, and is all that `dapd` has."""
    metric: Literal["auto", "matrix", "diagonal", "none"] = "auto"
    """What `steps: auto` and `admm` learn. `auto` is `matrix` if it fits, else `diagonal`."""
    backtracking: bool | None = None
    """`false` keeps the step at `tau`, with no test and no max-consensus. `paper` is then D-APD."""
    tau: Positive | None = None
    """The first step: by default 1 under `auto`, and τ̂ under `paper`. For a baseline, its step."""
    kappa: Positive | None = None
    """Under `paper`, in place of `tau`: each device starts from κ·τ̂. For `datos`, κ·max 1/(2L)."""
    zeta: Positive | None = None
    """The ratio of dual to primal step, or a factor on a metric's first σ: by default 1."""
    rho: OpenUnitInterval | None = None
    """The factor by which one backtrack shrinks the step: by default 0.8 in a metric, else 0.9."""
    delta: Annotated[float, Field(ge=0, lt=1)] | None = None
    """The test's margin: 0.01, or 0.1 under `paper`, or 0.9 for `datos`. A metric ignores it."""
    c_alpha: OpenUnitInterval | None = None
    """c_α of the test: by default 0.4, or 0.1 under `paper`. A metric ignores it."""
    c_beta: Annotated[float, Field(ge=0, lt=1)] | None = None
    """c_β of the test: by default 0.08, or 0.1 under `paper`. A metric ignores it."""
    c_varsigma: OpenUnitInterval | None = None
    """c_ς of the test: by default 0.24, or 0.1 under `paper`. A metric ignores it."""
    c_gamma: Positive | None = None
    """Under `paper`, the factor c_γ of the consensus step γ: by default 1/(2·links)."""
    test: Literal["difference", "inner_product"] | None = None
    """How the test bounds the curvature of f. `inner_product` is stricter. A metric ignores it."""
    mixing: Annotated[float, Field(gt=0, le=1)] | None = None
    """For `datos`, the c of W = (1 − c)I + cW₀: by default ⅓."""
    penalty: Positive | None = None
    """For `admm`, a fixed ρ in place of the learned metric, which gives the textbook's method."""
    relaxation: Annotated[float, Field(gt=0, lt=2)] | None = None
    """For `admm`, the over-relaxation α: by default 1.6, or 1 with a fixed penalty."""
    class_: Class | None = Field(default=None, alias="class")
    """Your own algorithm, as `module:Name`."""
    args: Arguments | None = None
    """Keyword arguments for your own algorithm."""

    @model_validator(mode="wrap")
    @classmethod
    def _class_implies_name(cls, data: Any, handler: Any) -> Any:
        if not isinstance(data, Mapping | cls | None):
            data = {SHORTHAND: data}
        if isinstance(data, Mapping) and SHORTHAND in data:
            data = dict(data)
            single = data.pop(SHORTHAND)
            key = "class" if isinstance(single, type) else "name"
            data = data if match_name(key, data) else {key: single, **data}
        if isinstance(data, Mapping) and "class" in data:
            data = {"name": UserAlgorithm.name, **data}
        if isinstance(data, Mapping) and "rho" in data:  # the usual symbol for ADMM's penalty
            named = ALGORITHMS.get(normalize_name(data.get("name")))
            if named and "penalty" in named.keys:
                raise InputError(f"{named.name} calls this penalty; rename it", ("rho",))
        return handler(data)

    @model_validator(mode="after")
    def _check_keys(self) -> "Algorithm":
        algorithm_class = self.algorithm_class
        unused = self.plain().keys() - {"name", "steps", "metric", *algorithm_class.keys}
        if unused:
            takes = listed(algorithm_class.keys) or "no keys"
            raise InputError(f"{self.name} has no use for this; it takes {takes}", (unused.pop(),))
        choices = step_choices(algorithm_class)
        if "steps" in self.model_fields_set and self.steps not in choices:
            takers = [name for name, own in ALGORITHMS.items() if self.steps in step_choices(own)]
            message = f"{self.name} has no steps: {self.steps}; remove this key, or use"
            raise InputError(f"{message} {listed(takers, 'or', most=4)}", ("steps",))
        if "class" in algorithm_class.keys and self.class_ is None:
            raise InputError("missing; name your algorithm, like my_module:MyClass", ("class",))
        if self.tau and self.kappa:
            raise InputError("tau and kappa both set the first step; keep one", ("kappa",))
        for key in ("kappa", "c_gamma"):
            if getattr(self, key) and self._uses_auto_steps:
                raise InputError("this needs steps: paper", (key,))
        if self.metric in ("matrix", "diagonal") and self.penalty:
            raise InputError("a fixed penalty replaces the metric; keep one", ("metric",))
        learns = self._uses_auto_steps or algorithm_class.takes_metric
        if self.metric in ("matrix", "diagonal") and not learns:
            names = listed(name for name, other in ALGORITHMS.items() if _has_auto_steps(other))
            others = listed(name for name, other in ALGORITHMS.items() if other.takes_metric)
            message = f"only {names} with steps: auto learn a metric, and {others}; remove this key"
            raise InputError(message, ("metric",))
        self._check_backtracking()
        return self

    def _check_backtracking(self) -> None:
        if self.backtracking and not self.algorithm_class.backtracks:
            message = f"{self.name} never backtracks; remove this key, or use dapdb"
            raise InputError(message, ("backtracking",))
        if self.backtracking is False and self._uses_auto_steps and self.metric == "none":
            message = "under metric: none, only backtracking can find the step"
            fix = "remove one of the two keys, or add steps: paper"
            raise InputError(f"{message}; {fix}", ("backtracking",))

    def plain(self) -> dict[str, Any]:
        """An algorithm with no choice of steps is written with those that it takes."""
        choices = step_choices(self.algorithm_class)
        return super().plain() | {"steps": self.steps if self.steps in choices else choices[0]}

    @property
    def algorithm_class(self) -> type[BaseAlgorithm]:
        return ALGORITHMS[self.name]

    @property
    def backtracks(self) -> bool:
        """Whether each iteration has a backtracking test and its max-consensus."""
        return self.algorithm_class.backtracks and self.backtracking is not False

    @property
    def follows_paper(self) -> bool:
        """Whether it is one of the paper's listings, as they stand."""
        return self.algorithm_class.takes_steps and not self._uses_auto_steps

    @property
    def _uses_auto_steps(self) -> bool:
        return _has_auto_steps(self.algorithm_class) and self.steps == "auto"

    @property
    def works_in_scales(self) -> bool:
        """Whether it adapts to the problem's scales, and so does not take scalar steps."""
        has_metric = self._uses_auto_steps and self.metric != "none"
        return has_metric or self.algorithm_class.takes_metric

    def needs_all_entries(self, instance: Instance) -> bool:
        """Whether every device must hold every shared entry. Phase I adds one that all share."""
        method = self.algorithm_class
        phase_one = method.takes_steps and not self.works_in_scales and _asks_for_bound(instance)
        return phase_one or not method.handles_partial_sharing

    def build(self, instance: Instance, layout: Layout) -> tuple[str | Plugin, dict[str, Any]]:
        """The `algorithm` and `options` of a `Method`, checked against the problem."""
        if self.class_:
            plugin = with_arguments(self.class_, self.args, "problem", "network")
            if not all(hasattr(plugin.load(), name) for name in ("start", "step")):
                raise InputError("an algorithm needs the methods start and step", ("class",))
            return self.class_, plugin.args
        _check_fit(self.algorithm_class, instance, layout)
        if self.algorithm_class.takes_steps:
            return self.name, {"steps": self._build_steps(instance, layout)}
        return self.name, self._build_options(instance, layout)

    def _build_options(self, instance: Instance, layout: Layout) -> dict[str, Any]:
        method = self.algorithm_class
        options = {key: value for key, value in self.plain().items() if key in method.keys}
        if method.takes_metric:
            requested = "none" if self.penalty else self.metric
            options["metric"] = choose_metric(requested, instance, len(layout.edges))
        if method.needs_lambda_min:
            options["lambda_min"] = layout.lambda_min()
        derives_step = not method.backtracks and method.lipschitz_constants != "unused"
        if kappa := options.pop("kappa", None):
            options["tau"] = kappa / (2 * min(_lipschitz_constants(method, instance)))
        elif derives_step and not self.tau:
            # The devices derive the step themselves. This checks now that they can.
            _lipschitz_constants(method, instance)
        return options

    def _build_steps(self, instance: Instance, layout: Layout) -> Steps:
        nonlinear = not all(problem.affine for problem in instance.problems)
        constants = self._build_constants(nonlinear)
        links = len(layout.edges)
        if self._uses_auto_steps:
            metric = choose_metric(self.metric, instance, links)
            tau: float | None = self.tau or 1.0
            c_gamma = None
        else:
            metric = "none"
            tau = self.tau
            c_gamma = self.c_gamma or 1 / (2 * max(links, 1))
        steps = Steps(
            constants=constants,
            tau=tau,
            kappa=self.kappa or 1.0,
            zeta=self.zeta or 1.0,
            c_gamma=c_gamma,
            backtracking=self.backtracks,
            phase_one=_asks_for_bound(instance) and metric == "none",
            metric=metric,
        )
        if tau is None:
            _check_safe_steps(steps, instance, layout)
        return steps

    def _build_constants(self, nonlinear: bool) -> Constants:
        values = {field.name: getattr(self, field.name, None) for field in fields(Constants)}
        given = {name: value for name, value in values.items() if value is not None}
        if self._uses_auto_steps and self.metric != "none":
            return replace(IN_METRIC, rho=self.rho or IN_METRIC.rho)
        defaults = AUTO if self._uses_auto_steps else PAPER
        constants = replace(defaults, **given, inner_product=self.test == "inner_product")
        if nonlinear and not constants.c_beta:
            raise InputError("a nonlinear constraint needs more than 0 here", ("c_beta",))
        terms = ["delta", "c_alpha", "c_beta", "c_varsigma"]
        if not nonlinear:
            terms.remove("c_beta")
        total = sum(getattr(constants, term) for term in terms)
        if total >= 1 - 1e-12:
            formula = " + ".join(terms)
            raise InputError(f"{formula} is {total:g}, so no step can pass; keep it below 1")
        return constants


def step_choices(algorithm: type[BaseAlgorithm]) -> tuple[str, ...]:
    if _has_auto_steps(algorithm):
        return ("auto", "paper")
    return ("paper",) if algorithm.takes_steps else ("auto",)


def _has_auto_steps(algorithm: type[BaseAlgorithm]) -> bool:
    return algorithm.takes_steps and algorithm.backtracks


def _asks_for_bound(instance: Instance) -> bool:
    nonlinear = not all(problem.affine for problem in instance.problems)
    return nonlinear and any(problem.dual_bound == "auto" for problem in instance.problems)


def _check_fit(algorithm: type[BaseAlgorithm], instance: Instance, layout: Layout) -> None:
    """Raises InputError if a device has something that the algorithm cannot handle."""
    for name, problem in zip(layout.names, instance.problems, strict=True):
        if part := _unsupported_part(algorithm, problem, instance.problems[0].phi):
            message = f"device {name} has {part}, which {algorithm.name} cannot handle; use dapdb"
            raise InputError(message, ("name",))


def _check_safe_steps(steps: Steps, instance: Instance, layout: Layout) -> None:
    """Raises InputError unless every device can compute the paper's τ̂."""
    for name, problem in zip(layout.names, instance.problems, strict=True):
        # Only whether the bound is finite decides whether τ̂ exists.
        bound = inf if problem.dual_bound is None else 1.0
        try:
            safe_step(problem, steps.constants, steps.zeta, bound)
        except ValueError as error:
            fix = "give tau, or use dapdb with steps: auto"
            raise InputError(f"device {name} has no τ̂: {error}; {fix}") from None


def _lipschitz_constants(algorithm: type[BaseAlgorithm], instance: Instance) -> list[float]:
    """Each device's L_f. Raises InputError if the algorithm can derive no step from them."""
    try:
        constants = [problem.cost.lipschitz() for problem in instance.problems]
        divisor = min(constants) if algorithm.lipschitz_constants == "each" else max(constants)
        if not divisor:
            raise ValueError("a linear cost sets no scale")
    except ValueError as error:
        raise InputError(f"{algorithm.name} cannot find its step: {error}; give tau") from None
    return constants


def _unsupported_part(
    algorithm: type[BaseAlgorithm], problem: LocalProblem, first_phi: Prox
) -> str:
    """What the problem has that the algorithm cannot handle, or "" if there is nothing."""
    if problem.constraints and not algorithm.handles_constraints:
        return "constraints"
    if problem.start.size > problem.shared and not algorithm.handles_private_variables:
        return "private variables"
    if algorithm.prox_terms == "none" and not isinstance(problem.phi, ZeroFunction):
        return "a prox term, such as l1 or a box"
    if algorithm.prox_terms == "identical" and codec.dumps(problem.phi) != codec.dumps(first_phi):
        return "a prox term that differs from the others'"
    if not algorithm.handles_any_user_class:
        nonlinear = [constraint for constraint in problem.constraints if not constraint.affine]
        if any(hasattr(part, "plugin") for part in (problem.phi, *nonlinear)):
            return "a class of yours as its prox term or as a nonlinear constraint"
    return ""
