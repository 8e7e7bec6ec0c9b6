"""The settings of the two channels, and what a node brings to both."""

from collections.abc import Callable
from dataclasses import dataclass, field

from saddlemesh.transport.clocks.clock import Clock
from saddlemesh.transport.counters import Counters, TraceRow, Traffic
from saddlemesh.transport.neighbor.impairments import Impairments, Link
from saddlemesh.transport.radio.lora import Modem
from saddlemesh.transport.records import record


@record("neighbor_channel")
@dataclass(frozen=True)
class NeighborChannel:
    """One device's links, by neighbour in ascending order."""

    outgoing: dict[int, Impairments]
    incoming: dict[int, Impairments]
    predict: bool = False
    deadline_s: float | None = None


@record("radio_settings")
@dataclass(frozen=True)
class RadioSettings:
    modem: Modem
    longest: int  # the largest payload that the protocol sends, in bytes
    overhead: int = 0  # LoRaWAN's header and integrity code
    duty_cycle: float = 1.0
    hourly: bool = False
    access: str = "slotted"
    channels: tuple[int, ...] = (0,)

    def airtime_s(self, payload: int) -> float:
        return self.modem.airtime_s(self.overhead + payload)


@record("flood_channel")
@dataclass(frozen=True)
class FloodChannel:
    """Devices are nodes 0 to `devices` − 1. The air, with any gateway, is node `devices`."""

    protocol: str
    devices: int
    round_trip_s: float = 0.0  # of the slowest link, airtime aside
    lossy: bool = False
    radio: RadioSettings | None = None
    downlink: RadioSettings | None = None


@record("air_settings")
@dataclass(frozen=True)
class AirSettings:
    flood: FloodChannel
    link: Impairments = field(default_factory=Impairments)
    overrides: dict[tuple[int, int], Impairments] = field(default_factory=dict)
    positions: tuple[tuple[float, float], ...] = ()  # metres; a gateway's comes last
    power_dbm: float = 14.0
    capture: bool = True


@dataclass(frozen=True)
class NodeContext:
    """One life of one node: its identity, its clock and its books."""

    id: int
    run: bytes
    seed: int
    clock: Clock
    counters: Counters
    incarnation: int = 0  # how many times the node has been restarted
    trace: list[TraceRow] | None = None

    def seed_for(self, purpose: str) -> str:
        """The seed of a random stream of its own."""
        return f"{self.seed}/{self.id}/{self.incarnation}/{purpose}"

    def link(
        self,
        channel: str,
        ends: tuple[int, int],
        spec: Impairments,
        deliver: Callable[[int, bytes], None],
        traffic: Traffic,
    ) -> Link:
        def witness(size: int, fate: str, delay_s: float) -> None:
            self.record(TraceRow(self.clock.now(), channel, *ends, size, fate, delay_s))

        seed = self.seed_for(f"{channel}/{ends}")
        traced = self.trace is not None
        return Link(spec, seed, self.clock, deliver, ends[1], traffic, witness if traced else None)

    def record(self, packet: TraceRow) -> None:
        if self.trace is not None:
            self.trace.append(packet)
