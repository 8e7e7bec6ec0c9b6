"""What a device needs to resume exactly after a crash."""

import sys
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from saddlemesh.agents.algorithms.solver import Progress
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.reports import PlainCounts, WorkCounts
from saddlemesh.agents.storage import codec
from saddlemesh.transport.consensus.flood_results import FloodResults
from saddlemesh.transport.counters import Counters
from saddlemesh.transport.neighbor.backlog import Backlog
from saddlemesh.transport.radio.duty_cycle import DutyCycle
from saddlemesh.transport.records import TAGS, record


@record("snapshot")
class Snapshot(NamedTuple):
    """A device between two steps."""

    progress: Progress | None = None  # None before the algorithm has started
    round: int = 0
    counts: PlainCounts = WorkCounts()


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


def load_checkpoint(data: bytes, bundle: DeviceBundle) -> Checkpoint:
    """The stored checkpoint, for the device's next incarnation. Raises ValueError if damaged."""
    stored: Checkpoint = codec.loads(data, [*TAGS, *_user_states(bundle)])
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
