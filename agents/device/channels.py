"""A device's two channels from its start to its next crash, and the time it waits for each."""

from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.transport.clocks.clock import Clock
from saddlemesh.transport.consensus.registry import PROTOCOLS
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.link import Link, neighbor_links
from saddlemesh.transport.radio.access import DutyCycle
from saddlemesh.transport.radio.transceiver import Transceiver
from saddlemesh.transport.wifi.station import WifiStation
from saddlemesh.transport.wire.frames import TimedWire, Wire

NEIGHBORS = "neighbors"
FLOOD = "flood"
MAJORITY = "majority"  # the device is in a part of the mesh that is too small to go on
SCHEDULE = "schedule"  # it has finished, but the members are due to change
IDLE = "idle"  # it has answered, and waits for the next period
OFF = "off"  # it has not joined yet, or is down after a crash


class DeviceChannels:
    """`wires` are those of the neighbour channel and of the flooding channel."""

    def __init__(
        self, bundle: DeviceBundle, context: NodeContext, wires: tuple[Wire, Wire], duty: DutyCycle
    ) -> None:
        self.neighbor_wire, flood_wire = wires
        outgoing = bundle.neighbor.outgoing
        send = self.neighbor_wire.send
        send_at = self.neighbor_wire.send_at if isinstance(self.neighbor_wire, TimedWire) else None
        self.idle_clock: Clock | None = None  # on a shared medium, it times the neighbour channel
        if bundle.neighbor.shared:
            station = WifiStation(context, bundle.config.air, self.neighbor_wire, flood_wire)
            send = station.send
            send_at = None
            flood_wire = station.lora_wire
            self.idle_clock = station.idle_clock
        self.links = neighbor_links(context, outgoing, send, "neighbor", send_at)
        # Beacons draw from random streams of their own, so they change no other packet's fate.
        self.beacon_links: dict[int, Link] = {}
        if bundle.membership:
            self.beacon_links = neighbor_links(context, outgoing, send, "beacon", send_at)
        ignores_slots = PROTOCOLS[bundle.flood.protocol].ignores_slots
        self.radio = Transceiver(context, bundle.flood, flood_wire, duty, ignores_slots)
        self.waits = WaitTimer(context, self.radio)

    def cut_link(self, neighbor: int, until: float) -> None:
        self.links[neighbor].cut(until)
        if self.beacon_links:
            self.beacon_links[neighbor].cut(until)


class WaitTimer:
    """A wait for a flood is split into the radio's own duty cycle and the rest."""

    def __init__(self, context: NodeContext, radio: Transceiver) -> None:
        self._clock = context.clock
        self._counters = context.counters
        self._radio = radio
        self.channel = ""  # one of the names above, during a wait
        self._since = 0.0
        self._duty_wait_s = 0.0  # the radio's total at that time

    def begin(self, channel: str) -> None:
        self.channel = channel
        self._since = self._clock.now()
        if channel == FLOOD:
            self._duty_wait_s = self._radio.duty_wait_s()

    def end(self) -> None:
        """Add any wait to the counters, and stop."""
        now = self._clock.now()
        waited_s = now - self._since
        if self.channel in (NEIGHBORS, MAJORITY, SCHEDULE, IDLE):
            self._counters.neighbors_s += waited_s
        elif self.channel == OFF:
            self._counters.down_s += waited_s
        elif self.channel == FLOOD:
            duty_wait_s = self._radio.duty_wait_s() - self._duty_wait_s
            self._counters.duty_wait_s += duty_wait_s
            self._counters.flood_s += waited_s - duty_wait_s
        self.channel = ""

    def update_counters(self) -> None:
        """Add any wait under way to the counters, up to now."""
        if channel := self.channel:
            self.end()
            self.begin(channel)
