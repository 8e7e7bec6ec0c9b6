"""What nodes tell the observer, and the little that it tells them."""

from dataclasses import dataclass
from typing import NamedTuple

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.storage import codec
from saddlemesh.transport.counters import Counters, TraceRow, Traffic
from saddlemesh.transport.records import record
from saddlemesh.transport.wire.frames import BODY, Framer


@record("work_counts")
class WorkCounts(NamedTuple):
    """A device's work on the iterations that stand. It does not depend on the network."""

    gradient_calls: int = 0
    rounds: int = 0  # exchanges of vectors with the neighbours
    maxima: int = 0  # max-consensus operations
    backtracked: int = 0  # iterations in which some device cut its step


PlainCounts = tuple[int, int, int, int]  # the same, and far quicker to make in every iteration


@record("sample")
@dataclass(frozen=True)
class Sample:
    """A device after a final iteration. The last one has a status."""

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


@record("node_status")
@dataclass(frozen=True)
class NodeStatus:
    """How a node is doing."""

    counters: Counters
    progress: int = 0  # changes whenever the node gets anywhere
    waits_for: str = ""  # "neighbors", "flood" or nothing
    awaited: tuple[int, ...] = ()


@record("heartbeat")
@dataclass(frozen=True)
class Heartbeat:
    node_status: NodeStatus
    ports: tuple[int, ...]  # by channel
    directory: int  # the edition that the node has
    ready: bool  # it knows where its peers are
    elapsed_wall_s: float | None  # None before the start
    leaving: bool = False


@record("failure")
@dataclass(frozen=True)
class Failure:
    message: str


@record("trace")
@dataclass(frozen=True)
class Trace:
    packets: list[TraceRow]


@record("observer_command")
@dataclass(frozen=True)
class ObserverCommand:
    elapsed_wall_s: float | None  # None means wait
    edition: int = 0
    directory: dict[int, tuple[int, ...]] | None = None  # on loopback, every node's ports
    dismissed: bool = False


_TYPES = (
    WorkCounts,
    Sample,
    NodeStatus,
    Heartbeat,
    Failure,
    Trace,
    ObserverCommand,
    TraceRow,
    Counters,
    Traffic,
)


def read_message(framer: Framer, frame: bytes) -> tuple[int, object] | None:
    """The sender and the message of a control frame, or None if it was dropped and counted."""
    if (sender := framer.sender(frame)) is None:
        return None
    try:
        return sender, codec.loads(frame[BODY:-4], _TYPES)
    except ValueError:
        framer.reject()
        return None
