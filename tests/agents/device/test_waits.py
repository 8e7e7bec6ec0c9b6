"""Where a device's emulated time goes."""

import pytest

from tests.meshes import sim, small


def test_time_goes_to_the_slow_device_and_to_waiting_for_it():
    result = sim(small(2, compute={"gradient": "1ms", "devices": {1: "10ms"}}))
    fast, slow = result.devices
    for device, each_s in ((fast, 1e-3), (slow, 1e-2)):
        assert device["compute_seconds"] == pytest.approx(
            each_s * device["gradient_calls"], rel=0.02
        )
    waited = fast["neighbor_wait_seconds"] + fast["flood_wait_seconds"]
    assert waited == pytest.approx(slow["compute_seconds"] - fast["compute_seconds"], rel=0.1)


def test_delays_add_up_to_the_emulated_time():
    scenario = small(iterations=15, neighbor={"delay": "10ms"}, flood={"delay": "100ms"})
    result = sim(scenario, {"algorithm.metric": "none"})
    floods = 15 + 1  # one an iteration, and the first step
    assert result.summary["emulated_seconds"] == pytest.approx(15 * 0.01 + floods * 0.1)
    assert result.devices[0]["flood_wait_seconds"] == pytest.approx(floods * 0.1)


def test_rounds_that_find_the_metric_take_their_time():
    summary = sim(small(iterations=15, neighbor={"delay": "10ms"})).summary
    assert summary["rounds"] > 15
    overlapped = 1  # the leaves begin the sum of the curvatures while the others exchange seeds
    assert summary["emulated_seconds"] == pytest.approx((summary["rounds"] - overlapped) * 0.01)
