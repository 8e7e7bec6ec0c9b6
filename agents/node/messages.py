"""The messages of the control channel, between a real-time node and the observer."""

from collections.abc import Iterable
from dataclasses import dataclass

from saddlemesh.agents.device.reports import NodeStatus, Sample, StateTimes, WorkCounts
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.agents.storage import codec
from saddlemesh.transport.context import Counters, TraceRow, Traffic
from saddlemesh.transport.records import TAGS, record
from saddlemesh.transport.wire.frames import BODY, CRC_SIZE, Framer


@record("heartbeat")
@dataclass(frozen=True)
class Heartbeat:
    """What a node sends at regular times. The observer answers with an `ObserverCommand`."""

    node_status: NodeStatus
    ports: tuple[int, ...]  # by channel
    directory_version: int  # of the directory that the node has
    ready: bool  # it knows where its peers are
    elapsed_wall_s: float | None  # None before the start
    leaving: bool = False  # this is its last
    run_number: int = 0  # of the run that it has started
    period: int = 0  # the number of the last order that it has got


@record("failure")
@dataclass(frozen=True)
class Failure:
    """A node has stopped with an exception."""

    message: str


@record("trace")
@dataclass(frozen=True)
class Trace:
    """A node's rows of the packet trace since the last such message."""

    packets: list[TraceRow]


@record("observer_command")
@dataclass(frozen=True)
class ObserverCommand:
    """When the run began, where the nodes are, and whether it is over."""

    elapsed_wall_s: float | None  # None before the start
    directory_version: int = 0
    directory: dict[int, tuple[int, ...]] | None = None  # on loopback, every node's ports
    run_over: bool = False  # the node must leave
    has_ended: bool = False  # it must send its final counts, and stay until `run_over`
    run_number: int = 0  # how many runs of these bundles have had their verdict and results


_MESSAGES = (Sample, Heartbeat, Failure, Trace, ObserverCommand)
_PARTS = (WorkCounts, StateTimes, NodeStatus, TraceRow, Counters, Traffic)


def order_records() -> list[type]:
    """What a `PeriodOrder` may hold: any record but a user's class, which would run code."""
    return [cls for cls in TAGS if cls.__module__ != Plugin.__module__]


def read_message(
    framer: Framer, frame: bytes, also: Iterable[type] = ()
) -> tuple[int, object] | None:
    """The sender and the message of a control frame, or None if it was dropped and counted."""
    sender = framer.sender(frame)
    if sender is None:
        return None
    try:
        return sender, codec.loads(frame[BODY:-CRC_SIZE], (*_MESSAGES, *_PARTS, *also))
    except ValueError:
        framer.reject_body()
        return None
