"""One device's work in one period: where it starts, its iterations, and its answer."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from math import nan

import numpy as np

from saddlemesh.agents.algorithms.base import multipliers_of
from saddlemesh.agents.algorithms.own_constraints import OwnConstraints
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
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.placement.keys import later_positions

X = os.environ.get("X", "")


class PeriodPlanning:
    """What a device can do in a period without the network. `bundle` has the order's problem."""

    def __init__(
        self, bundle: DeviceBundle, order: PeriodOrder, epoch: Epoch, carryover: Carryover
    ) -> None:
        self.bundle = bundle
        self.order = order
        self.epoch = epoch
        self._carryover = carryover
        self._origin = 0.0 if epoch.origin is None else epoch.origin

    @cached_property
    def warm(self) -> WarmStart:
        """The last period's variables, moved along the horizon."""
        carryover = self._carryover
        steps = self.order.position - carryover.position
        warm = carryover.warm.fitted(carryover.keys, self.epoch.keys)
        warm = warm.shifted(self.epoch.keys, steps)
        if "M" not in X:
            warm = warm._replace(M=nan * warm.M)
        return warm._replace(x=warm.x - self._origin)

    @cached_property
    def scales(self) -> Scales:
        """Those of the last period, as far as they are known."""
        exact = self.bundle.method.exact_fit
        kept = nan * self.warm.scales if "fresh" in X else self.warm.scales
        return scales_alone(self.epoch.problem, exact, kept, self.warm.typical)

    @cached_property
    def kept_plan(self) -> Vector | None:
        """The last x, continued to the new end of the horizon within the device's constraints."""
        keys = self.epoch.keys.variables
        steps = self.order.position - self._carryover.position
        is_new = keys[later_positions(keys, steps)] != keys + steps
        is_new &= np.isin(keys + 1, keys) | np.isin(keys - 1, keys)
        return self._own.completed(np.where(is_new, nan, self.warm.x))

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
        scales = found or self.scales
        x = warm.x + self._origin
        warm = warm._replace(x=x, scales=scales.variables, typical=scales.typical)
        order = self.order
        iteration = order.earlier_iterations + iterations
        return Carryover(iteration, 0, warm, self.epoch.keys, order.position)

    def _cut_short(self, sample: Sample) -> Sample:
        """The sample with an x that meets the device's own constraints, if any does."""
        has_iterate = sample.iteration and np.isfinite(sample.x).all()
        x = self._own.nearest(sample.x) if has_iterate else self.kept_plan
        is_own = np.append(1.0 * (self.epoch.keys.rows < 0), np.ones(sample.x.size))  # and bounds
        if x is None:
            return replace(sample, status=Outcome.INFEASIBLE, conflict=is_own)
        limit = Outcome.ITERATION_LIMIT if self.order.deadline_s is None else Outcome.DEADLINE
        return replace(sample, x=x, status=sample.status or limit, conflict=0 * is_own)

    @cached_property
    def _own(self) -> OwnConstraints:
        coupling_rows = int(np.count_nonzero(self.epoch.keys.rows >= 0))
        return OwnConstraints(self.epoch.problem, coupling_rows, self.scales)


class PeriodStepper(Stepper):
    """It reports only the answer. `answer` gets that, once the iterations end by themselves."""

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
        """The multipliers of a period that has no solution would mislead the next."""
        progress = self.latest.progress
        if progress is None or not progress.iteration:
            return self._carryover
        has_no_solution = progress.status and Outcome(progress.status).has_no_solution
        if has_no_solution or progress.has_failed:
            return self._carryover
        found = progress.history.scales if progress.history else None
        warm = self._driver.warm_start(progress)
        return self._planning.carryover(warm, progress.iteration, found)

    async def _start(self) -> Progress:
        planning = self._planning
        is_warm = algorithm_of(self._bundle.method).has_warm_start and not self._epoch.is_first
        warm = planning.warm if is_warm else None
        if not planning.order.is_limited:
            return await self._driver.begin(warm)
        if warm and "C" in X and planning.kept_plan is not None:
            warm = warm._replace(x=planning.kept_plan)
        if warm is None and "c" in X and planning.kept_plan is not None:
            warm = planning.warm._replace(x=planning.kept_plan)
        return await self._driver.begin(warm, planning.scales)

    def _sample(self, snapshot: Snapshot, progress: Progress) -> None:
        pass

    async def _finish(self, snapshot: Snapshot, final: Progress) -> None:
        self._answer()
