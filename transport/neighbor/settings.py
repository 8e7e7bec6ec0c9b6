"""The settings of one device's neighbour channel."""

from dataclasses import dataclass

from saddlemesh.transport.neighbor.impairments import Impairments
from saddlemesh.transport.records import record


@record("neighbor_channel")
@dataclass(frozen=True)
class NeighborChannel:
    """The impairments of a device's links, by neighbour in ascending order."""

    outgoing: dict[int, Impairments]
    incoming: dict[int, Impairments]
    predict: bool = False  # a lost payload is guessed, not resent
    deadline_s: float | None = None  # how long a predicted round waits; by default by the delays
