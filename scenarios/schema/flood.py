"""The `flood` section."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.fields.values import Probability
from saddlemesh.scenarios.network.coverage import Coverage
from saddlemesh.scenarios.network.radio import Radio
from saddlemesh.scenarios.network.radio_plan import RadioPlanner
from saddlemesh.scenarios.network.radio_rules import power_warning
from saddlemesh.scenarios.repetition import repeats_0_1
from saddlemesh.scenarios.schema.links import Channel, Override
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.consensus.base import MaxConsensus
from saddlemesh.transport.consensus.registry import PROTOCOLS
from saddlemesh.transport.radio.settings import AirSettings, FloodChannel

if TYPE_CHECKING:
    ProtocolName = str
else:
    ProtocolName = Literal[tuple(PROTOCOLS)]


class FloodOverride(Override):
    """Other impairments between some radios. The gateway's name is `gateway`."""

    loss: Probability | None = None
    """At 100% the receiver never hears the sender, which makes a link one-way."""


class Flood(Channel):
    """The slow channel that reaches every device, which carries the max-consensus."""

    links: list[FloodOverride] = Field(default_factory=list)  # type: ignore[assignment]
    """Overrides for single pairs of radios, and for single directions."""
    protocol: ProtocolName = "broadcast"
    """Every protocol gives the same iterates."""
    radio: Radio | None = None
    """Without one, packets take no airtime and never collide."""

    @property
    def protocol_class(self) -> type[MaxConsensus]:
        """The class that declares what the chosen protocol can do."""
        return PROTOCOLS[self.protocol]

    def build(self, layout: Layout, iterations: int, tagged: bool, seed: int) -> AirSettings:
        """The channel of a run of at most that many iterations, whose packets may be `tagged`."""
        protocol = self.protocol_class
        air = self._without_radio(layout, tagged)
        if self.radio and protocol.uses_radio:
            floods = 2 * iterations + 1000  # one in each iteration; fewer for checks and restarts
            with under("radio"):
                air = RadioPlanner(self.radio, protocol, layout, floods).added_to(air, seed)
        if not protocol.waits_for_radio:
            return air
        coverage = Coverage(air, layout)
        if protocol.gateway:
            coverage.check_star()
            return air
        coverage.check_mesh()
        return replace(air, audible=coverage.audible()) if air.flood.radio else air

    def warning(self) -> str:
        """What the run does otherwise than the section asks, or ""."""
        protocol = self.protocol_class
        if self.radio is None or not protocol.uses_radio:
            return ""
        return power_warning(self.radio, protocol.gateway is not None)

    def _check_gateway_name(self, layout: Layout) -> None:
        if "gateway" not in layout.names or repeats_0_1():
            return
        for index, link in enumerate(self.links):
            if "gateway" in (link.from_, link.to, *(link.between or ())):
                raise InputError(
                    "`gateway` is both a device and LoRaWAN's gateway; rename the device",
                    ("links", index),
                )

    def _without_radio(self, layout: Layout, tagged: bool) -> AirSettings:
        nodes = layout
        if self.protocol_class.gateway:
            self._check_gateway_name(layout)
            nodes = Layout([*layout.names, "gateway"], (), aliases=layout.aliases)
        usual, exceptions = self.impairments(nodes, linked=False)
        overrides = {ends: link for ends, link in exceptions.items() if link.loss < 1}
        blocked = tuple(ends for ends in exceptions if ends not in overrides)
        links = (usual, *overrides.values())
        round_trip_s = 2 * max(link.transit_s(64) for link in links)
        lossy = any(link.mean_loss for link in links)
        flood = FloodChannel(self.protocol, len(layout), round_trip_s, lossy, tagged=tagged)
        return AirSettings(flood, usual, overrides, blocked=blocked)
