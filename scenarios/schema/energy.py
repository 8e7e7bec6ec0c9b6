"""The `energy` section. docs/network.md has the source of each default."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.units import CURRENT
from saddlemesh.scenarios.fields.values import Current, Voltage, json_forms
from saddlemesh.scenarios.readers.numbers import to_number
from saddlemesh.scenarios.wording import describe_value

_Curve = tuple[tuple[float, float], ...]  # dBm and amperes, in ascending order
_MOST_DBM = 60


def _parse_sending(value: object) -> float | _Curve:
    if not isinstance(value, Mapping):
        return CURRENT.parse(value)
    points: dict[float, float] = {}
    for power, current in value.items():
        power_dbm = to_number(str(power))
        if power_dbm is None or not abs(power_dbm) <= _MOST_DBM:
            fault = f"{describe_value(power)} is no power in dBm"
            raise ValueError(f"{fault}; write it like {{13: 29mA, 20: 120mA}}")
        if power_dbm in points:
            raise ValueError(f"{power_dbm:g} dBm is listed twice; keep one")
        try:
            points[power_dbm] = CURRENT.parse(current)
        except ValueError as error:
            raise InputError(str(error), (str(power),)) from None
    if len(points) < 2:
        raise ValueError("give the currents at two powers or more, or one current for any power")
    curve = tuple(sorted(points.items()))
    if curve[-1][1] < curve[-2][1]:
        raise ValueError("the current falls towards the highest power; check the last two")
    return curve


def _format_sending(value: float | _Curve) -> Any:
    if isinstance(value, tuple):
        # Whole powers are written without a point, so that `--set` finds them.
        return {int(dbm) if dbm.is_integer() else dbm: CURRENT.format(amps) for dbm, amps in value}
    return CURRENT.format(value)


SendingCurrent = Annotated[
    Any,
    PlainValidator(_parse_sending),
    PlainSerializer(_format_sending),
    json_forms("current, or currents by dBm", {"type": "string"}, {"const": 0}, {"type": "object"}),
]


def current_at(sending: float | _Curve, power_dbm: float) -> float:
    """The current is linear in milliwatts between two powers, and on beyond the highest."""
    if not isinstance(sending, tuple):
        return sending
    powers_dbm, currents = np.transpose(sending)
    powers_mw = 10 ** (powers_dbm / 10)
    power_mw = 10 ** (power_dbm / 10)
    last_slope = (currents[-1] - currents[-2]) / (powers_mw[-1] - powers_mw[-2])
    beyond = last_slope * max(power_mw - powers_mw[-1], 0.0)
    return float(np.interp(power_mw, powers_mw, currents) + beyond)


class ProcessorCurrents(Section):
    """By default those of an ESP32."""

    computing: Current = 0.068
    """While it computes. In sim mode that is the time given in `compute`."""
    idle: Current = 0.0008
    """While it waits."""


class WifiCurrents(Section):
    """Those of the neighbour channel's radio. By default an ESP32's."""

    power_dbm: Annotated[float, Field(ge=-20, le=_MOST_DBM)] = 16.0
    """The sending power. It sets the current, and not the range."""
    sending: SendingCurrent = ((14.0, 0.180), (16.0, 0.190), (19.5, 0.240))
    """While it sends."""
    listening: Current = 0.095
    """While it is on and does not send."""
    sleep: Current = 0.0
    """While the device waits for a flood. For no power saving, give the current of `listening`."""


class LoraCurrents(Section):
    """Those of `flood.radio`, if there is one. By default an SX1276's."""

    sending: SendingCurrent = ((7.0, 0.020), (13.0, 0.029), (17.0, 0.087), (20.0, 0.120))
    """While it sends, at the radio's `power_dbm`."""
    listening: Current = 0.0112
    """While it receives, or waits for a packet."""
    sleep: Current = 1.5e-6
    """Outside the windows of class A, and between the floods of `broadcast`."""


class Energy(Section):
    """The currents that a device draws. They change no time and no result but the energy."""

    voltage: Annotated[Voltage, Field(gt=0)] = 3.3
    """Of the supply."""
    processor: ProcessorCurrents = Field(default_factory=ProcessorCurrents)
    """The processor, with all else that is always on."""
    wifi: WifiCurrents = Field(default_factory=WifiCurrents)
    """The WiFi radio."""
    lora: LoraCurrents = Field(default_factory=LoraCurrents)
    """The LoRa radio."""
