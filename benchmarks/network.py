"""The protocols' speed, the accuracy of sim mode's times, and the cost of the live page."""

import re
import time
import urllib.request
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import saddlemesh
from benchmarks.harness import (
    ScenarioKeys,
    background_run,
    fixed_iterations,
    metric_at_error,
    on_all_cores,
    paper_scenario,
    sim,
)

_RADIO = {"region": "EU868", "spreading_factor": 7, "duty_cycle": "1%"}


def speculation() -> Iterator[str]:
    """The QCQP to error 1e-6 at SF7, a 1% duty cycle and 3 ms between neighbours."""
    protocols = ("broadcast", "speculative")
    costs = on_all_cores(_time_and_airtime, protocols)
    for protocol, (seconds, airtime_s) in zip(protocols, costs, strict=True):
        yield f"{protocol}: {seconds:,.1f} s, with {airtime_s:,.2f} s of airtime"
    broadcast_s, speculative_s = (seconds for seconds, _ in costs)
    yield f"speculative is {broadcast_s / speculative_s:,.0f} times sooner"


def prediction() -> Iterator[str]:
    """The QCQP to error 1e-6 with predicted packets: iterations at 50% loss over those at none."""
    ratios, resent = zip(*on_all_cores(_prediction_cost, range(1, 7)), strict=True)
    yield f"{', '.join(f'{ratio:.2f}' for ratio in ratios)} on six seeds; {sum(resent)} resent"


def fidelity() -> Iterator[str]:
    """Emulated time in sim mode against zmq mode, on the QCQP."""
    for delay, protocol in product(("20ms", "50ms"), ("speculative", "broadcast")):
        for loss, iterations in (("0%", 1000), ("10%", 200)):
            neighbor = {"delay": delay, "loss": loss}
            flood = {"protocol": protocol}
            scenario = paper_scenario(
                "qcqp", neighbor=neighbor, flood=flood, stop=fixed_iterations(iterations)
            )
            sim_s = saddlemesh.run(scenario, mode="sim").summary["emulated_seconds"]
            zmq_s = saddlemesh.run(scenario, mode="zmq").summary["emulated_seconds"]
            times = f"sim {sim_s:.2f} s, zmq {zmq_s:.2f} s"
            yield f"{delay}, {protocol}, {loss} loss: {times}, {sim_s / zmq_s - 1:+.1%}"


def watching() -> Iterator[str]:
    """The time of a run whose live page is polled as a browser would, over that of a plain one."""
    scenario = paper_scenario("qcqp", stop=fixed_iterations(1500), record={"reference": False})
    for mode in ("sim", "zmq"):
        plain_s = []
        watched_s = []
        for _ in range(3):
            plain_s.append(_wall_seconds(scenario, "--mode", mode))
            watched_s.append(_wall_seconds(scenario, "--mode", mode, "--watch"))
        yield f"{mode}: {min(watched_s) / min(plain_s):.2f}, best of three each"


def _wall_seconds(scenario: ScenarioKeys, *options: str) -> float:
    """The time of a run whose live page, if it has one, is polled at the page's own interval."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # without a proxy
    with background_run(scenario, *options) as run:
        while run.process.poll() is None:
            time.sleep(0.7)
            if url := re.search(r"http://\S+/", run.log.read_text()):
                with suppress(OSError):
                    opener.open(f"{url[0]}state?since=0").read()
        return float(run.result().summary["wall_seconds"])


def _time_and_airtime(protocol: str) -> tuple[float, float]:
    flood = {"protocol": protocol, "radio": _RADIO}
    result = sim(paper_scenario("qcqp", neighbor={"delay": "3ms"}, flood=flood))
    return metric_at_error(result, "emulated_seconds"), metric_at_error(result, "airtime_seconds")


def _prediction_cost(seed: int) -> tuple[float, int]:
    """Iterations at 50% loss over those without loss, and the packets that were resent."""
    neighbor = {"delivery": "predict", "delay": "3ms", "loss": "50%"}
    lossless = sim(paper_scenario("qcqp", seed=seed, stop={"tolerance": 3e-7}))
    lossy = sim(
        paper_scenario("qcqp", seed=seed, stop={"tolerance": 3e-7}, neighbor=neighbor, flood={})
    )
    ratio = metric_at_error(lossy, "iteration") / metric_at_error(lossless, "iteration")
    return ratio, lossy.summary["channels"]["neighbor"]["resent"]


BENCHMARKS = (speculation, prediction, fidelity, watching)
