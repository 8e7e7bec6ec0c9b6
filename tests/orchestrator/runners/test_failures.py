"""Runs that are killed, partitioned or interrupted."""

import json
import signal
from contextlib import closing
from pathlib import Path

import psutil
import pytest

import saddlemesh
from benchmarks.churn import least_squares_problem, members_optimum
from saddlemesh.agents.device.bundle import RunConfig
from saddlemesh.orchestrator.runners.observer import Observer
from saddlemesh.orchestrator.runners.run import Run
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import WITHOUT_REPORT, digest, saved, sim, small, until, wait_for_exit
from tests.own_parts import Sleepy

ENDLESS = small(3, 10_000_000, neighbor={"delay": "15ms"})  # the delay spares the processor


def wait_for_iterations(process):
    """Wait for a progress line past iteration 0, and return the nodes' processes by name."""

    def iterating():
        log = process.log.read_text()
        return "iteration" in log and "iteration 0," not in log.splitlines()[-1]

    until(iterating, "iterations")
    children = psutil.Process(process.pid).children()
    return {Path(own.cmdline()[-2]).name: own for own in children if "-m" in own.cmdline()}


def summary():
    return json.loads(Path("out/summary.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sim", "zmq"])
def test_interrupt_keeps_the_results_so_far(mode, start, tmp_path):
    process = start("run", saved(tmp_path, ENDLESS), "--mode", mode, "--out", "out")
    nodes = wait_for_iterations(process)
    assert len(nodes) == (4 if mode == "zmq" else 0)
    process.send_signal(signal.SIGINT)
    assert process.wait(120) == 130
    assert summary()["status"] == "interrupted"
    assert summary()["iterations"] > 0
    assert Path("out/report.html").exists()
    assert wait_for_exit(nodes.values())


@pytest.mark.slow
def test_no_process_or_file_outlives_a_killed_orchestrator(start, tmp_path):
    process = start("run", saved(tmp_path, ENDLESS))
    nodes = wait_for_iterations(process)
    assert sorted(nodes) == ["air", "device-0", "device-1", "device-2"]
    folder = Path(nodes["air"].cmdline()[-2]).parent
    assert folder.exists()
    children = psutil.Process(process.pid).children()
    process.send_signal(signal.SIGSTOP)
    nodes["device-0"].kill()  # it is not restarted, and cannot remove its own files
    process.kill()
    assert wait_for_exit(children)
    assert not folder.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "message"),
    [("kill", "Signal 9 killed device 1,"), ("suspend", "Nothing was heard of device 1 for")],
)
def test_device_that_dies_or_freezes_ends_the_run_with_its_name(how, message, start, tmp_path):
    settings = ["--set", "recovery.restarts=0", "--set", "stop.timeout=4s"]
    process = start(
        "run", saved(tmp_path, ENDLESS), *settings, "--out", "out", program=WITHOUT_REPORT
    )
    nodes = wait_for_iterations(process)
    getattr(nodes["device-1"], how)()
    assert process.wait(120) == 1
    assert summary()["status"] == "device_lost"
    assert message in summary()["message"]
    assert summary()["iterations"] > 0
    assert wait_for_exit(nodes.values())


@pytest.mark.slow
@pytest.mark.parametrize(("protocol", "medium"), [("lorawan", None), ("speculative", "wifi")])
def test_killed_neighbours_and_air_resume_exactly(protocol, medium, start, tmp_path):
    # The partition keeps the run from ending before the kills.
    faults = [{"at_iteration": 250, "partition": [0], "for": "8s"}]
    neighbor = {"delay": "2ms", "medium": medium}
    scenario = small(3, 400, neighbor=neighbor, flood={"protocol": protocol}, faults=faults)
    process = start("run", saved(tmp_path, scenario), "--out", "out", program=WITHOUT_REPORT)
    nodes = wait_for_iterations(process)
    for name in ("device-0", "device-1", "air"):
        nodes[name].kill()
    assert process.wait(200) == 0
    assert summary()["restarts"] == 2
    assert summary()["iterates_sha256"] == digest(sim(scenario))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["sim", "zmq"])
@pytest.mark.parametrize(
    ("fault", "status", "named"),
    [
        ({"crash": 2}, "device_lost", "device 2"),
        ({"outage": [1, 2]}, "stalled", "waits for device"),
    ],
)
def test_fault_without_an_end_stops_the_run_after_the_timeout(fault, status, named, mode):
    scenario = small(faults=[{"at_iteration": 20, **fault}])
    result = saddlemesh.run(scenario, mode=mode, overrides={"stop.timeout": "4s"})
    assert result.status == status
    assert named in result.summary["message"]
    assert 15 <= result.summary["iterations"] <= 22


def changing_ring(nodes, **keys):
    return {
        "topology": {"kind": "ring", "nodes": nodes},
        "problem": least_squares_problem(0, nodes, 2),
        "neighbor": {"delay": "5ms", "loss": "5%"},
        "recovery": {"on_loss": "continue", "evict_after": "1s", "restarts": 0},
        **keys,
    }


@pytest.mark.slow
def test_processes_go_on_without_a_dead_device_and_with_a_late_one():
    """Two of four are no majority, so the run cannot end before the late device has joined."""
    faults = [{"at_iteration": 10, "crash": 0}, {"at": "5s", "join": 3}]
    scenario = changing_ring(4, faults=faults, flood={"protocol": "lorawan"})
    result = saddlemesh.run(scenario, mode="zmq")
    _, x = members_optimum(scenario["problem"], [1, 2, 3])
    assert (result.status, result.summary["members"]) == ("converged", [1, 2, 3])
    assert result.solution == pytest.approx(x, abs=1e-4)
    assert not result.summary["rejected"]


@pytest.mark.slow
def test_frozen_device_is_evicted_and_returns_and_a_killed_one_stays_out(start, tmp_path):
    scenario = changing_ring(3, stop={"tolerance": 0, "iterations": 10_000_000, "timeout": "5s"})
    process = start("run", saved(tmp_path, scenario), "--out", "out", program=WITHOUT_REPORT)
    nodes = wait_for_iterations(process)

    def wait_for(change):
        until(lambda: change in process.log.read_text(), change)

    nodes["device-1"].suspend()
    wait_for("1 left")
    nodes["device-1"].resume()
    wait_for("1 joined")
    nodes["device-2"].kill()
    wait_for("2 left")
    nodes["device-0"].kill()
    assert process.wait(120) == 1
    assert (summary()["status"], summary()["members"]) == ("device_lost", [0, 1])
    assert "The largest had 1 of 3" in summary()["message"]
    assert wait_for_exit(nodes.values())


@pytest.mark.parametrize(
    ("nodes", "protocol", "warns"),
    [(300, "broadcast", True), (299, "broadcast", False), (300, "speculative", False)],
)
def test_flood_among_many_devices_gets_a_warning(nodes, protocol, warns):
    draft = open_scenario(small(nodes, flood={"protocol": protocol}))
    assert ["89,700 receptions" in text for text in Run(draft, "sim").warnings()] == [True] * warns


@pytest.mark.slow
def test_run_on_a_late_host_says_that_its_times_are_void():
    scenario = small(2, 3, algorithm=Sleepy, neighbor={"delay": "2ms"})
    with pytest.warns(UserWarning, match="times, energy and resends are void"):
        assert saddlemesh.run(scenario).summary["host_lagged"]
    assert not sim(scenario).summary["host_lagged"]


def test_run_whose_nodes_never_start_ends_and_names_them(monkeypatch):
    def watch_without_nodes(recorder):
        with closing(Observer(recorder)) as observer:
            observer.watch()

    monkeypatch.setattr(RunConfig, "start_wall_s", 0.0)
    result = Run(open_scenario(small(2)), "zmq").execute(None, watch_without_nodes)
    assert result.status == "device_lost"
    assert "never began, waiting for device 0, device 1 and the air" in result.summary["message"]


def test_sim_that_runs_out_of_memory_has_a_result(monkeypatch):
    def exhaust(simulation):
        simulation.loop.close()
        raise MemoryError

    monkeypatch.setattr("saddlemesh.orchestrator.runners.sim.Simulation.run", exhaust)
    result = sim(small(2))
    assert result.status == "device_failed"
    assert "use fewer devices" in result.summary["message"]
