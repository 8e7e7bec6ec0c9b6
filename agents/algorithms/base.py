"""What an algorithm declares, and what the driver asks of it.

An algorithm is its step and its state. A state is a NamedTuple with the iterate as `x`, and is
never changed in place. The device keeps the states, so an algorithm needs no code for checkpoints
or rollbacks. The reports also take any of `multipliers`, `average`, `tau` and `backtracks`.

A new one extends `MetricAlgorithm` or `ScalarAlgorithm`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from saddlemesh.agents.algorithms.network import Collectives, Network
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.verdicts.checker import VerdictChecker
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.algorithms.verdicts.history import CheckResult
from saddlemesh.agents.algorithms.verdicts.thresholds import (
    Reading,
    fixed_point_residual,
    guarded_residual,
)
from saddlemesh.agents.algorithms.warm_start import WarmStart
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.transport.records import record


@record("method")
@dataclass(frozen=True)
class Method:
    """The algorithm of a run, with its options and its stopping rule.

    The defaults apply to bundles from releases that did not store the field.
    """

    algorithm: str | Plugin  # a name in the registry, or a user's class
    options: dict[str, Any] = field(default_factory=dict)
    tolerance: float = 0.0
    iterations: int = 1
    confirm: bool = False  # a verdict must also pass the unit-independent tests in `verdicts/`
    # The least squares of `scaling/log_fit.py` are solved exactly, which needs a sum of matrices
    # over the mesh. Otherwise they are solved iteratively, with sums of vectors.
    exact_fit: bool = False
    # The start is an origin far from zero, and the algorithm gets the problem in x − start.
    from_start: bool = False
    # The answer is wanted once the last iteration ends, so no check or final point follows that.
    is_limited: bool = False

    @property
    def metric(self) -> str | None:
        """The form of the metric, or None for an algorithm that never has one."""
        if not isinstance(self.algorithm, str):
            return None
        return getattr(self.options.get("steps"), "metric", self.options.get("metric"))


class BaseAlgorithm:
    """An algorithm's capabilities. The schema, the plan and the driver never test its name."""

    name: ClassVar[str]  # its `algorithm.name` in a scenario
    keys: ClassVar[tuple[str, ...]] = ()  # the keys of the `algorithm` section that it takes

    # The problems that it solves. A scenario with any other is refused.
    handles_constraints: ClassVar[bool] = False
    handles_private_variables: ClassVar[bool] = False
    prox_terms: ClassVar[Literal["any", "identical", "none"]] = "any"
    handles_any_user_class: ClassVar[bool] = True  # else only as a cost or an affine constraint
    # It lets each device hold only some shared entries. Otherwise all devices are given them all.
    handles_partial_sharing: ClassVar[bool] = False

    # How it finds its steps.
    # It searches for them, with a max-consensus in every iteration.
    backtracks: ClassVar[bool] = False
    # The devices' Lipschitz constants that a step is derived from, unless `tau` is given.
    lipschitz_constants: ClassVar[Literal["unused", "largest", "each"]] = "unused"
    # It gets the option `lambda_min`, the least eigenvalue of the mixing matrix.
    needs_lambda_min: ClassVar[bool] = False
    # It gets its keys as the one option `steps`: D-APDB's `Steps`, which the search then uses too.
    takes_steps: ClassVar[bool] = False
    # It gets the option `metric`, and learns weights of that form unless it is "none".
    takes_metric: ClassVar[bool] = False

    # Each step solves a device's own problem, whose factorisation takes memory.
    solves_locally: ClassVar[bool] = False

    # It still converges if a lost packet is predicted, under `delivery: predict`.
    supports_prediction: ClassVar[bool] = False
    # It can go on when the members change, and begin at any point.
    has_warm_start: ClassVar[bool] = False

    @classmethod
    def create(
        cls, problem: LocalProblem, net: Network, method: Method
    ) -> "MetricAlgorithm | ScalarAlgorithm":
        """The object that the driver steps on one device."""
        build: Callable[..., Any] = cls
        algorithm: MetricAlgorithm | ScalarAlgorithm = build(problem, net, **method.options)
        return algorithm


class _Iteration(BaseAlgorithm, ABC):
    """What the driver calls on both kinds of algorithm."""

    # Its estimate has an element of ∂φ(x). Otherwise the devices search for one.
    has_subgradient: ClassVar[bool] = False

    def __init__(self, problem: LocalProblem, net: Network) -> None:
        self.problem = problem
        self.net = net

    @abstractmethod
    async def step(self, state: Any) -> Any:
        """The state after one more iteration."""

    def is_restart_due(self, state: Any) -> bool:
        """Whether `restart` must come before the next step. All devices must agree."""
        return False

    async def restart(self, state: Any) -> Any:
        """The state with retuned steps or weights."""
        return state

    def awaits_check(self, state: Any) -> bool:
        """Whether only a check can end this stage, so that it runs at once, with any tolerance."""
        return False

    async def review(
        self, previous: Any, state: Any, result: CheckResult, checker: VerdictChecker
    ) -> tuple[Any, CheckResult]:
        """Amend the result of a check of the step from `previous`, by what only this one knows.

        It sends only through `checker`. If it returns another state, the run goes back to that.
        """
        return state, result

    def warm_start(self, state: Any) -> WarmStart:
        """What to keep of the state when the members change. This sends nothing."""
        return WarmStart(state.x)


class MetricAlgorithm(_Iteration):
    """An algorithm that works in the problem's scales, which the driver finds at the start.

    It gets the tests in `verdicts/`, the search for a feasible point, the final point and warm
    starts. `link_exchange.py` gives it weights for its links.

    Its state also has `gradient`, which is ∇f(x), and its count of `iterations`. A `tau` of NaN
    says that the run has diverged.
    """

    takes_metric = True
    has_warm_start = True
    has_subgradient = True

    async def own_scales(self) -> Scales | None:
        """Scales that the device finds alone, if the iteration does not need the mesh's."""
        return None

    @abstractmethod
    async def start(self, scales: Scales, warm: WarmStart | None) -> Any:
        """The state before the first iteration. Either every device has `warm`, or none has."""

    @abstractmethod
    def estimate(self, state: Any, scales: Scales) -> Estimate:
        """The primal-dual point for the tests."""


class ScalarAlgorithm(_Iteration):
    """An algorithm with scalar steps. By default it stops once x no longer changes."""

    @abstractmethod
    async def start(self, warm: WarmStart | None) -> Any:
        """The state before the first iteration. `warm` is None without `has_warm_start`."""

    async def measure(self, previous: Any, state: Any, method: Method, net: Collectives) -> Reading:
        """How far the step from `previous` shows this device to be from a solution."""
        problem = self.problem
        residual = await fixed_point_residual(problem, net, previous, state)
        return Reading(guarded_residual(residual, state.x, problem, net, method.confirm))

    def estimate(self, previous: Any, state: Any) -> Estimate:
        """The primal-dual point for the tests, from any `multipliers` and `subgradient`."""
        problem = self.problem
        subgradient = state.subgradient if self.has_subgradient else np.zeros(state.x.size)
        theta = multipliers_of(state, problem)
        theta = np.zeros(problem.row_count) if theta is None else problem.project_dual(theta)
        return Estimate(state.x, theta, subgradient)


def multipliers_of(state: object, problem: LocalProblem) -> Vector | None:
    """θ, if the state has it. Any further multipliers of the algorithm's come after θ."""
    multipliers = getattr(state, "multipliers", None)
    if not isinstance(multipliers, np.ndarray) or not 0 < problem.row_count <= multipliers.size:
        return None
    return multipliers.ravel()[: problem.row_count]
