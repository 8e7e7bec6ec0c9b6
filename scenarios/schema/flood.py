"""The `flood` section, and the check that its radio is legal and reaches everyone."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.units import FREQUENCY, format_probability
from saddlemesh.scenarios.fields.values import Count, Frequency, Probability
from saddlemesh.scenarios.readers.arrays import Array, shaped
from saddlemesh.scenarios.schema.links import Channel
from saddlemesh.scenarios.topology.geometric import within
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.wording import listed
from saddlemesh.transport.consensus.packets import longest_ballot
from saddlemesh.transport.consensus.speculative import protocol as speculation
from saddlemesh.transport.context import AirSettings, FloodChannel, RadioSettings
from saddlemesh.transport.radio.duty_cycle import HOUR_S
from saddlemesh.transport.radio.lora import LORAWAN_OVERHEAD, REGIONS, Modem, range_m

SpreadingFactor = Annotated[int, Field(ge=7, le=12)]
_DOWNLINK_CHANNEL = 255


class Radio(Section):
    """A LoRa radio on every device."""

    region: Literal["EU868", "US915"] = "EU868"
    """Whose rules apply."""
    spreading_factor: SpreadingFactor = 7
    """Each step up reaches further, and doubles the airtime."""
    bandwidth: Frequency = 125e3
    """125kHz, or the region's one faster rate."""
    coding_rate: Literal["4/5", "4/6", "4/7", "4/8"] = "4/5"
    """The share of bits that are data."""
    preamble: Annotated[int, Field(ge=6, le=100)] = 8
    """In symbols."""
    duty_cycle: Annotated[Probability, Field(gt=0)] | None = None
    """The share of time that a device may send. By default 1% in EU868; US915 has no limit."""
    duty_cycle_rule: Literal["per_packet", "hourly"] = "per_packet"
    """Wait after each packet, or spend an hour's credit in bursts."""
    access: Literal["slotted", "aloha", "listen_before_talk"] | None = None
    """When a device sends. By default slotted, or ALOHA under `lorawan`."""
    channels: Count | None = None
    """Under `lorawan`, the uplink channels in use. By default the region's."""
    power_dbm: Annotated[float, Field(ge=-20)] = 14.0
    """The sending power, which sets the range."""
    capture: bool = True
    """Whether a packet survives an overlap with one that is 6 dB weaker."""
    gateway: Array | None = None
    """Under `lorawan`, its x and y in metres. By default the devices' centre."""
    downlink_spreading_factor: SpreadingFactor | None = None
    """Under `lorawan`, that of the gateway's multicast. By default 12."""

    def settings(self, protocol: str, devices: int, floods: int) -> RadioSettings:
        region = REGIONS[self.region]
        star = protocol == "lorawan"
        for key in ("channels", "gateway", "downlink_spreading_factor"):
            if getattr(self, key) is not None and not star:
                raise InputError("this needs protocol: lorawan", (key,))
        rate = self.spreading_factor, int(self.bandwidth)
        if rate not in region.payloads:
            legal = listed(
                (f"SF{sf} at {FREQUENCY.format(hz)}" for sf, hz in region.payloads), "or"
            )
            key = "spreading_factor" if self.bandwidth == 125e3 else "bandwidth"
            fault = f"{self.region} has no SF{rate[0]} at {FREQUENCY.format(rate[1])}"
            raise InputError(f"{fault}; use {legal}", (key,))
        duty_cycle = self.duty_cycle or region.duty_cycle
        most = region.duty_cycle if star else region.widest_duty_cycle
        if duty_cycle > most:
            where = "on LoRaWAN's uplink channels" if star else "in any sub-band"
            fault = f"{self.region} allows at most {format_probability(most)} {where}; lower it"
            raise InputError(fault, ("duty_cycle",))
        for key, limit in (("power_dbm", region.power_dbm), ("channels", region.uplink_channels)):
            if (getattr(self, key) or 0) > limit:
                raise InputError(f"{self.region} allows at most {limit:g}; lower it", (key,))

        room = region.payloads[rate] + (0 if star else LORAWAN_OVERHEAD)
        longest = longest_ballot(0 if star else devices, floods)
        settings = RadioSettings(
            Modem(*rate, int(self.coding_rate[-1]) - 4, self.preamble),
            min(speculation.LONGEST, room) if protocol == "speculative" else longest,
            LORAWAN_OVERHEAD if star else 0,
            duty_cycle,
            self.duty_cycle_rule == "hourly",
            self.access or ("aloha" if star else "slotted"),
            tuple(range(self.channels or region.uplink_channels if star else 1)),
        )
        self._check_packet(settings, room, protocol)
        return settings

    def downlink(self, uplink: RadioSettings) -> RadioSettings:
        region = REGIONS[self.region]
        modem = Modem(self.downlink_spreading_factor or 12, region.downlink_bandwidth_hz, crc=False)
        sub_band = {"duty_cycle": region.widest_duty_cycle, "channels": (_DOWNLINK_CHANNEL,)}
        return replace(uplink, modem=modem, access="aloha", **sub_band)  # type: ignore[arg-type]

    def placed(self, layout: Layout, flood: FloodChannel) -> Matrix | None:
        """The positions of the devices, and then of any gateway."""
        at = layout.positions
        if at is None or flood.radio is None:
            if self.gateway is not None:
                raise InputError("this needs the devices' positions in topology", ("gateway",))
            return None
        reach_m = range_m(flood.radio.modem, self.power_dbm)
        apart: list[int | str] = []
        if flood.downlink:
            reach_m = min(reach_m, range_m(flood.downlink.modem, self.power_dbm))
            mast = (
                at.mean(axis=0) if self.gateway is None else shaped(self.gateway, (2,), "gateway")
            )
            apart = [
                layout.names[id]
                for id in np.flatnonzero(np.hypot(*(at - mast).T) > reach_m).tolist()
            ]
            at = np.vstack([at, mast])
        elif flood.protocol == "broadcast":
            apart = layout.cut_off(within(at, reach_m))
        if apart:
            raise InputError(
                f"the radio reaches {reach_m:,.0f} m, which leaves out {listed(apart, most=8)}; "
                "raise spreading_factor or power_dbm, or use protocol: speculative"
            )
        return at

    def _check_packet(self, radio: RadioSettings, room: int, protocol: str) -> None:
        airtime_s = radio.airtime_s(radio.longest)
        dwell_s = REGIONS[self.region].dwell_s
        if radio.longest > room:
            fault = f"{radio.longest} bytes, and {self.region} allows {room} at this rate"
        elif airtime_s > dwell_s:
            fault = f"{1e3 * airtime_s:.0f} ms, over the dwell limit of {1e3 * dwell_s:.0f} ms"
        elif airtime_s > radio.duty_cycle * HOUR_S:
            fault = f"{1e3 * airtime_s:.0f} ms, more than the duty cycle allows in an hour"
        else:
            return
        raise InputError(
            f"a packet of {protocol} takes up to {fault}; lower the spreading factor, or use "
            "another protocol",
            ("spreading_factor",),
        )


class Flood(Channel):
    """The slow channel that reaches every device, which carries the max-consensus."""

    protocol: Literal["broadcast", "lorawan", "neighbor", "speculative"] = "broadcast"
    """All four give the same iterates."""
    radio: Radio | None = None
    """Without one, packets take no airtime and never collide."""

    def build(self, layout: Layout, iterations: int) -> AirSettings:
        star = self.protocol == "lorawan"
        radio = self.radio
        nodes = Layout([*layout.names, "gateway"], ()) if star else layout
        usual, special = self.impairments(nodes, linked=False)
        links = (usual, *special.values())
        round_trip_s = 2 * max(link.transit_s(64) for link in links)
        lossy = any(link.mean_loss for link in links)
        flood = FloodChannel(self.protocol, len(layout), round_trip_s, lossy)
        if radio is None or self.protocol == "neighbor":
            return AirSettings(flood, usual, special)
        with under("radio"):
            # One flood an iteration, and fewer again for the checks and restarts.
            uplink = radio.settings(self.protocol, len(layout), 2 * iterations + 1000)
            flood = replace(flood, radio=uplink, downlink=radio.downlink(uplink) if star else None)
            at = radio.placed(layout, flood)
        positions = () if at is None else tuple((x, y) for x, y in at.tolist())
        return AirSettings(flood, usual, special, positions, radio.power_dbm, radio.capture)
