"""One device, in any mode: it steps its algorithm, rolls back if told, reports and checkpoints."""

import asyncio
from collections import deque
from dataclasses import replace
from math import nan
from typing import Protocol

from saddlemesh.agents.algorithms.solver import Progress, Solver
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.checkpoint import Checkpoint, Snapshot
from saddlemesh.agents.device.faults import Faults
from saddlemesh.agents.device.mesh import Mesh
from saddlemesh.agents.device.reports import NodeStatus, Sample, WorkCounts
from saddlemesh.agents.storage import codec
from saddlemesh.transport.consensus.flooding import HISTORY, FloodResults
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.reliable import Rollback
from saddlemesh.transport.wire.frames import Wire

_BACKLOG_BYTES = 16_000_000  # what a checkpoint may ask a neighbour to keep
_RADIO_REPLAY_S = 5.0  # floods are too slow to repeat many after a crash


class Host(Protocol):
    """What a device needs from where it runs."""

    @property
    def keeps_checkpoints(self) -> bool: ...

    def report(self, sample: Sample) -> None: ...

    def save(self, checkpoint: bytes) -> None: ...

    def crash(self, until: float) -> None: ...


class Actor:
    def __init__(
        self,
        bundle: DeviceBundle,
        context: NodeContext,
        wires: tuple[Wire, Wire],
        host: Host,
        past: Checkpoint,
    ) -> None:
        self._bundle = bundle
        self._host = host
        self._saved = past
        self._clock = context.clock
        self._counters = context.counters
        self._finished_s = past.finished_s
        self._keeps = host.keeps_checkpoints
        if past.incarnation and past.finished_s is None:
            self._counters.down_s += self._clock.now() - self._counters.elapsed_s
        if self._keeps:  # before any packet names this life
            host.save(codec.dumps(past))
        self._saved_at = self._clock.now()
        self._save_every = min(
            bundle.checkpoint_every, _BACKLOG_BYTES // bundle.problem.shared // 16
        )
        resumed = past.snapshot.progress
        self._next_save = resumed.iteration + self._save_every if resumed else 0
        self._next_sample = 0
        self._mesh = Mesh(bundle, context, wires, past)
        self._faults = Faults(bundle, self._mesh, self._clock, dict(past.fired), self._crash)

    async def run(self) -> None:
        """Returns once the last iteration is final. The channels go on answering after that."""
        mesh = self._mesh
        faults = self._faults
        bundle = self._bundle
        rounds = mesh.rounds
        speculation = mesh.speculation
        alone = not bundle.place.neighbors
        solver = Solver(replace(bundle.problem, cost=mesh.cost), mesh, bundle.method)
        snapshots = deque([self._saved.snapshot])  # the first is final; the rest may yet be undone
        while (final := snapshots[0].progress) is None or final.status is None:
            progress = snapshots[-1].progress
            try:
                if progress and progress.status:
                    await mesh.idle()
                else:
                    progress = await (solver.step(progress) if progress else solver.start())
                    if speculation and speculation.asked == rounds.round:
                        await mesh.idle()
                    snapshots.append(Snapshot(progress, rounds.round, mesh.counts()))
            except Rollback as undo:
                self._counters.rollbacks += 1
                while snapshots[-1].round > undo.round:
                    snapshots.pop()
                mesh.rewind(snapshots[-1])
                continue
            settled = speculation.settle() if speculation else rounds.round
            while len(snapshots) > 1 and snapshots[1].round <= settled:
                snapshots.popleft()
                self._commit(snapshots[0])
            if progress.iteration >= faults.next_iteration:
                faults.reach(progress.iteration)
                await asyncio.sleep(0)  # a crash is a timer, and must get its turn
            elif alone:
                await asyncio.sleep(0)
        self._report(snapshots[0], final)

    def node_status(self) -> NodeStatus:
        mesh = self._mesh
        mesh.account()
        self._counters.elapsed_s = (
            self._clock.now() if self._finished_s is None else self._finished_s
        )
        progress = mesh.rounds_ended() + mesh.floods.round + mesh.cost.calls
        return NodeStatus(self._counters, progress, mesh.waits_for, mesh.awaited())

    def _commit(self, snapshot: Snapshot) -> None:
        progress = snapshot.progress
        rounds = self._mesh.rounds
        assert progress is not None
        rounds.commit(snapshot.round)
        if progress.status:
            self._finished_s = self._clock.now()
        elif progress.iteration >= self._next_sample:
            self._sample(snapshot, progress)
        if not self._keeps:
            rounds.release(snapshot.round)
        elif progress.status or progress.iteration >= self._next_save or self._floods_pile_up():
            floods = FloodResults(self._mesh.floods.round, dict(self._mesh.floods.known))
            self._save(
                replace(self._saved, snapshot=snapshot, backlog=rounds.backlog(), floods=floods)
            )
            rounds.release(snapshot.round)
            self._next_save = progress.iteration + self._save_every

    def _floods_pile_up(self) -> bool:
        if not (floods := self._mesh.floods.round - self._saved.floods.round):
            return False
        stale = self._bundle.flood.radio and self._clock.now() - self._saved_at > _RADIO_REPLAY_S
        return bool(stale) or floods > HISTORY // 4

    def _save(self, checkpoint: Checkpoint) -> None:
        self.node_status()
        over = checkpoint.snapshot.progress and checkpoint.snapshot.progress.status
        finished_s = self._finished_s if over else None
        self._saved = replace(checkpoint, fired=self._faults.fired, finished_s=finished_s)
        self._saved_at = self._clock.now()
        self._host.save(codec.dumps(self._saved))

    def _crash(self, until: float) -> None:
        """Only the books are brought up to date: the work since the last checkpoint is lost."""
        self._save(replace(self._saved, wake_at=until))
        self._host.crash(until)

    def _sample(self, snapshot: Snapshot, progress: Progress) -> None:
        """Every device picks the same iterations, also one that resumes from a checkpoint."""
        k = progress.iteration
        every = self._bundle.record_every
        every = every or next((n for n in (1, 2, 5, 10, 20) if k < 40 * n), 40)
        if k % every == 0:
            self._report(snapshot, progress)
        self._next_sample = k - k % every + every

    def _report(self, snapshot: Snapshot, progress: Progress) -> None:
        iteration, state, status, _ = progress
        counters = self._counters
        sample = Sample(
            iteration,
            self._clock.now() if self._finished_s is None else self._finished_s,
            state.x,
            WorkCounts(*snapshot.counts),
            float(getattr(state, "tau", nan)),
            int(getattr(state, "backtracks", 0)),
            counters.flood.bytes + sum(traffic.bytes for traffic in counters.neighbor.values()),
            counters.airtime_s,
            status,
            getattr(state, "average", None) if status else None,
        )
        self._host.report(sample)
