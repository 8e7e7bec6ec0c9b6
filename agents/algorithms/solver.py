"""Runs any algorithm on one device, and asks when to stop.

An algorithm is a class built from `(problem, net, **options)`, with `async start() -> state` and
`async step(state) -> state`. A state is a NamedTuple with the iterate as `x`.
"""

from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.baselines import datos, extra, gradient_tracking
from saddlemesh.agents.algorithms.dapdb import listing
from saddlemesh.agents.algorithms.dapdb.metric import run as learned
from saddlemesh.agents.algorithms.dapdb.metric.learning import Window
from saddlemesh.agents.algorithms.dapdb.metric.state import MetricRun, Paused, Period
from saddlemesh.agents.algorithms.dapdb.metric.step import Metric
from saddlemesh.agents.algorithms.dapdb.scalar import run as primal_dual
from saddlemesh.agents.algorithms.dapdb.scalar.restarts import Anchor
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.tree import TreePosition
from saddlemesh.agents.algorithms.stopping import residual_of_moves, vouched
from saddlemesh.agents.algorithms.verdicts.confirmation import Confirmation
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate, Survey
from saddlemesh.agents.algorithms.verdicts.judge import Evidence, Watch
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import Cost, LocalProblem
from saddlemesh.agents.problem.plugins import Plugin

BASELINES: dict[str, Any] = {
    "datos": datos.Datos,
    "gradient_tracking": gradient_tracking.GradientTracking,
    "nids": extra.Nids,
    "pg_extra": extra.PgExtra,
}
STATES = (
    *(primal_dual.Run, listing.State, Point, Anchor),
    *(MetricRun, Paused, Period, Metric, Window),
    *(Evidence, Watch, Estimate, Survey, Scales, TreePosition),
    *(datos.State, extra.State, gradient_tracking.State),
)


@dataclass(frozen=True)
class Method:
    """The defaults are what a bundle without the field ran with."""

    algorithm: str | Plugin
    options: dict[str, Any] = field(default_factory=dict)
    tolerance: float = 0.0
    iterations: int = 1
    confirm: bool = False  # verdicts need the tests that hold in any units
    exact_fit: bool = False  # the devices may sum a matrix to find their scales

    @property
    def metric(self) -> str | None:
        """That of D-APDB. Other algorithms have none to choose."""
        return self.options["steps"].metric if self.algorithm == "dapdb" else None


class Progress(NamedTuple):
    iteration: int
    state: Any
    status: str | None = None
    evidence: Evidence | None = None  # a baseline's; D-APDB keeps its own in its state


class Solver:
    def __init__(self, problem: LocalProblem, net: Network, method: Method) -> None:
        self._problem, self._net, self._method = problem, net, method
        self._confirmation = None
        if method.confirm and isinstance(method.algorithm, str):
            self._confirmation = Confirmation(problem, net, method.exact_fit)
        self._algorithm = self._build()
        self._own_judge = method.algorithm == "dapdb"
        # A check may take as many rounds as the diameter, so wide meshes check less often.
        self._check_every = max(32, 6 * net.place.diameter)
        if not method.tolerance and not self._own_judge:
            self._check_every *= 8

    async def start(self) -> Progress:
        return Progress(0, await self._algorithm.start())

    async def step(self, progress: Progress) -> Progress:
        iteration, old, status, evidence = progress
        if self._own_judge and old.restart_due:  # apart, so that it is not taken for the move
            old = await self._algorithm.restart(old)
        state = await self._algorithm.step(old)
        iteration += 1
        last = iteration == self._method.iterations
        if last or not iteration % self._check_every:
            if self._own_judge:
                tolerance = self._method.tolerance
                state, status = await self._algorithm.judge(old, state, tolerance, last)
            else:
                evidence, status = await self._judge_by_moves(old, state, evidence, last)
        return Progress(iteration, state, status or ("iteration_limit" if last else None), evidence)

    def _build(self) -> Any:
        problem = self._problem
        net = self._net
        method = self._method
        if isinstance(method.algorithm, Plugin):
            return method.algorithm.load()(problem, net, **method.options)
        if method.algorithm in BASELINES:
            return BASELINES[method.algorithm](problem, net, **method.options)
        if method.metric == "none":
            return primal_dual.PrimalDual(problem, net, method.options["steps"], self._confirmation)
        return learned.LearnedMetric(problem, net, method.options["steps"], method.exact_fit)

    async def _judge_by_moves(
        self, old: Any, state: Any, evidence: Evidence | None, last: bool
    ) -> tuple[Evidence | None, str | None]:
        """A user's algorithm shows no multipliers, so only the observer can confirm its verdict."""
        problem = self._problem
        net = self._net
        tolerance = self._method.tolerance
        residual = await residual_of_moves(problem, net, old, state, tolerance)
        residual = vouched(residual, state.x, problem, net, self._method.confirm)
        if self._confirmation and tolerance:
            now = Estimate(state.x, np.empty(0), state.subgradient)
            finding = await self._confirmation.check(evidence, now, residual, tolerance, last)
            return finding.evidence, finding.verdict
        (worst,) = await net.max([residual])
        return None, "diverged" if worst == inf else "converged" if worst < tolerance else None


class CountedCost:
    def __init__(self, cost: Cost) -> None:
        self._cost, self.calls = cost, 0

    def value(self, x: Vector) -> float:
        return self._cost.value(x)

    def gradient(self, x: Vector) -> Vector:
        self.calls += 1
        return self._cost.gradient(x)

    def lipschitz(self) -> float:
        return self._cost.lipschitz()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cost, name)
