"""The `flood` section."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from saddlemesh.scenarios.errors import under
from saddlemesh.scenarios.schema.links import Channel
from saddlemesh.scenarios.schema.radio import Radio
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.consensus.base import MaxConsensus
from saddlemesh.transport.consensus.registry import PROTOCOLS
from saddlemesh.transport.membership.view import TAG_BYTES
from saddlemesh.transport.radio.settings import AirSettings, FloodChannel

if TYPE_CHECKING:
    ProtocolName = str
else:
    ProtocolName = Literal[tuple(PROTOCOLS)]


class Flood(Channel):
    """The slow channel that reaches every device, which carries the max-consensus."""

    protocol: ProtocolName = "broadcast"
    """Every protocol gives the same iterates."""
    radio: Radio | None = None
    """Without one, packets take no airtime and never collide."""

    @property
    def protocol_class(self) -> type[MaxConsensus]:
        """The class that declares what the chosen protocol can do."""
        return PROTOCOLS[self.protocol]

    def build(self, layout: Layout, iterations: int, tagged: bool = False) -> AirSettings:
        """The channel of a run of at most that many iterations, whose packets may be `tagged`."""
        protocol = self.protocol_class
        nodes = Layout([*layout.names, "gateway"], ()) if protocol.gateway else layout
        usual, overrides = self.impairments(nodes, linked=False)
        links = (usual, *overrides.values())
        round_trip_s = 2 * max(link.transit_s(64) for link in links)
        lossy = any(link.mean_loss for link in links)
        flood = FloodChannel(self.protocol, len(layout), round_trip_s, lossy, tagged=tagged)
        radio = self.radio
        if radio is None or not protocol.uses_radio:
            return AirSettings(flood, usual, overrides)

        floods = 2 * iterations + 1000  # one in each iteration, and fewer for checks and restarts
        with under("radio"):
            prefix = protocol.radio_prefix(bytes(TAG_BYTES * tagged), len(layout))
            uplink = radio.settings(protocol, len(layout), floods, len(prefix))
            downlink = radio.downlink(uplink) if protocol.gateway else None
            flood = replace(flood, radio=uplink, downlink=downlink)
            placed = radio.positions(layout, flood)
        positions = () if placed is None else tuple((x, y) for x, y in placed.tolist())
        return AirSettings(flood, usual, overrides, positions, radio.power_dbm, radio.capture)
