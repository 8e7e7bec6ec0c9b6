"""What a device reports about itself in every mode, and the host that it reports to."""

import traceback
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.context import Counters
from saddlemesh.transport.membership.view import View
from saddlemesh.transport.neighbor.settings import NeighborChannel
from saddlemesh.transport.records import record
from saddlemesh.transport.wifi.dcf import own_link_airtime_s

_LAYERS = ("agents", "orchestrator", "scenarios", "transport")
_NOT_THE_USERS = (
    str(Path(traceback.__file__).parent),
    *(str(Path(__file__).parents[2] / layer) for layer in _LAYERS),
)


@record("work_counts")
class WorkCounts(NamedTuple):
    """A device's work, without what rollbacks undid. It does not depend on the network."""

    gradient_calls: int = 0
    rounds: int = 0  # exchanges of vectors with the neighbours
    maxima: int = 0  # max-consensus operations
    backtracked: int = 0  # iterations in which some device cut its step
    local_solves: int = 0
    # The `rounds` of each of `ROUND_PURPOSES`
    start_rounds: int = 0
    iteration_rounds: int = 0
    metric_rounds: int = 0
    check_rounds: int = 0

    def rounds_for(self, purpose: str) -> int:
        """0 for a purpose that has no rounds."""
        return int(getattr(self, f"{purpose}_rounds", 0))


PlainCounts = tuple[int, ...]  # the same, and far quicker to make in every iteration


@record("state_times")
class StateTimes(NamedTuple):
    """The seconds that a device has spent in each state that bears on its energy."""

    on: float = 0.0
    computing: float = 0.0
    waiting_for_flood: float = 0.0
    wifi_sending: float = 0.0
    lora_sending: float = 0.0
    lora_windows: float = 0.0
    lora_asleep: float = 0.0


def state_times(counters: Counters, channel: NeighborChannel, elapsed_s: float) -> StateTimes:
    """The times of a device with these counters. Any time that it does not wait is computing."""
    on_s = max(elapsed_s - counters.down_s, 0.0)
    flood_s = counters.flood_s + counters.duty_wait_s
    wifi_s = counters.wifi_airtime_s
    if not channel.shared:
        wifi_s = sum(map(own_link_airtime_s, counters.neighbor.values()))
    return StateTimes(
        on=on_s,
        computing=max(round(on_s - flood_s - counters.neighbors_s, 6), 0.0),
        waiting_for_flood=flood_s,
        wifi_sending=wifi_s,
        lora_sending=counters.airtime_s,
        lora_windows=counters.radio_window_s,
        lora_asleep=counters.radio_sleep_s,
    )


@record("sample")
@dataclass(frozen=True)
class Sample:
    """A device after an iteration that is final. The last one has a status."""

    iteration: int
    seconds: float
    x: Vector
    counts: WorkCounts
    tau: float
    backtracks: int
    bytes: int
    airtime_s: float
    status: str | None = None
    average: Vector | None = None
    multipliers: Vector | None = None  # θ
    view: View = ()  # of its epoch
    first_iteration: int = 0  # those of earlier epochs
    times: StateTimes = field(default_factory=StateTimes)
    conflict: Vector | None = None  # as in `FarkasResult`, if the problem is infeasible
    phase_one_iterations: int = 0
    held_until_s: float = 0.0  # if its status is held back, for a scheduled change of members
    # Those made after `iteration`, while its check travelled. The costs above include them.
    dropped_iterations: int = 0
    # In a mesh that stays up: the order's number, and x as it is laid out on the whole topology.
    # That is None if the device has found that there is no solution.
    period: int = 0
    whole_x: Vector | None = None

    @property
    def iterations_made(self) -> int:
        return self.iteration + self.dropped_iterations


@record("node_status")
@dataclass(frozen=True)
class NodeStatus:
    """A node's counters, and what it is waiting for."""

    counters: Counters
    progress: int = 0  # changes with any work, so that a stall can be told from a slow run
    waits_for: str = ""  # one of the names in `channels.py`, or nothing
    awaited: tuple[int, ...] = ()  # node ids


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


def failure_message(error: BaseException) -> str:
    """The one line that a user sees: the error's type and text, and its place in their code."""
    stack = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in stack if "site-packages" not in frame.filename]
    # The message of an error that the mesh raises for a user's call needs the place of that call.
    own = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)] or frames
    place = f" (at {own[-1].filename}:{own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
