"""A device's energy, against a calculation from its trace and the datasheets' currents."""

import numpy as np
import pytest

import saddlemesh
from tests.meshes import refusal, sim, small, traced

VOLTS = 3.3
GRADIENT_S = 0.002
DELAY_S = 0.05
HEADER_BYTES = 58  # a packet of this size only acknowledges
SX1276_AMPS = {13: 0.029, 20: 0.120}


def wifi_sending_s(trace, device):
    frames = trace.query("channel == 'wifi' and sender == @device")
    if len(frames):
        return frames.delay_seconds.sum()
    packets = trace.query("channel == 'neighbor' and sender == @device")
    return (20e-6 + 8 * (packets.bytes + 64) / 54e6).sum()


def neighbor_wait_s(trace, device):
    """From each of the device's payloads until the last of its neighbours' for that round."""
    payloads = trace.query("channel == 'neighbor' and bytes > @HEADER_BYTES")
    offered = next(iter(payloads.query("sender == @device").groupby("receiver")))[1].seconds
    incoming = payloads.query("receiver == @device").groupby("sender")
    arrived = np.max([own.seconds + own.delay_seconds for _, own in incoming], axis=0)
    return np.maximum(arrived - offered, 0).sum()


def lora_asleep_s(trace, end_s):
    """The time in which nobody is on the air, and the duty cycle of 1% lets nobody begin."""
    sent = trace.query("fate == 'sent'")
    ready_at = {}
    asleep_s = 0.0
    for row in sent.itertuples():
        ready_at[row.sender] = row.seconds + 100 * row.delay_seconds
        if len(ready_at) == sent.sender.nunique():
            asleep_s += max(min(*ready_at.values(), end_s) - row.seconds - row.delay_seconds, 0)
    return asleep_s


def lora_listening_s(trace, device, end_s, flood):
    uplinks = trace.query("fate == 'sent' and sender == @device")
    if flood["radio"].get("class") == "A":
        answers = trace.query("fate == 'delivered' and sender == 'gateway' and receiver == @device")
        airtime_by_size = trace.query("fate == 'sent' and sender == 'gateway'").groupby("bytes")
        answers_s = airtime_by_size.delay_seconds.first()[answers.bytes].sum()
        return len(uplinks) * 2 * 24 * 1.024e-3 + answers_s
    asleep_s = lora_asleep_s(trace, end_s) if flood["protocol"] == "broadcast" else 0.0
    return end_s - uplinks.delay_seconds.sum() - asleep_s


@pytest.mark.parametrize(
    ("flood", "medium"),
    [
        ({"protocol": "broadcast", "radio": {"power_dbm": 13}}, None),
        ({"protocol": "lorawan", "radio": {"power_dbm": 13}}, None),
        ({"protocol": "lorawan", "radio": {"power_dbm": 13, "class": "A"}}, None),
        ({"protocol": "speculative", "radio": {"power_dbm": 20, "region": "US915"}}, "wifi"),
        ({"protocol": "neighbor"}, "wifi"),
    ],
)
def test_each_devices_energy_follows_from_its_trace(flood, medium):
    scenario = small(iterations=17, flood=flood, algorithm={"metric": "none"})
    scenario |= {
        "neighbor": {"delay": f"{DELAY_S}s", "medium": medium},
        "compute": f"{GRADIENT_S}s",
    }
    result, whole_trace = traced(scenario, {"energy.wifi.sleep": "1mA"})
    for row in result.devices:
        device = row["device"]
        end_s = row["elapsed_seconds"]
        trace = whole_trace[whole_trace.seconds <= end_s]
        computing_s = row["gradient_calls"] * GRADIENT_S
        if row["rollbacks"]:  # work that was undone is in no count
            computing_s = row["compute_seconds"]
        awake_s = end_s
        if flood["protocol"] in ("broadcast", "lorawan"):
            awake_s = computing_s + neighbor_wait_s(whole_trace, device)
        sending_s = wifi_sending_s(trace, device)
        charges = {
            "computing": 0.068 * computing_s,
            "idle": 0.0008 * (end_s - computing_s),
            "wifi_sending": 0.190 * sending_s,
            "wifi_listening": 0.095 * (awake_s - sending_s),
            "wifi_sleep": 0.001 * (end_s - awake_s),
            "lora_sending": 0.0,
            "lora_listening": 0.0,
            "lora_sleep": 0.0,
        }
        if "radio" in flood:
            airtime_s = trace.query("fate == 'sent' and sender == @device").delay_seconds.sum()
            listening_s = lora_listening_s(trace, device, end_s, flood)
            charges["lora_sending"] = SX1276_AMPS[flood["radio"]["power_dbm"]] * airtime_s
            charges["lora_listening"] = 0.0112 * listening_s
            charges["lora_sleep"] = 1.5e-6 * (end_s - airtime_s - listening_s)
        for part, charge in charges.items():
            # The air may not have told the device of its acknowledgements in the last two rounds.
            slack_j = VOLTS * 0.190 * 4 * 28e-6 if medium and part == "wifi_sending" else 1e-9
            expected = pytest.approx(VOLTS * charge, rel=0.005, abs=slack_j)
            assert row[f"{part}_joules"] == expected, part
        assert row["energy_joules"] == pytest.approx(VOLTS * sum(charges.values()), rel=0.001)
    total_j = sum(row["energy_joules"] for row in result.devices)
    assert result.summary["energy_joules"] == pytest.approx(total_j)
    assert result.metrics["energy_joules"][-1] == pytest.approx(total_j)


def test_device_uses_nothing_while_it_is_down():
    faults = [{"at_iteration": 5, "crash": 1, "for": "20s"}]
    flood = {"protocol": "speculative", "radio": {}}
    waiting, crashed, *_ = sim(small(iterations=10, flood=flood, faults=faults)).devices
    assert waiting["energy_joules"] == pytest.approx(20 * VOLTS * 0.107, rel=0.02)
    assert crashed["energy_joules"] < 0.02 * waiting["energy_joules"]


@pytest.mark.parametrize(
    ("sending", "power_dbm", "amps"),
    [
        ("44mA", 5, 0.044),
        ({0: "10mA", 20: "109mA"}, 10, 0.019),
        ({0: "10mA", 10: "19mA"}, 20, 0.109),
    ],
)
def test_own_profile_is_used_and_survives_saving(sending, power_dbm, amps):
    scenario = small(iterations=5, flood={"radio": {"region": "US915", "power_dbm": power_dbm}})
    saddlemesh.Scenario(**scenario, energy={"voltage": "5V", "lora": {"sending": sending}}).save(
        "a.yaml"
    )
    device = sim("a.yaml").devices[0]
    assert device["lora_sending_joules"] == pytest.approx(5 * amps * device["airtime_seconds"])


@pytest.mark.parametrize(
    ("lora", "reason"),
    [
        ({"listening": 11}, "listening: 11 needs a unit"),
        ({"sending": {13: 29, 20: "120mA"}}, "sending.13: 29 needs a unit"),
        ({"sending": {"high": "120mA", 13: "29mA"}}, "'high' is no power in dBm"),
        ({"sending": {13: "29mA"}}, "two powers or more"),
        ({"sending": {13: "29mA", 20: "12mA"}}, "falls towards the highest"),
    ],
)
def test_bad_profile_is_refused(lora, reason):
    assert reason in refusal(small(energy={"lora": lora}))


def test_energy_of_a_failed_run_ends_with_its_last_iteration():
    faults = [{"at_iteration": 5, "crash": 1}]
    result = sim(small(neighbor={"delay": "10ms"}, faults=faults))
    assert result.status == "device_lost"
    assert result.summary["energy_joules"] == pytest.approx(result.metrics["energy_joules"][-1])


def test_device_that_is_cut_off_goes_on_listening():
    keys = {"neighbor": {"delay": "10ms"}, "flood": {"protocol": "speculative"}}
    faults = [{"at_iteration": 5, "partition": 3}]
    result = sim(small(recovery={"on_loss": "continue"}, faults=faults, **keys))
    assert result.summary["members"] == [0, 1, 2]
    assert result.devices[3]["energy_joules"] == pytest.approx(
        result.devices[0]["energy_joules"], rel=0.02
    )
