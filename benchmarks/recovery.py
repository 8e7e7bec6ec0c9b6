"""Crashes at full size. The tests run a few of each."""

import time
from collections.abc import Iterator
from contextlib import suppress
from random import Random

import psutil

import saddlemesh
from benchmarks.harness import exactly, on_all_cores, paper, sim, started
from benchmarks.schedules import fault_schedule
from saddlemesh.scenarios.loading.scenario import open_scenario


def schedules() -> Iterator[str]:
    """500 seeded schedules of crashes and partitions in sim mode."""
    same = on_all_cores(_survives, range(500))
    yield f"{sum(same)} of {len(same)} end with the digest of an undisturbed run"
    yield from (f"seed {seed} does not" for seed, fine in enumerate(same) if not fine)


def kills() -> Iterator[str]:
    """20 rounds of SIGKILL at random moments in zmq mode; every fifth takes two neighbours."""
    lossy = {"delay": "2ms", "loss": "5%"}
    rng = Random(1)
    for protocol in ("speculative", "broadcast"):
        flood = {**lossy, "protocol": protocol}
        scenario = paper("qcqp", neighbor=lossy, flood=flood, stop=exactly(1200))
        edges = open_scenario(scenario).plan.layout.edges
        killed = 0
        with started(scenario) as run:
            while "error" not in run.log.read_text():
                time.sleep(0.1)
            for round in range(20):
                time.sleep(rng.uniform(0.1, 1.5))
                victims = rng.choice(edges)[: 2 if round % 5 == 0 else 1]
                for child in run.process.children():
                    with suppress(psutil.Error, IndexError):
                        if child.cmdline()[-2].endswith(tuple(f"device-{id}" for id in victims)):
                            child.kill()
                            killed += 1
            summary = run.result().summary
        same = (
            summary["iterates_sha256"]
            == sim({**scenario, "neighbor": {}}).summary["iterates_sha256"]
        )
        counts = f"{killed} kills, {summary['restarts']} resumptions"
        yield f"{protocol}: {counts}, {summary['status']}, same digest: {same}"


def _survives(seed: int) -> bool:
    scenario, overrides = fault_schedule(seed)
    summary = saddlemesh.run(scenario, mode="sim", overrides=overrides).summary
    return bool(summary["iterates_sha256"] == sim(scenario).summary["iterates_sha256"])


BENCHMARKS = (schedules, kills)
