"""Recovery from crashes, over many more cases than the tests run."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from random import Random

import psutil

import saddlemesh
from benchmarks.harness import (
    BackgroundRun,
    background_run,
    fixed_iterations,
    on_all_cores,
    paper_scenario,
    sim,
)
from benchmarks.schedules import fault_schedule
from saddlemesh.scenarios.loading.scenario import open_scenario


def schedules() -> Iterator[str]:
    """500 seeded schedules of crashes and partitions in sim mode."""
    same = on_all_cores(_matches_undisturbed_run, range(500))
    yield f"{sum(same)} of {len(same)} end with the digest of an undisturbed run"
    for seed, matches in enumerate(same):
        if not matches:
            yield f"seed {seed} does not"


def kills() -> Iterator[str]:
    """20 rounds of SIGKILL at random moments in zmq mode; every fifth kills two neighbours."""
    lossy = {"delay": "2ms", "loss": "5%"}
    rng = Random(1)
    for protocol in ("speculative", "broadcast"):
        flood = {**lossy, "protocol": protocol}
        scenario = paper_scenario("qcqp", neighbor=lossy, flood=flood, stop=fixed_iterations(1200))
        edges = open_scenario(scenario).plan.layout.edges
        killed = 0
        with background_run(scenario) as run:
            while "error" not in run.log.read_text():  # until a progress line shows one
                time.sleep(0.1)
            for round in range(20):
                time.sleep(rng.uniform(0.1, 1.5))
                edge = rng.choice(edges)
                killed += _kill_devices(run, edge if round % 5 == 0 else edge[:1])
            summary = run.result().summary
        undisturbed = sim({**scenario, "neighbor": {}}).summary
        same = summary["iterates_sha256"] == undisturbed["iterates_sha256"]
        counts = f"{killed} kills, {summary['restarts']} resumptions"
        yield f"{protocol}: {counts}, {summary['status']}, same digest: {same}"


def _kill_devices(run: BackgroundRun, devices: Sequence[int]) -> int:
    """Send SIGKILL to those of the devices that are running, and return how many that was."""
    folder_names = tuple(f"device-{device}" for device in devices)
    killed = 0
    for child in run.process.children():
        with suppress(psutil.Error, IndexError):
            node_folder = child.cmdline()[-2]
            if node_folder.endswith(folder_names):
                child.kill()
                killed += 1
    return killed


def _matches_undisturbed_run(seed: int) -> bool:
    scenario, overrides = fault_schedule(seed)
    summary = saddlemesh.run(scenario, mode="sim", overrides=overrides).summary
    return bool(summary["iterates_sha256"] == sim(scenario).summary["iterates_sha256"])


BENCHMARKS = (schedules, kills)
