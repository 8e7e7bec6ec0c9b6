"""What both channels share on a node: its id, clock, random seeds, counters and trace."""

from dataclasses import dataclass, field
from typing import NamedTuple

from saddlemesh.transport.clocks.clock import Clock
from saddlemesh.transport.purposes import Purpose
from saddlemesh.transport.records import record

_HEADER = Purpose.HEADER.value  # a plain string is the quicker key


@record("traffic")
@dataclass(slots=True)
class Traffic:
    """Packets on one link. `delivered` counts those that arrived here, the rest those that left."""

    sent: int = 0
    bytes: int = 0
    lost: int = 0
    resent: int = 0
    duplicated: int = 0
    delivered: int = 0
    transit_s: float = 0.0  # from each payload's first sending to its arrival, summed


@record("trace_row")
class TraceRow(NamedTuple):
    """A row of trace.csv."""

    seconds: float
    channel: str
    sender: int
    receiver: int | None  # None for a radio transmission itself, as opposed to its receptions
    bytes: int
    fate: str
    delay_seconds: float = 0.0  # for a transmission, its airtime
    # The rest are empty unless the row is a packet's sending, and not a copy, reception or frame.
    purpose: str = ""
    header_bytes: int | None = None
    check_bytes: int | None = None
    round: int | None = None  # as in `Label`


def _zero_by_purpose() -> dict[str, int]:
    return {purpose.value: 0 for purpose in Purpose}


@record("counters")
@dataclass
class Counters:
    """A node's totals over all its incarnations. Times are emulated."""

    neighbor: dict[int, Traffic] = field(default_factory=dict)  # by the neighbour's id
    flood: Traffic = field(default_factory=Traffic)
    flood_links: dict[tuple[int, int], Traffic] = field(default_factory=dict)  # only the air's
    packets_by_purpose: dict[str, int] = field(default_factory=_zero_by_purpose)  # on both channels
    bytes_by_purpose: dict[str, int] = field(default_factory=_zero_by_purpose)
    airtime_s: float = 0.0
    collisions: int = 0
    radio_window_s: float = 0.0  # for which a LoRaWAN radio of class A listened
    radio_sleep_s: float = 0.0  # for which a raw LoRa radio slept
    wifi_airtime_s: float = 0.0  # on a shared medium
    wifi_frames: int = 0  # this and the next two are the air's
    wifi_collided: int = 0
    wifi_dropped: int = 0
    guessed: int = 0  # payloads that `delivery: predict` filled in
    rollbacks: int = 0
    overflowed: int = 0  # frames really dropped, at a full socket queue
    rejected: dict[str, int] = field(default_factory=dict)  # frames refused, by reason
    elapsed_s: float = 0.0
    neighbors_s: float = 0.0  # spent waiting for neighbours
    flood_s: float = 0.0  # spent waiting for a flood
    duty_wait_s: float = 0.0  # spent waiting for this device's own duty cycle
    down_s: float = 0.0  # spent between a crash and the restart
    lag_s: float = 0.0  # how far its clock ran behind the wall's, on average
    overrun_s: float = 0.0  # the lateness beyond that lag, which has added to emulated time
    restarts: int = 0

    @property
    def sent_bytes(self) -> int:
        """On both channels."""
        return self.flood.bytes + sum(link.bytes for link in self.neighbor.values())

    def count_sent(
        self, purpose: str, packets: int, size: int, header_bytes: int = 0, check_bytes: int = 0
    ) -> None:
        """Count packets of `size` bytes in all, which include their headers and attached checks."""
        self.packets_by_purpose[purpose] += packets
        sizes = self.bytes_by_purpose
        sizes[purpose] += size - header_bytes - check_bytes
        sizes[_HEADER] += header_bytes
        if check_bytes:
            sizes[Purpose.CHECK] += check_bytes

    def reject(self, reason: str) -> None:
        self.rejected[reason] = self.rejected.get(reason, 0) + 1


@dataclass
class NodeContext:
    """A node's id, clock and traffic counters, from one start to the next crash."""

    id: int
    run: bytes  # the id of the run, which every frame carries
    seed: int
    clock: Clock
    counters: Counters
    incarnation: int = 0  # how many times the node has been restarted
    trace: list[TraceRow] | None = None  # None unless packets are traced

    def seed_for(self, purpose: str) -> str:
        """The seed of a random stream that no other node, incarnation or purpose shares."""
        return f"{self.seed}/{self.id}/{self.incarnation}/{purpose}"

    def add_to_trace(self, row: TraceRow) -> None:
        """Keep the row, if packets are traced."""
        if self.trace is not None:
            self.trace.append(row)
