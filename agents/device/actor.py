"""One device, in any mode: it steps its algorithm, rolls back if told, reports and checkpoints."""

import asyncio
from collections import deque
from dataclasses import replace
from math import nan
from typing import Protocol

from saddlemesh.agents.algorithms.solver import Progress, Solver
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.checkpoint import Checkpoint, Mark
from saddlemesh.agents.device.faults import Faults
from saddlemesh.agents.device.mesh import Mesh
from saddlemesh.agents.device.reports import Counts, Pulse, Sample
from saddlemesh.agents.storage import codec
from saddlemesh.transport.consensus.flooding import HISTORY, Results
from saddlemesh.transport.context import Station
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
        station: Station,
        wires: tuple[Wire, Wire],
        host: Host,
        past: Checkpoint,
    ) -> None:
        self._bundle, self._host, self._saved = bundle, host, past
        self._clock, self._tally = station.clock, station.tally
        self._finished_s, self._keeps = past.finished_s, host.keeps_checkpoints
        if past.life and past.finished_s is None:
            self._tally.down_s += self._clock.now() - self._tally.elapsed_s
        if self._keeps:  # before any packet names this life
            host.save(codec.dumps(past))
        self._saved_at = self._clock.now()
        self._save_every = min(
            bundle.checkpoint_every, _BACKLOG_BYTES // bundle.problem.shared // 16
        )
        resumed = past.mark.progress
        self._next_save = resumed.iteration + self._save_every if resumed else 0
        self._next_sample = 0
        self._mesh = Mesh(bundle, station, wires, past)
        self._faults = Faults(bundle, self._mesh, self._clock, dict(past.fired), self._crash)

    async def run(self) -> None:
        """Returns once the last iteration is final. The channels go on answering after that."""
        mesh, faults, bundle = self._mesh, self._faults, self._bundle
        rounds, speculation, alone = mesh.rounds, mesh.speculation, not bundle.place.neighbors
        solver = Solver(replace(bundle.problem, cost=mesh.cost), mesh, bundle.method)
        marks = deque([self._saved.mark])  # the first is final; the rest may yet be undone
        while (final := marks[0].progress) is None or final.status is None:
            progress = marks[-1].progress
            try:
                if progress and progress.status:
                    await mesh.idle()
                else:
                    progress = await (solver.step(progress) if progress else solver.start())
                    if speculation and speculation.asked == rounds.round:
                        await mesh.idle()
                    marks.append(Mark(progress, rounds.round, mesh.counts()))
            except Rollback as undo:
                self._tally.rollbacks += 1
                while marks[-1].round > undo.round:
                    marks.pop()
                mesh.rewind(marks[-1])
                continue
            settled = speculation.settle() if speculation else rounds.round
            while len(marks) > 1 and marks[1].round <= settled:
                marks.popleft()
                self._commit(marks[0])
            if progress.iteration >= faults.next_iteration:
                faults.reach(progress.iteration)
                await asyncio.sleep(0)  # a crash is a timer, and must get its turn
            elif alone:
                await asyncio.sleep(0)
        self._report(marks[0], final)

    def pulse(self) -> Pulse:
        mesh = self._mesh
        mesh.account()
        self._tally.elapsed_s = self._clock.now() if self._finished_s is None else self._finished_s
        progress = mesh.rounds_ended() + mesh.floods.round + mesh.cost.calls
        return Pulse(self._tally, progress, mesh.waits_for, mesh.awaited())

    def _commit(self, mark: Mark) -> None:
        progress, rounds = mark.progress, self._mesh.rounds
        assert progress is not None
        rounds.commit(mark.round)
        if progress.status:
            self._finished_s = self._clock.now()
        elif progress.iteration >= self._next_sample:
            self._sample(mark, progress)
        if not self._keeps:
            rounds.release(mark.round)
        elif progress.status or progress.iteration >= self._next_save or self._floods_pile_up():
            floods = Results(self._mesh.floods.round, dict(self._mesh.floods.known))
            self._save(replace(self._saved, mark=mark, backlog=rounds.backlog(), floods=floods))
            rounds.release(mark.round)
            self._next_save = progress.iteration + self._save_every

    def _floods_pile_up(self) -> bool:
        if not (floods := self._mesh.floods.round - self._saved.floods.round):
            return False
        stale = self._bundle.flood.radio and self._clock.now() - self._saved_at > _RADIO_REPLAY_S
        return bool(stale) or floods > HISTORY // 4

    def _save(self, checkpoint: Checkpoint) -> None:
        self.pulse()
        over = checkpoint.mark.progress and checkpoint.mark.progress.status
        finished_s = self._finished_s if over else None
        self._saved = replace(checkpoint, fired=self._faults.fired, finished_s=finished_s)
        self._saved_at = self._clock.now()
        self._host.save(codec.dumps(self._saved))

    def _crash(self, until: float) -> None:
        """Only the books are brought up to date: the work since the last checkpoint is lost."""
        self._save(replace(self._saved, wake_at=until))
        self._host.crash(until)

    def _sample(self, mark: Mark, progress: Progress) -> None:
        """Every device picks the same iterations, also one that resumes from a checkpoint."""
        k, every = progress.iteration, self._bundle.record_every
        every = every or next((n for n in (1, 2, 5, 10, 20) if k < 40 * n), 40)
        if k % every == 0:
            self._report(mark, progress)
        self._next_sample = k - k % every + every

    def _report(self, mark: Mark, progress: Progress) -> None:
        iteration, state, status, _ = progress
        tally = self._tally
        sample = Sample(
            iteration,
            self._clock.now() if self._finished_s is None else self._finished_s,
            state.x,
            Counts(*mark.counts),
            float(getattr(state, "tau", nan)),
            int(getattr(state, "backtracks", 0)),
            tally.flood.bytes + sum(traffic.bytes for traffic in tally.neighbor.values()),
            tally.airtime_s,
            status,
            getattr(state, "average", None) if status else None,
        )
        self._host.report(sample)
