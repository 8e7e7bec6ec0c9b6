"""The `flood.radio` section, which must be legal in its region and reach every device."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.units import FREQUENCY, format_probability
from saddlemesh.scenarios.fields.values import Count, Frequency, Probability
from saddlemesh.scenarios.readers.arrays import Array, shaped
from saddlemesh.scenarios.topology.geometric import within
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.wording import listed
from saddlemesh.transport.consensus.base import MaxConsensus
from saddlemesh.transport.consensus.registry import PROTOCOLS
from saddlemesh.transport.radio.duty_cycle import HOUR_S
from saddlemesh.transport.radio.lora import LORAWAN_OVERHEAD, Modem, range_m
from saddlemesh.transport.radio.regions import REGIONS
from saddlemesh.transport.radio.settings import FloodChannel, RadioSettings

SpreadingFactor = Annotated[int, Field(ge=7, le=12)]
_DOWNLINK_CHANNEL = 255
_GATEWAY_KEYS = ("channels", "gateway", "downlink_spreading_factor")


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

    def settings(
        self, protocol: type[MaxConsensus], devices: int, floods: int, prefix: int = 0
    ) -> RadioSettings:
        """The devices' radio, for at most `floods` floods, with `prefix` more bytes in a packet."""
        region = REGIONS[self.region]
        star = protocol.gateway is not None
        if not star:
            self._check_no_gateway_keys()
        self._check_data_rate()
        self._check_limits(star)

        data_rate = (self.spreading_factor, int(self.bandwidth))
        limit = region.payloads[data_rate]
        if star:
            channels = self.channels or region.uplink_channels
        else:
            channels = 1
            limit += LORAWAN_OVERHEAD  # raw LoRa may use the bytes of LoRaWAN's header too
        settings = RadioSettings(
            modem=Modem(*data_rate, int(self.coding_rate[-1]) - 4, self.preamble),
            longest=prefix + protocol.longest_payload(devices, floods, limit - prefix),
            overhead=LORAWAN_OVERHEAD if star else 0,
            duty_cycle=self.duty_cycle or region.duty_cycle,
            hourly=self.duty_cycle_rule == "hourly",
            access=self.access or ("aloha" if star else "slotted"),
            channels=tuple(range(channels)),
        )
        self._check_packet(settings, limit, protocol.name)
        return settings

    def downlink(self, uplink: RadioSettings) -> RadioSettings:
        """The gateway's radio, in the sub-band with the widest duty cycle."""
        region = REGIONS[self.region]
        modem = Modem(self.downlink_spreading_factor or 12, region.downlink_bandwidth_hz, crc=False)
        return replace(
            uplink,
            modem=modem,
            duty_cycle=region.widest_duty_cycle,
            access="aloha",
            channels=(_DOWNLINK_CHANNEL,),
        )

    def positions(self, layout: Layout, flood: FloodChannel) -> Matrix | None:
        """The positions of the devices, and then of any gateway, if the topology has them."""
        positions = layout.positions
        if positions is None or flood.radio is None:
            if self.gateway is not None:
                raise InputError("this needs the devices' positions in topology", ("gateway",))
            return None
        reach_m = range_m(flood.radio.modem, self.power_dbm)
        unreached: list[int | str] = []
        if flood.downlink:
            reach_m = min(reach_m, range_m(flood.downlink.modem, self.power_dbm))
            gateway = positions.mean(axis=0)
            if self.gateway is not None:
                gateway = shaped(self.gateway, (2,), "gateway")
            distances_m = np.hypot(*(positions - gateway).T)
            unreached = [layout.names[id] for id in np.flatnonzero(distances_m > reach_m).tolist()]
            positions = np.vstack([positions, gateway])
        elif PROTOCOLS[flood.protocol].waits_for_radio:
            unreached = layout.cut_off(within(positions, reach_m))
        if unreached:
            names = listed(unreached, most=8)
            raise InputError(
                f"the radio reaches {reach_m:,.0f} m, which leaves out {names}; "
                "raise spreading_factor or power_dbm, or use protocol: speculative"
            )
        return positions

    def _check_no_gateway_keys(self) -> None:
        for key in _GATEWAY_KEYS:
            if getattr(self, key) is not None:
                names = [name for name, protocol in PROTOCOLS.items() if protocol.gateway]
                raise InputError(f"this needs protocol: {listed(names, 'or')}", (key,))

    def _check_data_rate(self) -> None:
        legal = REGIONS[self.region].payloads
        data_rate = (self.spreading_factor, int(self.bandwidth))
        if data_rate not in legal:
            key = "spreading_factor" if self.bandwidth == 125e3 else "bandwidth"
            fault = f"{self.region} has no {_describe(data_rate)}"
            raise InputError(f"{fault}; use {listed(map(_describe, legal), 'or')}", (key,))

    def _check_limits(self, star: bool) -> None:
        region = REGIONS[self.region]
        most = region.duty_cycle if star else region.widest_duty_cycle
        if (self.duty_cycle or region.duty_cycle) > most:
            where = "on LoRaWAN's uplink channels" if star else "in any sub-band"
            fault = f"{self.region} allows at most {format_probability(most)} {where}; lower it"
            raise InputError(fault, ("duty_cycle",))
        for key, limit in (("power_dbm", region.power_dbm), ("channels", region.uplink_channels)):
            if (getattr(self, key) or 0) > limit:
                raise InputError(f"{self.region} allows at most {limit:g}; lower it", (key,))

    def _check_packet(self, radio: RadioSettings, limit: int, protocol: str) -> None:
        airtime_s = radio.airtime_s(radio.longest)
        dwell_s = REGIONS[self.region].dwell_s
        if radio.longest > limit:
            fault = f"{radio.longest} bytes, and {self.region} allows {limit} at this rate"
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


def _describe(data_rate: tuple[int, int]) -> str:
    spreading_factor, bandwidth_hz = data_rate
    return f"SF{spreading_factor} at {FREQUENCY.format(bandwidth_hz)}"
