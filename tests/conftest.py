import contextlib
import gc
import signal
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from saddlemesh.orchestrator.study.execution.job import run_job
from saddlemesh.scenarios.process_state import COLLECTOR_THRESHOLD
from tests.meshes import COMMAND, restore_signals

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")
gc.set_threshold(COLLECTOR_THRESHOLD)  # as the command line does, since the default slows long runs


@pytest.fixture(autouse=True)
def _work_in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def unrendered_figures(monkeypatch):
    """Reports in this process build their figures, but skip the rendering, which takes seconds."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, file, **keys: None)
    monkeypatch.setattr("saddlemesh.orchestrator.report.page.lay_out", lambda figure: None)


@pytest.fixture
def jobs_in_this_process(monkeypatch):
    """Studies run their jobs here, which saves a process's imports. Gives the jobs so far."""
    jobs_so_far = []

    def run_here(jobs, processes):
        for job in jobs:
            jobs_so_far.append(job)
            yield job, run_job(job, Path("scratch").absolute())

    monkeypatch.setattr("saddlemesh.orchestrator.study.running.run_in_pool", run_here)
    return jobs_so_far


@pytest.fixture
def ctrl_c():
    """Lets SIGINT interrupt the test, and gives a function that raises it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.fixture
def start(tmp_path):
    """Starts saddlemesh in the background. Its output goes to the file `process.log`."""
    with contextlib.ExitStack() as stack:
        started = []

        def begin(*arguments, program=COMMAND):
            path = tmp_path / f"output-{len(started)}.log"
            log = stack.enter_context(path.open("w"))
            process = subprocess.Popen(
                [*program, *map(str, arguments)], stdout=log, stderr=log, preexec_fn=restore_signals
            )
            process.log = path
            started.append(process)
            return process

        yield begin
        for process in started:
            process.kill()
            process.wait()
