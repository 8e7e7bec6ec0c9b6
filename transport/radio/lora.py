"""The physics of a LoRa radio, and the rules of its regions."""

from dataclasses import dataclass
from math import ceil, log10

from saddlemesh.transport.records import record

LORAWAN_OVERHEAD = 13  # bytes
GATEWAY_PATHS = 8  # packets that a gateway can receive at once
CAPTURE_DB = 6.0

_SENSITIVITY_DBM = {7: -124.0, 8: -127.0, 9: -130.0, 10: -133.0, 11: -135.0, 12: -137.0}
_SENDING_W, _LISTENING_W = 3.3 * 0.044, 3.3 * 0.011  # an SX127x at 14 dBm


@record("modem")
@dataclass(frozen=True)
class Modem:
    spreading_factor: int = 7
    bandwidth_hz: int = 125_000
    coding_rate: int = 1  # 1 to 4, for 4/5 to 4/8
    preamble: int = 8
    explicit_header: bool = True
    crc: bool = True
    low_data_rate: bool | None = None  # by default on for symbols of 16.384 ms or more

    @property
    def symbol_s(self) -> float:
        return (1 << self.spreading_factor) / self.bandwidth_hz

    @property
    def sensitivity_dbm(self) -> float:
        return _SENSITIVITY_DBM[self.spreading_factor] + 10 * log10(self.bandwidth_hz / 125_000)

    def airtime_s(self, payload: int) -> float:
        """Of a packet with `payload` bytes at the physical layer."""
        sf = self.spreading_factor
        slow = self.symbol_s >= 0.016 if self.low_data_rate is None else self.low_data_rate
        bits = 8 * payload - 4 * sf + 28 + 16 * self.crc - 20 * (not self.explicit_header)
        blocks = max(ceil(bits / (4 * (sf - 2 * slow))), 0)
        return (self.preamble + 4.25 + 8 + blocks * (self.coding_rate + 4)) * self.symbol_s


@dataclass(frozen=True)
class Region:
    payloads: dict[tuple[int, int], int]  # the most bytes, by spreading factor and bandwidth
    duty_cycle: float
    widest_duty_cycle: float  # of any sub-band, which raw LoRa may choose
    power_dbm: float
    dwell_s: float
    uplink_channels: int
    downlink_bandwidth_hz: int


def _at_125(payloads: dict[int, int]) -> dict[tuple[int, int], int]:
    return {(sf, 125_000): size for sf, size in payloads.items()}


REGIONS = {
    "EU868": Region(
        payloads=_at_125({7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51}) | {(7, 250_000): 242},
        duty_cycle=0.01,
        widest_duty_cycle=0.1,
        power_dbm=16.0,
        dwell_s=float("inf"),
        uplink_channels=3,
        downlink_bandwidth_hz=125_000,
    ),
    "US915": Region(
        payloads=_at_125({7: 242, 8: 125, 9: 53, 10: 11}) | {(8, 500_000): 242},
        duty_cycle=1.0,
        widest_duty_cycle=1.0,
        power_dbm=30.0,
        dwell_s=0.4,
        uplink_channels=8,
        downlink_bandwidth_hz=500_000,
    ),
}


def path_loss_db(distance_m: float) -> float:
    return 7.7 + 37.6 * log10(max(distance_m, 1.0))


def range_m(modem: Modem, power_dbm: float) -> float:
    return float(10 ** ((power_dbm - modem.sensitivity_dbm - 7.7) / 37.6))


def energy_j(airtime_s: float, awake_s: float) -> float:
    """Of a radio that listens whenever it is not sending, as every protocol here needs."""
    return _SENDING_W * airtime_s + _LISTENING_W * max(awake_s - airtime_s, 0.0)
