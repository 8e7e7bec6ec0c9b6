"""The physics of a LoRa radio: airtime, range and energy."""

from dataclasses import dataclass
from math import ceil, log10

from saddlemesh.transport.records import record

LORAWAN_OVERHEAD = 13  # bytes
GATEWAY_PATHS = 8  # packets that a gateway can receive at once
CAPTURE_DB = 6.0  # a packet survives an overlap with one that is this much weaker

_SENSITIVITY_DBM = {7: -124.0, 8: -127.0, 9: -130.0, 10: -133.0, 11: -135.0, 12: -137.0}
# An SX127x at 14 dBm
_SENDING_W = 3.3 * 0.044
_LISTENING_W = 3.3 * 0.011


@record("modem")
@dataclass(frozen=True)
class Modem:
    """The settings that decide airtime and sensitivity."""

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
        """Semtech's formula, for a packet with `payload` bytes at the physical layer."""
        sf = self.spreading_factor
        low_data_rate = self.low_data_rate
        if low_data_rate is None:
            low_data_rate = self.symbol_s >= 0.016
        bits = 8 * payload - 4 * sf + 28 + 16 * self.crc - 20 * (not self.explicit_header)
        blocks = max(ceil(bits / (4 * (sf - 2 * low_data_rate))), 0)
        return (self.preamble + 4.25 + 8 + blocks * (self.coding_rate + 4)) * self.symbol_s


def path_loss_db(distance_m: float) -> float:
    """The log-distance model."""
    return 7.7 + 37.6 * log10(max(distance_m, 1.0))


def range_m(modem: Modem, power_dbm: float) -> float:
    """The distance at which the received power falls to the sensitivity."""
    return float(10 ** ((power_dbm - modem.sensitivity_dbm - 7.7) / 37.6))


def energy_j(airtime_s: float, awake_s: float) -> float:
    """The energy of a radio that listens whenever it is not sending, as every protocol needs."""
    return _SENDING_W * airtime_s + _LISTENING_W * max(awake_s - airtime_s, 0.0)
