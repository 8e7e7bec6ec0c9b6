"""The interface of an algorithm: its two methods, and the capabilities that it declares.

An algorithm has `async start() -> state` and `async step(state) -> state`. A state is a NamedTuple
with the iterate as `x`, and is never changed in place. The device keeps the states, so an
algorithm needs no code for checkpoints or rollbacks.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from saddlemesh.agents.algorithms.network import Network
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

    @property
    def metric(self) -> str | None:
        """The form of the metric, or None for an algorithm that never has one."""
        if not isinstance(self.algorithm, str):
            return None
        return getattr(self.options.get("steps"), "metric", self.options.get("metric"))


class BaseAlgorithm:
    """An algorithm's capabilities. The schema, the plan and the solver never test its name."""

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
    # It gets its keys as the one option `steps`, which is a `dapdb.steps.Steps`.
    takes_steps: ClassVar[bool] = False
    # It gets the option `metric`, and learns weights of that form unless it is "none".
    takes_metric: ClassVar[bool] = False

    # Each step solves a device's own problem, whose factorisation takes memory.
    solves_locally: ClassVar[bool] = False

    # It still converges if a lost packet is predicted, under `delivery: predict`.
    supports_prediction: ClassVar[bool] = False
    # It has its own stopping test and restarts, as `dapdb.driver.Driver` describes. Otherwise the
    # solver stops it once x no longer changes.
    has_stopping_test: ClassVar[bool] = False
    # It can go on when the members change, by the `start` and `warm_start` of a `Driver`.
    has_warm_start: ClassVar[bool] = False
    # Its state has `subgradient`, an element of ∂φ(x). Otherwise the devices search for one.
    has_subgradient: ClassVar[bool] = False

    @classmethod
    def create(cls, problem: LocalProblem, net: Network, method: Method) -> Any:
        """The object whose `start` and `step` run on one device."""
        build: Callable[..., Any] = cls
        return build(problem, net, **method.options)
