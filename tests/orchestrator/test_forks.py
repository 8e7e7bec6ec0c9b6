"""Forks need a process with one thread, so each test has one of its own."""

import json
import sys
from pathlib import Path

import psutil
import pytest

import saddlemesh
from saddlemesh.orchestrator.forks import available_cores
from tests.meshes import command, saved, sim, small, until, wait_for_exit

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or available_cores() < 2, reason="nothing forks here"
)
IMPORTS = "import os, threading, time; from saddlemesh.orchestrator.forks import Fork, can_fork\n"


def python(start, code):
    return start("-c", IMPORTS + code, program=[sys.executable])


def test_call_is_made_in_a_child_or_here_if_the_child_dies(start):
    process = python(
        start,
        """
me = os.getpid()
assert can_fork()
assert Fork(os.getpid).result() != me
assert Fork(lambda: me if os.getpid() == me else os.kill(os.getpid(), 9)).result() == me
threading.Thread(target=threading.Event().wait, daemon=True).start()
assert not can_fork()
Fork(lambda: 1 / 0).result()
""",
    )
    assert process.wait(60) == 1
    assert process.log.read_text().count("ZeroDivisionError") == 1


def test_child_ends_with_a_killed_parent(start):
    process = python(start, "Fork(lambda: time.sleep(1000)).result()")
    (child,) = until(psutil.Process(process.pid).children, "the fork")
    process.kill()
    assert wait_for_exit([child])


def test_command_that_overlaps_its_work_writes_what_a_plain_run_does(tmp_path):
    scenario = saved(tmp_path, small(iterations=20, record={"reference": True}))
    assert command("run", scenario, "--mode", "sim", "--out", "forked").returncode == 0
    sim(scenario, out="plain")

    def contents(folder):
        files = [path for path in Path(folder).rglob("*") if path.is_file()]
        return {str(path.relative_to(folder)): path.read_bytes() for path in files}

    forked = contents("forked")
    plain = contents("plain")
    assert forked.keys() == plain.keys()
    differing = {name for name in plain if forked[name] != plain[name]}
    assert differing <= {"summary.json", "report.html"}  # they have the wall's time
    summaries = [json.loads(own["summary.json"]) | {"wall_seconds": 0} for own in (forked, plain)]
    assert summaries[0] == summaries[1]
    assert saddlemesh.Result.load("forked").summary["suboptimality"] > 0
