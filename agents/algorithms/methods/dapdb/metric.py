"""D-APDB in a metric that the devices learn, which is the default: its state and its restarts.

`metric_step.py` has one iteration, and `learning.py` how the metric changes at a restart.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.backtracking import Point
from saddlemesh.agents.algorithms.base import MetricAlgorithm
from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.methods.dapdb.learning import MetricLearner
from saddlemesh.agents.algorithms.methods.dapdb.metric_step import Metric, MetricIterate
from saddlemesh.agents.algorithms.methods.dapdb.steps import Steps, is_at_bound
from saddlemesh.agents.algorithms.methods.dapdb.window import Window
from saddlemesh.agents.algorithms.network import Collectives, Network
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.splitting import Splitting
from saddlemesh.agents.algorithms.verdicts.checker import VerdictChecker
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.algorithms.verdicts.history import CheckResult
from saddlemesh.agents.algorithms.warm_start import WarmStart
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("dapdb.period")
class Period(NamedTuple):
    """The part of the state that only a restart or a check changes."""

    metric: Metric
    first_iteration: int  # iterations before the last restart
    scales: Scales
    bound_lifted: bool = False  # it goes on without `dual_bound`, after a multiplier reached it


@record("dapdb.metric_run")
class MetricState(NamedTuple):
    """The state of `MetricDapdb`."""

    iterate: MetricIterate
    window: Window
    period: Period

    @property
    def x(self) -> Vector:
        """The point in the domain of φ."""
        return self.iterate.at.prox_point

    @property
    def gradient(self) -> Vector:
        return self.iterate.at.gradient

    @property
    def multipliers(self) -> Vector:
        """θ, followed by u."""
        return self.period.metric.original_multipliers(self.iterate.at.theta)

    @property
    def average(self) -> Vector:
        """The mean of x since the last restart."""
        return self.window.x_sum / self.window.iterations if self.window.iterations else self.x

    @property
    def iterations(self) -> int:
        return self.period.first_iteration + self.window.iterations

    @property
    def tau(self) -> float:
        return self.iterate.tau

    @property
    def backtracks(self) -> int:
        return self.iterate.backtracks


class MetricDapdb(MetricAlgorithm):
    """D-APDB in a learned metric. `penalized` is as in `Splitting`."""

    def __init__(
        self, problem: LocalProblem, net: Network, steps: Steps, penalized: bool = False
    ) -> None:
        super().__init__(problem, net)
        matrix = steps.metric == "matrix"
        self._steps = steps
        self._max_tau = 1.0 if matrix else HEURISTICS.max_diagonal_tau
        # A short fixed step needs more iterations to make moves that show the right weights.
        pace = 1.0 if steps.backtracking else min(steps.tau or 1.0, 1.0)
        self._min_period = HEURISTICS.min_period / pace
        self._period_share = (
            HEURISTICS.matrix_period_share if matrix else HEURISTICS.diagonal_period_share
        )
        self._split = Splitting(problem, matrix, penalized)
        self._learner = MetricLearner(self._split, net, steps)

    async def start(self, scales: Scales, warm: WarmStart | None) -> MetricState:
        given_bound = self.problem.dual_bound
        bound = inf if given_bound in (None, "auto") else float(given_bound)
        metric, point, neighbor_x = await self._learner.first_metric(scales, self._steps.zeta, warm)
        tau = self._steps.tau or 1.0
        if self._steps.backtracking:
            tau = min(tau, self._max_tau)
        period = Period(metric, 0, scales)
        return self._begin_period(period, point, neighbor_x, tau, bound, backtracks=0)

    async def step(self, state: MetricState) -> MetricState:
        iterate, window, period = state
        method, recorder = self._learner.prepare(period.metric)
        iterate = await method.step(iterate)
        return MetricState(iterate, recorder.add(window, iterate, self.net.unheard()), period)

    def is_restart_due(self, state: MetricState) -> bool:
        length = max(self._min_period, self._period_share * state.period.first_iteration)
        return state.window.iterations >= length

    async def restart(self, state: MetricState) -> MetricState:
        iterate, window, period = state
        neighbor_x = iterate.received[:, self.problem.shared :]
        metric, point = await self._learner.next_metric(
            period.metric, iterate, window, period.scales
        )
        tau = iterate.tau
        if self._steps.backtracking:
            # The new P includes the curvature that cut the step, so a short step may grow faster.
            tau = min(HEURISTICS.tau_growth * max(tau, sqrt(tau)), self._max_tau)
        period = period._replace(metric=metric, first_iteration=state.iterations)
        return self._begin_period(period, point, neighbor_x, tau, iterate.bound, iterate.backtracks)

    def estimate(self, state: MetricState, scales: Scales) -> Estimate:
        """The point in terms of the original problem, whose φ includes the ridge."""
        theta, u = np.split(state.multipliers, [self._split.rows])
        return Estimate(state.x, theta, u + self._split.phi.ridge * state.x)

    async def review(
        self,
        previous: MetricState,
        state: MetricState,
        result: CheckResult,
        checker: VerdictChecker,
    ) -> tuple[MetricState, CheckResult]:
        """Lift the dual bound if x has stopped with θ at it."""
        is_last = checker.is_last
        too_small = result._replace(verdict=Outcome.BOUND_TOO_SMALL)
        ends_with_point = result.verdict == Outcome.CONVERGED or (is_last and not result.verdict)
        if ends_with_point and state.period.bound_lifted:
            return state, too_small
        has_stopped = result.stationary and not (result.verdict or result.starts_search(is_last))
        if not (has_stopped and await self._any_at_bound(checker.net, state.iterate)):
            return state, result
        if is_last:
            return state, too_small
        # An infeasible problem also drives θ to its bound. Continuing without it tells which.
        iterate = state.iterate._replace(bound=inf)
        return MetricState(iterate, state.window, state.period._replace(bound_lifted=True)), result

    def warm_start(self, state: MetricState) -> WarmStart:
        return self._learner.warm_start(state.period.metric, state.iterate)

    def _begin_period(
        self,
        period: Period,
        point: Point,
        neighbor_x: Matrix,
        tau: float,
        bound: float,
        backtracks: int,
    ) -> MetricState:
        """A state that continues from `point` with no momentum, and with s at zero."""
        method, recorder = self._learner.prepare(period.metric)
        s = np.zeros(self.problem.shared)
        received = np.hstack((0 * neighbor_x, neighbor_x))
        r = method.compute_r(point, s, received)
        g = method.split.problem.g(point.x)
        iterate = MetricIterate(point, g, s, r, r, received, tau, bound, backtracks)
        return MetricState(iterate, recorder.open(iterate), period)

    async def _any_at_bound(self, net: Collectives, iterate: MetricIterate) -> bool:
        """Whether ‖θ‖ has reached the dual bound on any device."""
        theta = iterate.at.theta[: self._split.rows]
        (any_at_bound,) = await net.max([float(is_at_bound(theta, iterate.bound))])
        return bool(any_at_bound)
