"""What LoRaWAN's regions allow a radio."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Region:
    """One region's limits."""

    payloads: dict[tuple[int, int], int]  # the most bytes, by spreading factor and bandwidth
    duty_cycle: float  # on LoRaWAN's uplink channels
    widest_duty_cycle: float  # of any sub-band, which raw LoRa may choose
    power_dbm: float
    dwell_s: float  # the longest airtime of a packet
    uplink_channels: int
    downlink_bandwidth_hz: int


def _at_125_khz(payloads: dict[int, int]) -> dict[tuple[int, int], int]:
    return {(sf, 125_000): size for sf, size in payloads.items()}


REGIONS = {
    "EU868": Region(
        payloads=_at_125_khz({7: 242, 8: 242, 9: 115, 10: 51, 11: 51, 12: 51})
        | {(7, 250_000): 242},
        duty_cycle=0.01,
        widest_duty_cycle=0.1,
        power_dbm=16.0,
        dwell_s=float("inf"),
        uplink_channels=3,
        downlink_bandwidth_hz=125_000,
    ),
    "US915": Region(
        payloads=_at_125_khz({7: 242, 8: 125, 9: 53, 10: 11}) | {(8, 500_000): 242},
        duty_cycle=1.0,
        widest_duty_cycle=1.0,
        power_dbm=30.0,
        dwell_s=0.4,
        uplink_channels=8,
        downlink_bandwidth_hz=500_000,
    ),
}
