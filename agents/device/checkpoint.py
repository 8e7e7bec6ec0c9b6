"""What a device needs to resume exactly after a crash, and when it saves that."""

import os
import sys
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from typing import NamedTuple

from saddlemesh.agents.algorithms.progress import Progress
from saddlemesh.agents.algorithms.warm_start import EpochKeys, WarmStart
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.channels import WaitTimer
from saddlemesh.agents.device.period import PeriodOrder
from saddlemesh.agents.device.reports import Host, PlainCounts, WorkCounts
from saddlemesh.agents.storage import codec
from saddlemesh.transport.consensus.base import HISTORY, FloodResults
from saddlemesh.transport.context import Counters, NodeContext
from saddlemesh.transport.membership.view import View
from saddlemesh.transport.neighbor.state import Backlog
from saddlemesh.transport.radio.access import DutyCycle
from saddlemesh.transport.records import TAGS, record

_BACKLOG_BYTES = 16_000_000  # the most that a neighbour keeps for a restart from a checkpoint
# A restarted device repeats its work since the last checkpoint, while all others wait. So that work
# is limited to this emulated time, unless the checkpoint is large or the host's clock is fast.
_REPLAY_S = 0.5
_BYTES_PER_S = 2_000_000
_REPLAY_RESOLUTIONS = 125


@record("snapshot")
class Snapshot(NamedTuple):
    """A device between two steps."""

    progress: Progress | None = None  # None before the algorithm has started
    round: int = 0
    counts: PlainCounts = WorkCounts()
    # The progress that release 0.1.0 had made. Its rounds were others, so they cannot be repeated.
    released: Progress | None = None


@record("carryover")
class Carryover(NamedTuple):
    """What a device has from the last epoch in which it made an iteration."""

    iteration: int = 0
    backtracks: int = 0
    warm: WarmStart = WarmStart()
    keys: EpochKeys = EpochKeys()
    position: int = 0  # that of the period's order
    lag: WarmStart = WarmStart()  # from `warm` to the best response to it, in that period


@record("checkpoint")
@dataclass(frozen=True)
class Checkpoint:
    """The last final snapshot, with the state of both channels. The default is a first start."""

    snapshot: Snapshot = field(default_factory=Snapshot)
    backlog: Backlog = field(default_factory=Backlog)
    floods: FloodResults = field(default_factory=FloodResults)
    counters: Counters = field(default_factory=Counters)
    duty: DutyCycle = field(default_factory=DutyCycle)
    fault_ends: dict[int, float] = field(default_factory=dict)  # of those that have begun, by index
    wake_at: float = 0.0  # the end of a scheduled crash
    finished_s: float | None = None
    incarnation: int = 0
    view: View | None = None  # of the snapshot's epoch; None before the first
    carryover: Carryover = field(default_factory=Carryover)
    # The masks of sums come from this. They cancel, so no result depends on it.
    secret: bytes = field(default_factory=partial(os.urandom, 32))
    order: PeriodOrder | None = None  # of the snapshot's epoch, in a mesh that stays up


class Checkpointer:
    """`saved` is the last checkpoint. Its counters and faults are those that the device changes."""

    def __init__(
        self,
        bundle: DeviceBundle,
        context: NodeContext,
        host: Host,
        waits: WaitTimer,
        checkpoint: Checkpoint,
    ) -> None:
        self._host = host
        self._clock = context.clock
        self._counters = context.counters
        self._waits = waits
        self._stays_up = bundle.config.periodic
        self.enabled = host.keeps_checkpoints
        self.finished_s = checkpoint.finished_s  # when the device's last iteration became final
        backlog_iterations = _BACKLOG_BYTES // max(bundle.problem.shared, 1) // 16
        self._most_iterations = min(bundle.checkpoint_every, backlog_iterations)
        self._due_at = 0.0
        if checkpoint.incarnation and checkpoint.finished_s is None:
            self._counters.down_s += self._clock.now() - self._counters.elapsed_s
        # Save the new incarnation number before sending it, so that a second crash cannot reuse it.
        self.save(checkpoint)

    def is_due(self, iteration: int, floods: int) -> bool:
        """Whether a restart at this iteration and flood would have too much to repeat."""
        saved = self.saved.snapshot.progress
        return (
            saved is None
            or iteration >= saved.iteration + self._most_iterations
            or floods - self.saved.floods.round > HISTORY // 4
            or self._clock.now() > self._due_at
        )

    def save(self, checkpoint: Checkpoint) -> None:
        """Make this the last checkpoint. Only a device that can crash stores it."""
        self.update_counters()
        progress = checkpoint.snapshot.progress
        finished_s = self.finished_s if progress and progress.status else None
        self.saved = replace(checkpoint, finished_s=finished_s)
        if self.enabled:
            data = codec.dumps(self.saved)
            self._host.save(data)
            least_s = _REPLAY_RESOLUTIONS * self._clock.resolution_s
            self._due_at = self._clock.now() + max(_REPLAY_S, least_s, len(data) / _BYTES_PER_S)

    def finish(self) -> None:
        """Note that the device's last iteration has become final."""
        if not self._stays_up:
            self.finished_s = self._clock.now()

    def update_counters(self) -> None:
        """Bring the device's times up to now."""
        self._waits.update_counters()
        self._counters.elapsed_s = self.elapsed_s()

    def elapsed_s(self) -> float:
        """The emulated time, which stands still once the device has finished."""
        return self._clock.now() if self.finished_s is None else self.finished_s


def load_checkpoint(data: bytes, bundle: DeviceBundle) -> Checkpoint:
    """The stored checkpoint, for the device's next incarnation. Raises ValueError if damaged."""
    stored: Checkpoint = codec.loads(data, [*TAGS, *_user_states(bundle)])
    if stored.wake_at < inf:  # else its process only waits for the end of the run
        stored.counters.restarts += 1
    return replace(stored, incarnation=stored.incarnation + 1)


def _user_states(bundle: DeviceBundle) -> list[type]:
    """The record classes that are defined beside a user's algorithm, or within it."""
    if isinstance(bundle.method.algorithm, str):
        return []
    algorithm = bundle.method.algorithm.load()
    module = sys.modules[algorithm.__module__]
    members = (*vars(module).values(), *vars(algorithm).values())
    classes = [member for member in members if isinstance(member, type)]
    own = [cls for cls in classes if not cls.__module__.startswith("saddlemesh.")]
    return [cls for cls in own if codec.field_names(cls) is not None]
