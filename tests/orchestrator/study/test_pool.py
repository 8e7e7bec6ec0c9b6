"""Studies on local processes that die."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import saddlemesh
from tests.meshes import until
from tests.orchestrator.study.hazards import began, hazard_study, in_background, statuses

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unrendered_figures")]


def test_run_that_dies_does_not_disturb_the_run_beside_it(capfd):
    acts = ["wait", "exit_and_leave_a_fork", "chat"]
    study = in_background(saddlemesh.study, hazard_study(*acts), out="out", jobs=2)
    try:
        until(lambda: began("chat") and began("wait"), "the run after the one that died")
    finally:
        Path("go").touch()
    assert statuses(study.result(120)) == ["converged", "worker_died", "converged"]
    assert [len(began(act)) for act in acts] == [1, 3, 1]
    assert "a line from the run\nand one from its library\n" in capfd.readouterr().err


def test_run_whose_process_is_killed_twice_from_outside_does_not_fail():
    study = in_background(saddlemesh.study, hazard_study("wait"), out="out", jobs=1)
    killed = set()
    for _ in range(2):
        (victim,) = until(lambda: began("wait") - killed, "the run")
        os.kill(victim[0], signal.SIGKILL)
        killed.add(victim)
    Path("go").touch()
    assert statuses(study.result(120)) == ["converged"]


def test_script_that_holds_a_class_and_has_no_main_guard_is_asked_for_one():
    Path("script.py").write_text("""
import saddlemesh
class Cost:
    def value(self, x): return (x**2).sum()
    def gradient(self, x): return 2 * x
problem = {"kind": "custom", "dimension": 1, "devices": [{"cost": Cost}]}
study = {"scenario": {"topology": {"kind": "line", "nodes": 1}, "problem": problem}}
print(saddlemesh.study(study, jobs=1)[0]["message"])
""")
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=120
    )
    assert 'if __name__ == "__main__"' in done.stdout + done.stderr
