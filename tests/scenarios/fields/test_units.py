"""Quantities and probabilities, compared with their values in base units."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from saddlemesh.scenarios.fields.units import (
    DISTANCE,
    DURATION,
    FREQUENCY,
    RATE,
    format_probability,
    parse_probability,
)


@pytest.mark.parametrize(
    ("quantity", "amount", "spellings"),
    [
        (DURATION, 7e-9, ["7ns"]),
        (DURATION, 7e-6, ["7us", "7µs", "7μs"]),
        (DURATION, 0.0007, ["0.7ms", ".7 MS", "7e-4s"]),
        (DURATION, 5400, ["5400sec", "90min", "1.5h"]),
        (DURATION, 0, [0, "0", "0s"]),
        (RATE, 7, ["7bit", "7 bit/s", "7bps"]),
        (RATE, 7e3, ["7kbit", "7 kbit/s", "7kbps"]),
        (RATE, 7e6, ["7Mbit", "7 MBit/s", "7Mbps"]),
        (RATE, 7e9, ["7Gbit", "7 Gbit/s", "7Gbps"]),
        (DISTANCE, 1500, ["1500m", "1.5km"]),
        (FREQUENCY, 125_000, ["125000Hz", "125kHz"]),
    ],
)
def test_every_unit_gives_the_exact_amount(quantity, amount, spellings):
    for text in spellings:
        assert quantity.parse(text) == amount, text


@pytest.mark.parametrize(
    ("quantity", "value", "message"),
    [
        (DURATION, "-3ms", "-3ms is negative"),
        (DURATION, "3m", "'m' is no unit of duration"),
        (DURATION, "1,5s", "write it like 1.5s"),
        (DURATION, "12,5ms", "write it like 12.5ms"),
        (DURATION, True, "true is not a duration"),
        (DURATION, "1000001h", "too large; the most is 1000000h"),
        (RATE, "20MBps", "'MBps' is no unit of rate"),
    ],
)
def test_bad_quantity_is_refused(quantity, value, message):
    with pytest.raises(ValueError, match=message):
        quantity.parse(value)


@pytest.mark.parametrize(
    ("seconds", "text"), [(0, "0ms"), (0.0015, "1.5ms"), (100, "100s"), (120, "2min"), (7200, "2h")]
)
def test_duration_is_written_in_the_largest_exact_unit(seconds, text):
    assert DURATION.format(seconds) == text


@given(st.floats(0, 1e9))
def test_written_duration_parses_to_the_same_float(seconds):
    assert DURATION.parse(DURATION.format(seconds)) == seconds


@pytest.mark.parametrize(
    ("value", "fraction"), [("2%", 0.02), (" 0.7 %", 0.007), ("100%", 1), (0.02, 0.02), ("1", 1)]
)
def test_probability_is_a_percentage_or_a_fraction(value, fraction):
    assert parse_probability(value) == fraction


@pytest.mark.parametrize("value", ["101%", "-1%", 101, -0.1])
def test_probability_out_of_range_is_refused(value):
    with pytest.raises(ValueError, match="give one from 0% to 100%"):
        parse_probability(value)


@given(st.floats(0, 1))
def test_written_probability_parses_to_the_same_float(fraction):
    assert parse_probability(format_probability(fraction)) == fraction
