"""One device, in any mode: it steps its algorithm, and reports and checkpoints what is final.

The actor keeps a snapshot after each step. A snapshot is final once the protocol has settled its
round, which all but `speculative` do at once. Until then a rollback may discard it.
"""

import asyncio
from collections import deque
from dataclasses import replace
from math import nan
from typing import Protocol

import numpy as np

from saddlemesh.agents.algorithms.solver import Progress, Solver
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.checkpoint import Checkpoint, Snapshot
from saddlemesh.agents.device.faults import FaultInjector
from saddlemesh.agents.device.mesh import Mesh
from saddlemesh.agents.device.reports import NodeStatus, Sample, WorkCounts
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.storage import codec
from saddlemesh.transport.consensus.base import RollbackError
from saddlemesh.transport.consensus.flood_results import HISTORY
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.wire.frames import Wire

_BACKLOG_BYTES = 16_000_000  # the most that a neighbour keeps for a restart from a checkpoint
_RADIO_REPLAY_S = 5.0  # floods are too slow to repeat many after a crash


class Host(Protocol):
    """What a device needs from where it runs: a process of its own, or sim mode."""

    @property
    def keeps_checkpoints(self) -> bool:
        """False if the device cannot crash, so that it need not save any."""

    def report(self, sample: Sample) -> None:
        """Pass a sample on to the observer."""

    def save(self, checkpoint: bytes) -> None:
        """Store a checkpoint where it survives a crash."""

    def crash(self, until: float) -> None:
        """Kill the device, and restart it from its checkpoint at that emulated time."""


class Actor:
    """One incarnation of a device, which begins at `checkpoint`."""

    def __init__(
        self,
        bundle: DeviceBundle,
        context: NodeContext,
        wires: tuple[Wire, Wire],
        host: Host,
        checkpoint: Checkpoint,
    ) -> None:
        self._bundle = bundle
        self._host = host
        self._clock = context.clock
        self._counters = context.counters
        self._keeps_checkpoints = host.keeps_checkpoints
        self._finished_s = checkpoint.finished_s
        if checkpoint.incarnation and checkpoint.finished_s is None:
            self._counters.down_s += self._clock.now() - self._counters.elapsed_s
        # Save the new incarnation number before sending it, so that a second crash cannot reuse it.
        if self._keeps_checkpoints:
            host.save(codec.dumps(checkpoint))

        self._saved = checkpoint
        self._saved_at = self._clock.now()
        backlog_iterations = _BACKLOG_BYTES // max(bundle.problem.shared, 1) // 16
        self._save_every = min(bundle.checkpoint_every, backlog_iterations)
        resumed = checkpoint.snapshot.progress
        self._next_save = resumed.iteration + self._save_every if resumed else 0
        self._next_sample = 0

        self._snapshots = deque([checkpoint.snapshot])  # the first is final; the rest are not yet
        self._mesh = Mesh(bundle, context, wires, checkpoint)
        self._faults = FaultInjector(
            bundle, self._mesh, self._clock, dict(checkpoint.fault_ends), self._crash
        )

    async def run(self) -> None:
        """Returns once the last iteration is final. The channels go on answering after that."""
        mesh = self._mesh
        protocol = mesh.protocol
        snapshots = self._snapshots
        problem = replace(self._bundle.problem, cost=mesh.cost)
        solver = Solver(problem, mesh, self._bundle.method)
        alone = not mesh.place.neighbors
        final = snapshots[0].progress
        while final is None or final.status is None:
            progress = snapshots[-1].progress
            try:
                if progress and progress.status:  # more rounds must pass before that is final
                    await mesh.protocol_round(np.empty(0))
                else:
                    progress = await (solver.step(progress) if progress else solver.start())
                    if protocol.needs_round():
                        await mesh.protocol_round(np.empty(0))
                    snapshots.append(Snapshot(progress, mesh.rounds.round, mesh.counts()))
            except RollbackError as rollback:
                self._roll_back(rollback.round)
                continue

            settled = protocol.settled_round(mesh.rounds.round)
            while len(snapshots) > 1 and snapshots[1].round <= settled:
                snapshots.popleft()
                self._commit(snapshots[0])
            final = snapshots[0].progress

            if progress.iteration >= self._faults.next_iteration:
                self._faults.on_iteration(progress.iteration)
                await asyncio.sleep(0)  # a crash is a timer, and must get its turn
            elif alone:
                await asyncio.sleep(0)  # nothing else would let the loop run
        self._report(snapshots[0], final)

    def node_status(self) -> NodeStatus:
        """The device's counters as of now, and what it is waiting for."""
        mesh = self._mesh
        self._update_counters()
        return NodeStatus(self._counters, mesh.activity(), mesh.waits.channel, mesh.awaited())

    def _roll_back(self, round: int) -> None:
        """Go back to the last snapshot that does not depend on that round."""
        self._counters.rollbacks += 1
        while self._snapshots[-1].round > round:
            self._snapshots.pop()
        self._mesh.rewind(self._snapshots[-1])

    def _commit(self, snapshot: Snapshot) -> None:
        """The snapshot has become final. Report it and checkpoint it, if either is due."""
        progress = snapshot.progress
        assert progress is not None
        rounds = self._mesh.rounds
        rounds.commit(snapshot.round)
        if progress.status:
            self._finished_s = self._clock.now()
        elif progress.iteration >= self._next_sample:
            self._sample(snapshot, progress)

        if not self._keeps_checkpoints:
            rounds.release(snapshot.round)
        elif progress.status or progress.iteration >= self._next_save or self._many_floods():
            floods = self._mesh.floods.copy()
            backlog = rounds.backlog()
            self._save(replace(self._saved, snapshot=snapshot, backlog=backlog, floods=floods))
            rounds.release(snapshot.round)
            self._next_save = progress.iteration + self._save_every

    def _many_floods(self) -> bool:
        """Whether repeating the floods since the last checkpoint would be slow or impossible."""
        floods = self._mesh.floods.round - self._saved.floods.round
        if floods > HISTORY // 4:
            return True
        if not floods or not self._bundle.flood.radio:
            return False
        return self._clock.now() - self._saved_at > _RADIO_REPLAY_S

    def _save(self, checkpoint: Checkpoint) -> None:
        self._update_counters()
        progress = checkpoint.snapshot.progress
        finished_s = self._finished_s if progress and progress.status else None
        self._saved = replace(checkpoint, fault_ends=self._faults.ends, finished_s=finished_s)
        self._saved_at = self._clock.now()
        self._host.save(codec.dumps(self._saved))

    def _crash(self, until: float) -> None:
        """Only the counters and faults are saved. The work since the last checkpoint is lost."""
        self._save(replace(self._saved, wake_at=until))
        self._host.crash(until)

    def _update_counters(self) -> None:
        self._mesh.waits.update_counters()
        self._counters.elapsed_s = self._elapsed_s()

    def _elapsed_s(self) -> float:
        return self._clock.now() if self._finished_s is None else self._finished_s

    def _sample(self, snapshot: Snapshot, progress: Progress) -> None:
        """Every device picks the same iterations, also one that resumes from a checkpoint."""
        iteration = progress.iteration
        every = self._bundle.record_every or _default_interval(iteration)
        if iteration % every == 0:
            self._report(snapshot, progress)
        self._next_sample = iteration - iteration % every + every

    def _report(self, snapshot: Snapshot, progress: Progress) -> None:
        state = progress.state
        counters = self._counters
        neighbor_bytes = sum(traffic.bytes for traffic in counters.neighbor.values())
        sample = Sample(
            iteration=progress.iteration,
            seconds=self._elapsed_s(),
            x=state.x,
            counts=WorkCounts(*snapshot.counts),
            tau=float(getattr(state, "tau", nan)),
            backtracks=int(getattr(state, "backtracks", 0)),
            bytes=counters.flood.bytes + neighbor_bytes,
            airtime_s=counters.airtime_s,
            status=progress.status,
            average=getattr(state, "average", None) if progress.status else None,
            multipliers=self._multipliers(state) if progress.status else None,
        )
        self._host.report(sample)

    def _multipliers(self, state: object) -> Vector | None:
        """θ, if the state has it. Any further multipliers of the algorithm's come after θ."""
        multipliers = getattr(state, "multipliers", None)
        problem = self._bundle.problem
        if not problem.constraints or not isinstance(multipliers, np.ndarray):
            return None
        return multipliers.ravel()[: problem.row_count]


def _default_interval(iteration: int) -> int:
    """Iterations between samples. It grows from 1 to 40 as the run goes on."""
    for interval in (1, 2, 5, 10, 20):
        if iteration < 40 * interval:
            return interval
    return 40
