"""Small scenarios and short ways to run them."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import psutil
import pytest
from typer.testing import CliRunner

import saddlemesh
from saddlemesh.orchestrator.cli.commands import app
from saddlemesh.orchestrator.results.tables import trace_rows
from saddlemesh.orchestrator.runners.run import Run
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.transport.context import TraceRow

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
LAYERS = ["agents", "orchestrator", "scenarios", "transport"]
# What a user may leave in a clone's packages.
USER_FILES = [
    "scenarios/bundled/patients.csv",
    "scenarios/bundled/mine.yaml",
    "scenarios/bundled/model.py",
    "scenarios/bundled/data/patients.csv",
    "scenarios/bundled/results/run/solution.npz",
    "scenarios/results/run/inputs/cost.py",
    "orchestrator/results/run/summary.json",
    "orchestrator/templates/notes.txt",
    "agents/patients.csv",
]
COMMAND = [sys.executable, "-m", "saddlemesh"]
_SKIP_REPORT = """
import runpy, sys, types
sys.modules["saddlemesh.orchestrator.report.run"] = types.SimpleNamespace(
    run_report_files=lambda *_: {}
)
runpy.run_module("saddlemesh", run_name="__main__")
"""
# The same command, but a run leaves out its report, which takes seconds to draw.
WITHOUT_REPORT = [sys.executable, "-c", _SKIP_REPORT]
PROTOCOLS = ["broadcast", "lorawan", "neighbor", "speculative"]


def small(nodes=4, iterations=60, **keys):
    """A QCQP. Under `metric: none` it backtracks early and often."""
    return {
        "topology": {"kind": "ring", "nodes": nodes},
        "problem": {"kind": "qcqp", "dimension": 5},
        "stop": {"tolerance": 0, "iterations": iterations},
        "record": {"reference": False},
        **keys,
    }


def custom(*devices, dimension=2, **keys):
    return {
        "topology": {"kind": "line", "nodes": len(devices)},
        "problem": {"kind": "custom", "dimension": dimension, "devices": list(devices)},
        "flood": {"protocol": "speculative"},
        **keys,
    }


def pull(*target, weight=1.0):
    """The cost weight·½‖x − target‖², up to a constant."""
    return {"kind": "quadratic", "Q": weight, "q": -weight * np.array(target, float)}


def sim(scenario, overrides=None, **options):
    return saddlemesh.run(scenario, mode="sim", overrides=overrides, **options)


def traced(scenario, overrides=None):
    """The result in sim mode, and the rows of its trace.csv. It spares the slow report."""
    run = Run(
        open_scenario(scenario).overriding({**(overrides or {}), "record.trace": True}), "sim"
    )
    result = run.execute(None)
    return result, pd.DataFrame(trace_rows(run.recorder), columns=TraceRow._fields)


def digest(result):
    assert result.status in ("converged", "iteration_limit"), result.summary["message"]
    return result.summary["iterates_sha256"]


def assert_reads_as_the_release(folder):
    """Scalar steps keep their iterates, so equal ones show that the input is read alike."""
    by_folder = json.loads((CASES / "release-df185ab" / "scalar-steps.json").read_text())
    expected = by_folder.get(folder) or np.load(Path(folder) / "solution.npz")["x"]
    np.testing.assert_allclose(sim(folder, {"algorithm.metric": "none"}).x, expected, rtol=1e-12)


def refusal(scenario, overrides=None):
    with pytest.raises(saddlemesh.InputError) as caught:
        sim(scenario, overrides)
    return str(caught.value)


def saved(folder, scenario):
    saddlemesh.Scenario(**scenario).save(folder / "mesh.yaml")
    return folder / "mesh.yaml"


def command(*arguments, program=COMMAND, **options):
    return subprocess.run(
        [*program, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )


def invoke(*arguments):
    """Runs a command that must succeed in this process, which saves a new one's imports."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output


def sweep(wide, usual):
    """A test's cases, or their number: `wide` under `make test-wide`, and otherwise `usual`."""
    return wide if os.environ.get("SADDLEMESH_WIDE") else usual


def restore_signals():
    """A child would inherit the SIGINT that a background job ignores, and the SIGHUP of `nohup`."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


def until(condition, what, seconds=120, poll_s=0.05):
    """Waits for an event. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(poll_s)
    return found


def wait_for_exit(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return until(lambda: all(map(ended, processes)), "the processes to end")


def free_ports(count):
    """Nodes need known ports. These lie below the range that the system hands out."""
    rng = Random(os.getpid())
    while True:
        first = rng.randrange(10_000, 30_000)
        try:
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return first


def tanks(plant="Tanks", loop=4, **args):
    """A closed loop of two tanks, from tanks.py."""
    return {
        "topology": {"kind": "line", "nodes": 2},
        "problem": {"kind": "plant", "class": f"{ROOT}/tests/tanks.py:{plant}", "args": args},
        "loop": loop,
        "algorithm": "admm",
        "flood": {"protocol": "speculative"},
    }
