"""What a node counts about itself."""

from dataclasses import dataclass, field
from typing import NamedTuple

from saddlemesh.transport.records import record


@record("traffic")
@dataclass(slots=True)
class Traffic:
    """`delivered` counts what arrived here; the rest is about what left."""

    sent: int = 0
    bytes: int = 0
    lost: int = 0
    resent: int = 0
    duplicated: int = 0
    delivered: int = 0


@record("trace_row")
class TraceRow(NamedTuple):
    """A row of the packet trace."""

    seconds: float
    channel: str
    sender: int
    receiver: int | None  # None for a transmission itself, before any receiver's luck
    bytes: int
    fate: str
    delay_seconds: float = 0.0  # of a transmission, its airtime


@record("counters")
@dataclass
class Counters:
    neighbor: dict[int, Traffic] = field(default_factory=dict)
    flood: Traffic = field(default_factory=Traffic)
    flood_links: dict[tuple[int, int], Traffic] = field(default_factory=dict)  # the air's
    airtime_s: float = 0.0
    collisions: int = 0
    guessed: int = 0
    rollbacks: int = 0
    overflowed: int = 0  # real drops, at a full socket queue
    rejected: dict[str, int] = field(default_factory=dict)
    elapsed_s: float = 0.0
    neighbors_s: float = 0.0  # spent waiting for neighbours
    flood_s: float = 0.0  # ... for the flood
    duty_wait_s: float = 0.0  # ... for this device's own duty cycle
    down_s: float = 0.0  # ... to come back from a scheduled crash
    lag_s: float = 0.0  # how far its clock ran behind the wall's, on average
    restarts: int = 0

    def reject(self, reason: str) -> None:
        self.rejected[reason] = self.rejected.get(reason, 0) + 1
