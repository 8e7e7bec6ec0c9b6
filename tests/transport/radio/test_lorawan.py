"""LoRaWAN's classes, receive windows, defaults and regions."""

from functools import cache

import numpy as np
import pytest

from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.transport.radio.lora import Modem
from tests.meshes import digest, sim, small, traced
from tests.transport.harness import RadioMesh, answers


def star(nodes=4, iterations=20, loss=0, **radio):
    return small(nodes, iterations, flood={"protocol": "lorawan", "loss": loss, "radio": radio})


@cache
def perfect():
    return digest(sim(small(iterations=20)))


def transmissions(trace):
    sent = trace.query("fate == 'sent'")
    return sent.assign(end=sent.seconds + sent.delay_seconds)


@pytest.mark.parametrize(
    ("spreading_factor", "window_ms"), [(7, 24.576), (9, 36.864), (12, 196.608)]
)
def test_receive_window_has_the_length_of_loramac_node(spreading_factor, window_ms):
    assert 1e3 * Modem(spreading_factor).window_s == pytest.approx(window_ms)


@pytest.mark.parametrize("access", ["slotted", "aloha", "listen_before_talk"])
@pytest.mark.parametrize("device_class", ["A", "C"])
@pytest.mark.parametrize("region", ["EU868", "US915"])
def test_no_uplink_comes_before_the_windows_close_or_the_duty_cycle_allows(
    region, device_class, access
):
    scenario = star(loss="20%", region=region, access=access, **{"class": device_class})
    scenario["faults"] = [{"at_iteration": 10, "crash": 1, "for": "100ms"}]
    result, trace = traced(scenario)
    assert digest(result) == perfect()
    for sender, own in transmissions(trace).groupby("sender"):
        starts = own.seconds.to_numpy()
        if sender != "gateway":
            assert (starts[1:] > own.end.to_numpy()[:-1] + 2.02).all()
        if region == "EU868":
            duty = 0.1 if sender == "gateway" else 0.01
            assert (np.diff(starts) >= own.delay_seconds.to_numpy()[:-1] / duty - 1e-6).all()


def test_class_a_is_answered_alone_two_seconds_after_its_own_uplink_and_without_collisions():
    result, trace = traced(star(12, 8, **{"class": "A"}))
    sent = transmissions(trace)
    downlinks = sent.query("sender == 'gateway'")
    receptions = trace.query("sender == 'gateway' and fate == 'delivered'")
    assert len(receptions) == len(downlinks) > 60
    for start, receiver in zip(downlinks.seconds, receptions.receiver, strict=True):
        assert np.abs(sent.end[sent.sender == receiver] + 2 - start).min() < 1e-9
    assert result.summary["channels"]["flood"]["collided"] == 0


async def test_restarted_gateway_asks_class_a_for_a_result_that_a_restarted_device_needs():
    flood = open_scenario(star(3, region="US915", **{"class": "A"})).plan.air.air.flood
    mesh = RadioMesh("lorawan", flood)
    for counts in ((1, 7, 2), (3, 0, 0)):
        tasks = mesh.ask(*counts)
        await mesh.run(10, 0.05)
        assert answers(tasks) == [max(counts)] * 3
    mesh.start_air()
    mesh.devices[0] = mesh.start_device(0)
    tasks = mesh.ask(1, 5, 5)
    await mesh.run(30, 0.05)
    assert answers(tasks) == [7, None, None]
    for task in tasks:
        task.cancel()


def test_default_is_within_twice_the_time_of_any_access_channels_and_downlink():
    def seconds(**radio):
        return sim(star(12, 10, **radio)).summary["emulated_seconds"]

    others = [
        seconds(access=access, channels=channels, downlink_spreading_factor=downlink)
        for access in ("slotted", "aloha", "listen_before_talk")
        for channels, downlink in ((3, 9), (16, 7))
    ]
    assert seconds() <= 2 * min(others)


def test_default_sends_one_uplink_for_each_device_and_downlink_and_keeps_to_the_duty_cycle():
    result, trace = traced(star(30, 5))
    sent = transmissions(trace)
    counts = sent.sender.value_counts()
    assert counts.nunique() == 1
    least_s = sent.query("sender == '0'").delay_seconds[:-1].sum() / 0.01
    assert least_s < result.summary["emulated_seconds"] < 1.2 * least_s


def test_eight_channels_run_in_eu868():
    assert digest(sim(star(channels=8, downlink_spreading_factor=None))) == perfect()


def test_gateway_hears_further_than_a_device():
    topology = {"kind": "line", "nodes": 2, "positions": [[-3500, 0], [3500, 0]]}
    scenario = star(spreading_factor=7) | {"topology": topology}
    assert digest(sim(scenario)) == digest(sim(small(2, 20, topology=topology)))


def test_us915_caps_the_power_on_few_channels_and_says_so():
    with pytest.warns(UserWarning, match="send at 21 dBm"):
        capped = sim(star(region="US915", power_dbm=30))
    assert "21 dBm" in capped.summary["notes"][0]
    lowered, hopping = (
        sim(star(region="US915", **radio)).summary
        for radio in ({"power_dbm": 21}, {"power_dbm": 30, "channels": 64})
    )
    assert capped.summary["energy"] == lowered["energy"]
    assert hopping["energy"]["lora_sending"] > 3 * lowered["energy"]["lora_sending"]
    assert hopping["notes"] == lowered["notes"] == []
