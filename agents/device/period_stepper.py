"""One device's work in one period: where it starts, its iterations, and its answer."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import nan

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.algorithms.base import multipliers_of
from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.own_problem import best_response, projection
from saddlemesh.agents.algorithms.progress import Progress
from saddlemesh.agents.algorithms.registry import algorithm_of
from saddlemesh.agents.algorithms.scaling.scales import Scales, scales_alone
from saddlemesh.agents.algorithms.warm_start import WarmStart, values_by_key
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.checkpoint import Carryover, Checkpointer, Snapshot
from saddlemesh.agents.device.epoch import Epoch
from saddlemesh.agents.device.faults import FaultInjector
from saddlemesh.agents.device.mesh import Mesh
from saddlemesh.agents.device.period import PeriodOrder
from saddlemesh.agents.device.reports import Host, Sample, WorkCounts
from saddlemesh.agents.device.stepper import Stepper
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.placement.keys import FIRST_LINK_KEY, is_beyond_series
from saddlemesh.transport.purposes import Purpose


class PeriodPlanning:
    """What a device can do in a period without the network. `bundle` has the order's problem."""

    def __init__(
        self, bundle: DeviceBundle, order: PeriodOrder, epoch: Epoch, carryover: Carryover
    ) -> None:
        self.bundle = bundle
        self.order = order
        self.epoch = epoch
        self._carryover = carryover
        self._steps = order.position - carryover.position
        self._is_link_variable = epoch.keys.variables >= FIRST_LINK_KEY
        self._origin = 0.0 if epoch.origin is None else epoch.origin

    @cached_property
    def warm(self) -> WarmStart:
        """The last variables, moved along the horizon. The weights M fit only the last solve."""
        keys = self.epoch.keys
        warm = self._carryover.warm.fitted(self._carryover.keys, keys).shifted(keys, self._steps)
        return warm._replace(x=warm.x - self._origin, M=nan * warm.M)

    @cached_property
    def scales(self) -> Scales:
        """Those of the last period, as far as they are known."""
        exact = self.bundle.method.exact_fit
        return scales_alone(self.epoch.problem, exact, self.warm.scales, self.warm.typical)

    def iteration_scales(self) -> Scales:
        """`scales`, with more weight on the links' y."""
        weights = np.where(self._is_link_variable, HEURISTICS.coupling_weight, 1.0)
        return self.scales._replace(variables=self.scales.variables / np.sqrt(weights))

    @cached_property
    def response(self) -> WarmStart | None:
        """The best response to `warm`. Its x is the answer if no iteration follows."""
        keys = self.epoch.keys.variables[: self.epoch.problem.shared]
        return self._response_to(self.warm, is_new=is_beyond_series(keys, self._steps))

    def adapted(self) -> WarmStart:
        """`warm`, moved by as much as the new data has moved its best response.

        The response itself would upset the balance of x and the multipliers in every period, and
        D-APDB could then diverge over many. This leaves a point alone while its data stays.
        """
        if self.response is None:
            return self.warm
        carryover = self._carryover
        lag = carryover.lag.fitted(carryover.keys, self.epoch.keys)
        return self.response.minus(lag.shifted(self.epoch.keys, self._steps))

    def answer(self, progress: Progress | None, counts: WorkCounts) -> Sample:
        """The device's answer after `progress`. The caller sets its time."""
        problem = self.epoch.problem
        keys = self.epoch.keys
        sample = Sample(0, nan, problem.start, counts, nan, 0, 0, 0.0)
        if progress and progress.iteration:
            sample = replace(
                sample,
                iteration=progress.iteration,
                x=progress.x,
                tau=progress.tau,
                backtracks=progress.backtracks,
                status=progress.status,
                multipliers=multipliers_of(progress.state, problem),
                conflict=progress.history.conflict if progress.history else None,
                dropped_iterations=progress.dropped_iterations,
            )
        if sample.status in (None, Outcome.ITERATION_LIMIT):
            sample = self._cut_short(sample)
        x = sample.x + self._origin
        whole_x = None
        if not Outcome(str(sample.status)).has_no_solution:
            whole_x = values_by_key(x, keys.variables, self.order.own.variable_keys)
        return replace(sample, x=x, view=self.epoch.view, period=self.order.number, whole_x=whole_x)

    def carryover(self, warm: WarmStart, iterations: int, found: Scales | None) -> Carryover:
        """What later periods start from. The mesh may have `found` better scales."""
        lag = WarmStart()
        if warm.u.size and self.order.is_limited:  # D-APDB in a metric, short of convergence
            response = self._response_to(warm, is_new=np.zeros(self.epoch.problem.shared, bool))
            if response:
                lag = WarmStart(response.x, response.theta, response.u).minus(warm)
        scales = found or self.scales
        warm = warm._replace(
            x=warm.x + self._origin, scales=scales.variables, typical=scales.typical
        )
        iteration = self.order.earlier_iterations + iterations
        return Carryover(iteration, 0, warm, self.epoch.keys, self.order.position, lag)

    def _response_to(self, warm: WarmStart, is_new: NDArray[np.bool_]) -> WarmStart | None:
        """`is_new` marks the shared entries that the shift has added to the horizon."""
        problem = self.epoch.problem
        has_last_value = ~is_new & np.isfinite(warm.x[: problem.shared])
        is_link_variable = self._is_link_variable[: problem.shared]
        pulls = np.where(is_link_variable, HEURISTICS.coupling_pull, has_last_value)
        return best_response(problem, self.scales, warm, pulls)

    def _cut_short(self, sample: Sample) -> Sample:
        """The sample with an x that meets the device's own constraints, if any does."""
        x = sample.x
        if not (sample.iteration and np.isfinite(x).all()):
            x = self.response.x if self.response else self.epoch.problem.start
        coupling_rows = int(np.count_nonzero(self.epoch.keys.rows >= 0))
        projected = projection(self.epoch.problem, coupling_rows, self.scales, x)
        is_own = np.append(1.0 * (self.epoch.keys.rows < 0), np.ones(sample.x.size))  # and bounds
        if projected is None:
            return replace(sample, status=Outcome.INFEASIBLE, conflict=is_own)
        limit = Outcome.ITERATION_LIMIT if self.order.deadline_s is None else Outcome.DEADLINE
        return replace(sample, x=projected, status=sample.status or limit, conflict=0 * is_own)


class PeriodStepper(Stepper):
    """It reports no samples, and calls `answer` if the iterations end before a deadline."""

    def __init__(
        self,
        planning: PeriodPlanning,
        mesh: Mesh,
        host: Host,
        checkpointer: Checkpointer,
        faults: FaultInjector,
        answer: Callable[[], None],
    ) -> None:
        super().__init__(planning.bundle, planning.epoch, mesh, host, checkpointer, faults)
        order = planning.order
        self._planning = planning
        self._answer = answer
        self._earlier_iterations = order.earlier_iterations
        self._next_sample = planning.bundle.method.iterations
        self._skips_snapshots &= order.deadline_s is None

    @property
    def latest(self) -> Snapshot:
        """It need not be final, since an answer that is cut short may rest on any iterate."""
        return self._snapshots[-1]

    def carryover(self) -> Carryover:
        progress = self.latest.progress
        if progress is None or not progress.iteration or progress.has_failed:
            return self._carryover
        found = progress.history.scales if progress.history else None
        warm = self._driver.warm_start(progress)
        return self._planning.carryover(warm, progress.iteration, found)

    async def _start(self) -> Progress:
        planning = self._planning
        algorithm = algorithm_of(self._bundle.method)
        is_warm = algorithm.has_warm_start and not self._epoch.is_first
        warm = planning.warm if is_warm else None
        if not planning.order.is_limited:
            # The tests are relative, so they never pass while x and its gradient all tend to zero.
            if warm and await self._start_is_optimal():
                warm = None
            return await self._driver.begin(warm)
        # A method with scalar steps keeps no prices, and ADMM's first iteration is such a response.
        is_cold = not np.isfinite(planning.warm.x).any()
        if not self._driver.is_scalar and (is_cold or not algorithm.solves_locally):
            self.mesh.count_solve()
            warm = planning.adapted()
        return await self._driver.begin(warm, planning.iteration_scales())

    async def _start_is_optimal(self) -> bool:
        """Whether it is feasible, and the least of its cost, on every device."""
        problem = self._epoch.problem
        x = problem.phi.prox(problem.start, 0.0)
        would_move = problem.cost.gradient(x).any() or problem.project_dual(problem.g(x)).any()
        self.mesh.purpose = Purpose.START
        (any_would_move,) = await self.mesh.max([float(would_move)])
        return not any_would_move

    def _sample(self, snapshot: Snapshot, progress: Progress) -> None:
        pass

    async def _finish(self, snapshot: Snapshot, final: Progress) -> None:
        self._answer()
