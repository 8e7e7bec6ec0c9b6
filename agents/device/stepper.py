"""Steps a device's algorithm through one epoch, and reports and checkpoints what is final.

The stepper keeps a snapshot after a step. A snapshot is final once the protocol has settled its
round, which all but `speculative` do at once. Until then a rollback may discard it.
"""

import asyncio
from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from saddlemesh.agents.algorithms.base import multipliers_of
from saddlemesh.agents.algorithms.driver import Driver
from saddlemesh.agents.algorithms.progress import Progress
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.checkpoint import Carryover, Checkpointer, Snapshot
from saddlemesh.agents.device.epoch import Epoch
from saddlemesh.agents.device.faults import FaultInjector
from saddlemesh.agents.device.mesh import Mesh
from saddlemesh.agents.device.reports import Host, Sample, WorkCounts, state_times
from saddlemesh.agents.device.work import CountedCost
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.consensus.base import RollbackError

_MOST_SKIPPED = 16  # iterations; the neighbours keep their payloads until a snapshot is final


class Stepper:
    """It begins at the last checkpoint."""

    def __init__(
        self,
        bundle: DeviceBundle,
        epoch: Epoch,
        mesh: Mesh,
        host: Host,
        checkpointer: Checkpointer,
        faults: FaultInjector,
    ) -> None:
        self._bundle = bundle
        self._epoch = epoch
        self.mesh = mesh
        self._host = host
        self._checkpointer = checkpointer
        self._faults = faults
        saved = checkpointer.saved
        self._counters = saved.counters
        self._carryover = saved.carryover
        self._snapshots = deque([saved.snapshot])  # the first is final; the rest are not yet
        self._next_sample = 0
        self._earlier_iterations = 0  # of earlier periods
        # Snapshots serve rollbacks, checkpoints, later epochs and samples. With only the last of
        # those, most iterations need none.
        may_resume = mesh.protocol.rolls_back or checkpointer.enabled or bundle.membership
        self._skips_snapshots = bool(mesh.place.neighbors) and not (may_resume or bundle.faults)
        self._needs_snapshot_at = 0  # an iteration

    @cached_property
    def _driver(self) -> Driver:
        """Built on first use, so that an error in a user's class is raised from `run`."""
        problem = self._epoch.problem
        problem = replace(problem, cost=CountedCost(problem.cost, self.mesh.work))
        return Driver(problem, self.mesh, self._bundle.method)

    async def run(self) -> None:
        """Returns once the last iteration is final. The channels go on answering after that."""
        mesh = self.mesh
        protocol = mesh.protocol
        snapshots = self._snapshots
        driver = self._driver
        alone = not mesh.place.neighbors
        final = snapshots[0].progress
        while final is None or final.status is None:
            progress = snapshots[-1].progress
            try:
                if progress and progress.status:  # more rounds must pass before that is final
                    await mesh.protocol_round(np.empty(0))
                else:
                    if progress:
                        progress = await driver.step(progress, self._needs_snapshot_at)
                    else:
                        progress = await self._start()
                    if protocol.needs_round():
                        await mesh.protocol_round(np.empty(0))
                    snapshots.append(Snapshot(progress, mesh.rounds.round, mesh.work.counts()))
            except RollbackError as rollback:
                self._roll_back(rollback.round)
                continue

            settled = protocol.settled_round(mesh.rounds.round)
            while len(snapshots) > 1 and snapshots[1].round <= settled:
                snapshots.popleft()
                self._commit(snapshots[0])
            final = snapshots[0].progress

            iteration = self._earlier_iterations + progress.iteration
            if iteration >= self._faults.next_iteration:
                self._faults.on_iteration(iteration)
                await asyncio.sleep(0)  # a crash is a timer, and must get its turn
            elif alone:
                await asyncio.sleep(0)  # nothing else would let the loop run
        await self._finish(snapshots[0], final)

    def has_iterated(self) -> bool:
        """Whether an iteration of this epoch is final."""
        progress = self._snapshots[0].progress
        return progress is not None and progress.iteration > progress.first_iteration

    def carryover(self) -> Carryover:
        """What the next epoch starts from."""
        progress = self._snapshots[0].progress
        if progress is None or not self.has_iterated():
            return self._carryover
        warm = self._driver.warm_start(progress)
        return Carryover(progress.iteration, self._backtracks(progress), warm, self._epoch.keys)

    async def _start(self) -> Progress:
        if self._bundle.is_released:
            resumed = await self._driver.resume(self._snapshots[0].released)
            if resumed:
                return resumed
        if self._epoch.is_first:
            return await self._driver.start()
        iteration, _, warm, keys, *_ = self._carryover
        return await self._driver.start(warm.fitted(keys, self._epoch.keys), iteration)

    async def _finish(self, snapshot: Snapshot, final: Progress) -> None:
        if final.status != Outcome.ITERATION_LIMIT:
            await self._await_scheduled_changes(snapshot, final)
        self._report(snapshot, final)

    async def _await_scheduled_changes(self, snapshot: Snapshot, final: Progress) -> None:
        """Hold the status back while the members are due to change, which cancels this task."""
        until_s = self._faults.changes_noticed_at(self._epoch.members)
        if until_s is None:
            return
        self._report(snapshot, final._replace(status=None), until_s)
        self._checkpointer.finished_s = None
        await self._faults.wait_until(until_s)
        self._checkpointer.finish()

    def _roll_back(self, round: int) -> None:
        """Go back to the last snapshot that does not depend on that round."""
        self._counters.rollbacks += 1
        while self._snapshots[-1].round > round:
            self._snapshots.pop()
        self.mesh.rewind(self._snapshots[-1])

    def _commit(self, snapshot: Snapshot) -> None:
        """The snapshot has become final. Report it and checkpoint it, if either is due."""
        progress = snapshot.progress
        assert progress is not None
        checkpointer = self._checkpointer
        rounds = self.mesh.rounds
        floods = self.mesh.floods
        rounds.commit(snapshot.round)
        if progress.status:
            checkpointer.finish()
        elif progress.iteration >= self._next_sample:
            self._sample(snapshot, progress)

        if self._skips_snapshots:
            self._needs_snapshot_at = min(self._next_sample, progress.iteration + _MOST_SKIPPED)

        if not checkpointer.enabled:
            rounds.release(snapshot.round)
        elif progress.status or checkpointer.is_due(progress.iteration, floods.round):
            saved = checkpointer.saved
            backlog = rounds.backlog()
            checkpointer.save(
                replace(saved, snapshot=snapshot, backlog=backlog, floods=floods.copy())
            )
            rounds.release(snapshot.round)

    def _sample(self, snapshot: Snapshot, progress: Progress) -> None:
        """Every device picks the same iterations, also one that resumes from a checkpoint."""
        iteration = progress.iteration
        in_epoch = iteration - progress.first_iteration
        if not self._epoch.is_first and in_epoch <= 1:
            if in_epoch:  # the observer learns of the epoch from this sample
                self._report(snapshot, progress)
            return
        every = self._bundle.record_every or default_interval(in_epoch)
        if iteration % every == 0:
            self._report(snapshot, progress)
        self._next_sample = iteration - iteration % every + every

    def _report(self, snapshot: Snapshot, progress: Progress, held_until_s: float = 0.0) -> None:
        state = progress.state
        average = getattr(state, "average", None) if progress.status else None
        counters = self._counters
        elapsed_s = self._checkpointer.elapsed_s()
        sample = Sample(
            iteration=progress.iteration,
            seconds=elapsed_s,
            x=self._with_origin(progress.x),
            counts=WorkCounts(*snapshot.counts),
            tau=progress.tau,
            backtracks=self._backtracks(progress),
            bytes=counters.sent_bytes,
            airtime_s=counters.airtime_s,
            status=progress.status,
            average=None if average is None else self._with_origin(average),
            multipliers=multipliers_of(state, self._epoch.problem) if progress.status else None,
            view=self._epoch.view,
            first_iteration=progress.first_iteration,
            times=state_times(counters, self._bundle.neighbor, elapsed_s),
            conflict=progress.history.conflict if progress.history else None,
            phase_one_iterations=getattr(state, "phase_one_iterations", 0),
            held_until_s=held_until_s,
            dropped_iterations=progress.dropped_iterations,
        )
        self._host.report(sample)

    def _with_origin(self, x: Vector) -> Vector:
        origin = self._epoch.origin
        return x if origin is None else x + origin

    def _backtracks(self, progress: Progress) -> int:
        return self._carryover.backtracks + progress.backtracks


def default_interval(iteration: int) -> int:
    """Iterations between samples. It grows from 1 to 40 as an epoch goes on."""
    for interval in (1, 2, 5, 10, 20):
        if iteration < 40 * interval:
            return interval
    return 40
