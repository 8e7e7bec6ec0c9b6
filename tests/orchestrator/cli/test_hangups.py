"""Commands whose terminal or pipe closes, and what they leave in the temporary folder."""

import json
import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

import saddlemesh
from tests.meshes import COMMAND, saved, small, until, wait_for_exit

pytestmark = pytest.mark.slow

pty = pytest.importorskip("pty")
ENDLESS = small(2, 10_000_000, neighbor={"delay": "2ms"})


@pytest.fixture(autouse=True)
def temporary(monkeypatch, tmp_path):
    folder = tmp_path / "tmp"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


@pytest.fixture
def in_terminal(monkeypatch):
    """Starts a command as the leader of a real terminal, and returns it and the terminal."""
    monkeypatch.setenv("TERM", "xterm")
    started = []

    def begin(*arguments, on_hangup=signal.SIG_DFL):
        terminal, inner = pty.openpty()
        os.set_blocking(terminal, False)

        def enter():
            os.login_tty(inner)
            signal.signal(signal.SIGHUP, on_hangup)

        started.append(subprocess.Popen([*COMMAND, *map(str, arguments)], preexec_fn=enter))
        os.close(inner)
        return started[-1], open(terminal, "rb", buffering=0)  # noqa: PTH123

    yield begin
    for process in started:
        process.kill()
        process.wait()


def wait_for_iterations(terminal):
    until(lambda: b"emulated" in (terminal.read(65536) or b""), "iterations")


@pytest.mark.parametrize("mode", ["sim", "zmq"])
def test_closed_terminal_keeps_the_results_so_far(mode, in_terminal, temporary, tmp_path):
    process, terminal = in_terminal("run", saved(tmp_path, ENDLESS), "--mode", mode, "--out", "out")
    wait_for_iterations(terminal)
    children = psutil.Process(process.pid).children()
    terminal.close()
    os.killpg(process.pid, signal.SIGHUP)  # as a shell passes it on
    until(Path("out/summary.json").exists, "the summary")
    os.killpg(process.pid, signal.SIGHUP)
    assert process.wait(120) == 130
    result = saddlemesh.Result.load("out")
    assert result.status == "interrupted"
    assert result.summary["iterations"] > 0
    assert Path("out/report.html").exists()
    assert wait_for_exit(children)
    assert not list(temporary.iterdir())


def test_run_under_nohup_goes_on_without_its_terminal(in_terminal, tmp_path):
    scenario = saved(tmp_path, small(2, 100, neighbor={"delay": "20ms"}))
    process, terminal = in_terminal("run", scenario, "--out", "out", on_hangup=signal.SIG_IGN)
    wait_for_iterations(terminal)
    terminal.close()
    assert process.wait(120) == 0
    assert saddlemesh.Result.load("out").summary["iterations"] == 100


def test_closed_pipe_loses_no_file(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["run", saved(tmp_path, small(2, 3)), "--mode", "sim", "--out", "out"]
    assert subprocess.run([*COMMAND, *arguments], stdout=writer, stderr=writer).returncode == 0
    os.close(writer)
    assert saddlemesh.Result.load("out").status == "iteration_limit"
    assert Path("out/report.html").exists()


def write_study(mode):
    """Its first run is short, and its second does not end."""
    study = {"scenario": ENDLESS, "vary": {"stop.iterations": [3, 10_000_000]}, "mode": mode}
    Path("study.yaml").write_text(json.dumps(study))


def test_closed_terminal_keeps_the_runs_of_a_study_and_no_copy_of_its_data(in_terminal, temporary):
    write_study("zmq")
    process, terminal = in_terminal("study", "study.yaml", "--out", "out")

    def second_run_began():
        terminal.read(65536)
        return any(Path("out").glob("runs/*.json")) and list(temporary.glob("*/*/air/log"))

    until(second_run_began, "the second run")
    children = psutil.Process(process.pid).children(recursive=True)
    terminal.close()
    os.killpg(process.pid, signal.SIGHUP)
    assert process.wait(120) == 130
    assert not list(temporary.iterdir())
    assert len(Path("out/runs.csv").read_text().splitlines()) == 2
    assert wait_for_exit(children)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_stopped_study_leaves_no_copy_of_its_data(number, start, temporary):
    write_study("sim")
    process = start("study", "study.yaml", "--out", "out", "--jobs", 1)
    until(lambda: any(Path("out").glob("runs/*.json")), "the first run")
    until(lambda: list(temporary.glob("*/*/scenario.yaml")), "the second run")
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    process.wait(120)
    assert wait_for_exit(children)
    assert not list(temporary.iterdir())
    assert ("0 of 1" in process.log.read_text()) == (number == signal.SIGTERM)
