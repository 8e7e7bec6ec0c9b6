"""The settings of the flooding channel: those that devices get, and those of the air."""

from dataclasses import dataclass, field

from saddlemesh.transport.neighbor.impairments import Impairments
from saddlemesh.transport.radio.lora import Modem
from saddlemesh.transport.records import record

_GUARD = 1.05  # a slot is this much longer than the longest packet


@record("radio_settings")
@dataclass(frozen=True)
class RadioSettings:
    """How one radio sends."""

    modem: Modem
    longest: int  # the largest payload that the protocol sends, in bytes
    overhead: int = 0  # LoRaWAN's header and integrity code, in bytes
    duty_cycle: float = 1.0
    hourly: bool = False  # the duty cycle holds over each hour, not after each packet
    access: str = "slotted"  # or "aloha" or "listen_before_talk"
    channels: tuple[int, ...] = (0,)

    def airtime_s(self, payload: int) -> float:
        """The airtime of a packet with that many bytes of payload."""
        return self.modem.airtime_s(self.overhead + payload)

    def access_period_s(self, devices: int) -> float:
        """The time in which every device gets one turn to send."""
        slots_s = devices * self.airtime_s(self.longest) * _GUARD
        if self.access == "aloha":  # unslotted packets collide unless they are spread far wider
            return slots_s * 4 / len(self.channels)
        return slots_s


@record("flood_channel")
@dataclass(frozen=True)
class FloodChannel:
    """Devices are nodes 0 to `devices` − 1. The air, with any gateway, is node `devices`."""

    protocol: str
    devices: int
    round_trip_s: float = 0.0  # of the slowest link, airtime aside
    lossy: bool = False
    radio: RadioSettings | None = None  # the devices'; without one, packets take no airtime
    downlink: RadioSettings | None = None  # the gateway's
    tagged: bool = False  # members may change, so each packet names its epoch

    def radio_of(self, node: int) -> RadioSettings | None:
        """The radio that a device or the gateway sends with."""
        return self.downlink if node == self.devices else self.radio


@record("air_settings")
@dataclass(frozen=True)
class AirSettings:
    """What decides who hears a packet."""

    flood: FloodChannel
    link: Impairments = field(default_factory=Impairments)  # between any two nodes
    overrides: dict[tuple[int, int], Impairments] = field(default_factory=dict)
    positions: tuple[tuple[float, float], ...] = ()  # metres; a gateway's comes last
    power_dbm: float = 14.0
    capture: bool = True


def send_interval_s(radio: RadioSettings | None, devices: int) -> float:
    """The longest that access and the duty cycle usually keep a radio from sending again."""
    if radio is None:
        return 0.0
    usual_bytes = min(radio.longest, 6 + devices // 8)
    duty_wait_s = 0.0 if radio.hourly else radio.airtime_s(usual_bytes) / radio.duty_cycle
    return radio.access_period_s(devices) + duty_wait_s
