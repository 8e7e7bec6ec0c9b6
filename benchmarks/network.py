"""What the protocols gain, and how far sim mode can be trusted."""

import re
import time
import urllib.request
from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np

import saddlemesh
from benchmarks.harness import at_error, exactly, on_all_cores, paper, sim, started

_RADIO = {"region": "EU868", "spreading_factor": 7, "duty_cycle": "1%"}


def speculation() -> Iterator[str]:
    """The QCQP to error 1e-6 at SF7, a 1% duty cycle and 3 ms between neighbours."""
    waiting, hasty = on_all_cores(_time_and_airtime, ("broadcast", "speculative"))
    for protocol, (seconds, airtime) in (("broadcast", waiting), ("speculative", hasty)):
        yield f"{protocol}: {seconds:,.1f} s, with {airtime:,.2f} s of airtime"
    yield f"speculative is {waiting[0] / hasty[0]:,.0f} times sooner"


def prediction() -> Iterator[str]:
    """The QCQP to error 1e-6 with predicted packets: iterations at 50% loss over those at none."""
    ratios, resent = zip(*on_all_cores(_predicted, range(1, 7)), strict=True)
    yield f"{', '.join(f'{ratio:.2f}' for ratio in ratios)} on six seeds; {sum(resent)} resent"


def fidelity() -> Iterator[str]:
    """Emulated time in sim mode against zmq mode, on the QCQP."""
    for delay, protocol in product(("20ms", "50ms"), ("speculative", "broadcast")):
        for loss, iterations in (("0%", 1000), ("10%", 200)):
            neighbor = {"delay": delay, "loss": loss}
            flood = {"protocol": protocol}
            scenario = paper("qcqp", neighbor=neighbor, flood=flood, stop=exactly(iterations))
            model, real = (
                saddlemesh.run(scenario, mode=mode).summary["emulated_seconds"]
                for mode in ("sim", "zmq")
            )
            times = f"sim {model:.2f} s, zmq {real:.2f} s"
            yield f"{delay}, {protocol}, {loss} loss: {times}, {model / real - 1:+.1%}"


def watching() -> Iterator[str]:
    """The time of a run whose live page is polled as a browser would, over that of a plain one."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    scenario = paper("qcqp", stop=exactly(1500), record={"reference": False})
    for mode in ("sim", "zmq"):
        seconds: dict[bool, list[float]] = {False: [], True: []}
        for watched in (False, True) * 3:
            with started(scenario, "--mode", mode, *["--watch"] * watched) as run:
                while run.process.poll() is None:
                    time.sleep(0.7)
                    if url := re.search(r"http://\S+/", run.log.read_text()):
                        with suppress(OSError):
                            direct.open(f"{url[0]}state?since=0").read()
                seconds[watched].append(run.result().summary["wall_seconds"])
        yield f"{mode}: {np.min(seconds[True]) / np.min(seconds[False]):.2f}, best of three each"


def _time_and_airtime(protocol: str) -> tuple[float, float]:
    flood = {"protocol": protocol, "radio": _RADIO}
    result = sim(paper("qcqp", neighbor={"delay": "3ms"}, flood=flood))
    return at_error(result, "emulated_seconds"), at_error(result, "airtime_seconds")


def _predicted(seed: int) -> tuple[float, int]:
    neighbor = {"delivery": "predict", "delay": "3ms", "loss": "50%"}
    lossless = sim(paper("qcqp", seed=seed, stop={"tolerance": 3e-7}))
    lossy = sim(paper("qcqp", seed=seed, stop={"tolerance": 3e-7}, neighbor=neighbor, flood={}))
    ratio = at_error(lossy, "iteration") / at_error(lossless, "iteration")
    return ratio, lossy.summary["channels"]["neighbor"]["resent"]


BENCHMARKS = (speculation, prediction, fidelity, watching)
