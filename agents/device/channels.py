"""The parts of a device's two channels that last from its start to its next crash."""

from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.waits import WaitTimer
from saddlemesh.transport.clocks.clock import Clock
from saddlemesh.transport.consensus.registry import PROTOCOLS
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor.link import Link, neighbor_links
from saddlemesh.transport.radio.duty_cycle import DutyCycle
from saddlemesh.transport.radio.transceiver import Transceiver
from saddlemesh.transport.wifi.station import WifiStation
from saddlemesh.transport.wire.frames import TimedWire, Wire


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
        """Drop every frame to that neighbour until then."""
        self.links[neighbor].cut(until)
        if self.beacon_links:
            self.beacon_links[neighbor].cut(until)
