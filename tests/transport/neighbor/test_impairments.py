"""Each impairment's measured effect against its setting."""

import numpy as np
import pandas as pd
import pytest

from saddlemesh.transport.clocks.virtual import VirtualLoop
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.counters import Counters, Traffic
from saddlemesh.transport.neighbor.impairments import GilbertElliott, Impairments
from saddlemesh.transport.neighbor.link import Link
from tests.meshes import sim, small


def through(count=20_000, gap_s=1.0, **settings):
    """The numbers, delays and frames of the packets that arrive, in the order of arrival."""
    loop = VirtualLoop()
    arrived = []

    def deliver(peer, frame):
        number = int.from_bytes(frame[:4])
        arrived.append((number, loop.now() - number * gap_s, frame))

    context = NodeContext(0, bytes(8), 1, loop, Counters())
    link = Link(context, "neighbor", (0, 1), Impairments(**settings), deliver, Traffic())
    for number in range(count):
        loop.call_at(number * gap_s, link.send, number.to_bytes(4) * 2, 1000)
    loop.run_forever()
    numbers, delays, frames = zip(*arrived, strict=True)
    return np.array(numbers), np.array(delays), frames


@pytest.mark.parametrize(("loss", "count"), [(0.001, 200_000), (0.3, 20_000)])
def test_loss(loss, count):
    lost = count - len(through(count, loss=loss)[0])
    assert abs(lost - loss * count) < 3 * np.sqrt(loss * count)


def test_delay_alone_neither_drops_nor_reorders():
    numbers, delays, _ = through(gap_s=1e-6, delay_s=5.0)
    assert numbers.tolist() == list(range(20_000))
    np.testing.assert_allclose(delays, 5.0)


@pytest.mark.parametrize(
    ("distribution", "deviation", "p99"),
    [("uniform", 3**-0.5, 0.98), ("normal", 1, 2.326), ("pareto", 1, 3.628)],
)
def test_jitter(distribution, deviation, p99):
    spread = (
        through(50_000, delay_s=0.1, jitter_s=0.01, distribution=distribution)[1] - 0.1
    ) / 0.01
    assert spread.mean() == pytest.approx(0, abs=0.02)
    assert spread.std() == pytest.approx(deviation, rel=0.15 if distribution == "pareto" else 0.02)
    assert np.quantile(spread, 0.99) == pytest.approx(p99, rel=0.06)


def test_jitter_above_the_delay_never_arrives_before_it_left():
    delays = through(delay_s=0.001, jitter_s=0.01)[1]
    assert delays.min() == 0
    assert delays.max() == pytest.approx(0.011, rel=0.01)


def test_duplicate():
    assert len(through(duplicate=0.1)[0]) == pytest.approx(22_000, abs=130)


def test_reorder():
    numbers, delays, _ = through(delay_s=1.5, reorder=0.2)
    assert np.mean(delays == 0) == pytest.approx(0.2, abs=0.01)
    assert np.mean(np.diff(numbers) < 0) == pytest.approx(0.2 * 0.8, abs=0.01)


def test_corrupt():
    damaged = [frame[:4] != frame[4:] for frame in through(corrupt=0.05)[2]]
    assert np.mean(damaged) == pytest.approx(0.05, abs=0.005)


def test_rate_queues_packets():
    np.testing.assert_allclose(through(10, 0.0, rate_bps=8e6)[1], 1e-3 * np.arange(1, 11))


def test_bursts_have_the_gilbert_elliott_mean_and_length():
    numbers = through(100_000, loss=0.01, burst=GilbertElliott(0.02, 0.2, 0.6))[0]
    assert 1 - len(numbers) / 1e5 == pytest.approx((0.02 * 0.6 + 0.2 * 0.01) / 0.22, rel=0.06)
    gaps = np.diff(through(100_000, burst=GilbertElliott(0.02, 0.2, 1.0))[0]) - 1
    assert gaps[gaps > 0].mean() == pytest.approx(1 / 0.2, rel=0.06)


@pytest.mark.parametrize("channel", ["neighbor", "flood"])
def test_scenario_keys_reach_the_right_link_and_direction(channel, tmp_path):
    links = [
        {"from": 0, "to": 1, "loss": "40%"},
        {"between": [1, 2], "delay": "9ms", "jitter": "2ms"},
        {"from": 3, "corrupt": "10%", "duplicate": "50%"},
        {"from": 0, "to": 3, "rate": "8kbit" if channel == "flood" else "8Mbit"},
    ]
    scenario = small(iterations=500, **{channel: {"delay": "2ms", "links": links}})
    result = sim(scenario, {"record.trace": True}, out=tmp_path / "out")
    trace = pd.read_csv(tmp_path / "out" / "trace.csv").query("channel == @channel").dropna()
    by_link = dict(list(trace.groupby(["sender", "receiver"])))
    assert np.mean(by_link[0, 1].fate == "lost") == pytest.approx(0.4, abs=0.05)
    assert set(by_link[1, 0].fate) == {"delivered"}
    np.testing.assert_allclose(by_link[1, 0].delay_seconds, 2e-3)
    for pair in ((1, 2), (2, 1)):
        assert by_link[pair].delay_seconds.mean() == pytest.approx(9e-3, rel=0.03)
        assert by_link[pair].delay_seconds.max() == pytest.approx(11e-3, rel=0.03)
    assert np.mean(by_link[3, 2].fate == "corrupted") == pytest.approx(0.1, abs=0.04)
    byte_s = 1e-3 if channel == "flood" else 1e-6
    queued = by_link[0, 3].delay_seconds - 2e-3 - byte_s * by_link[0, 3].bytes
    assert queued.min() == pytest.approx(0, abs=1e-9)

    rows = {(k["sender"], k["receiver"]): k for k in result.links if k["channel"] == channel}
    assert rows["0", "1"]["lost"] == np.sum(by_link[0, 1].fate == "lost")
    assert rows["0", "1"]["bytes"] == by_link[0, 1].bytes.sum()
    assert rows["3", "2"]["duplicated"] == pytest.approx(rows["3", "2"]["sent"] / 2, rel=0.15)
    assert result.summary["rejected"]["malformed"] > 0
