"""`saddlemesh bundle` and `device`: separate processes that know only their folders."""

import json
import re
import shutil
import signal
import socket
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

from saddlemesh.agents.device.bundle import decode
from saddlemesh.orchestrator.cli.commands import app
from tests.meshes import (
    ROOT,
    WITHOUT_REPORT,
    command,
    custom,
    digest,
    free_ports,
    invoke,
    pull,
    saved,
    sim,
    small,
    tanks,
    until,
)

pytestmark = pytest.mark.slow

SCENARIO = small(2, neighbor={"loss": "10%"}, flood={"loss": "10%"})
NODES = ["device-1", "air", "observer", "device-0"]


def write_bundles(folder, *settings):
    """Bundle SCENARIO, and write addresses.txt as Windows tools may: in UTF-16, with CRLF."""
    path = Path("mesh.yaml") if Path("mesh.yaml").exists() else saved(Path(), SCENARIO)
    invoke("bundle", path, "--out", folder, *settings)
    first = free_ports(12)
    lines = [f"{name} localhost:{first + 3 * i}" for i, name in enumerate(NODES)]
    Path("addresses.txt").write_text("\r\n".join(lines), "utf-16")


def test_nodes_start_in_any_order_and_match_sim(start):
    write_bundles("mesh")
    early = start("device", "mesh/device-1", "--addresses", "addresses.txt")
    until(lambda: "waiting for the observer" in early.log.read_text(), "the device's log line")
    sockets = psutil.Process(early.pid).net_connections()
    assert [own.laddr.ip for own in sockets if own.status == "LISTEN"] == ["127.0.0.1"] * 3
    rest = [start("device", f"mesh/{name}", "--addresses", "addresses.txt") for name in NODES[1:]]
    assert [process.wait(200) for process in (early, *rest)] == [0] * 4
    (path,) = Path("results").glob("*/summary.json")
    summary = json.loads(path.read_text())
    assert path.parent.stat().st_mode & 0o077 == 0  # as is the observer's folder
    assert summary["mode"] == "hosts"
    assert summary["channels"]["neighbor"]["lost"] > 0
    assert summary["iterates_sha256"] == digest(sim(SCENARIO))


@pytest.fixture
def start_nodes(start):
    """Starts those nodes of the folder `mesh`, after the shell commands `limits`.

    The observer leaves out the report, which takes seconds.
    """

    def begin(*names, limits=":"):
        program = ["sh", "-c", f'{limits}; exec "$@"', "sh", *WITHOUT_REPORT]
        return [
            start("device", f"mesh/{name}", "--addresses", "addresses.txt", program=program)
            for name in names
        ]

    return begin


def write_bundles_that_pause(duration, *settings):
    """Device 1 kills itself at iteration 30, so the run cannot end until it is started again."""
    fault = f"faults=[{{at_iteration: 30, crash: 1, for: {duration}}}]"
    write_bundles("mesh", "--set", fault, "--set", "recovery.checkpoint_every=5", *settings)


def statuses(processes):
    return [process.wait(200) for process in processes]


def last_summary():
    return json.loads(max(Path("results").glob("*/summary.json")).read_text())


def resumed_from(process):
    return [int(n) for n in re.findall(r"resuming from iteration (\d+)", process.log.read_text())]


def state_files():
    return [path for name in ("checkpoint.smv", "epoch") for path in Path("mesh").rglob(name)]


def test_run_that_a_lost_device_has_ended_resumes(start_nodes):
    write_bundles_that_pause("null", "--set", "stop.timeout=4s")
    lost, *others = start_nodes(*NODES)
    assert statuses([lost, *others]) == [-signal.SIGKILL, 1, 1, 1]
    assert last_summary()["status"] == "device_lost"
    assert all("start the nodes again" in node.log.read_text() for node in others)

    # A device that resumes waits for the others for longer than the timeout, as does the observer.
    (first,) = start_nodes("device-0")
    until(lambda: "waiting for the observer" in first.log.read_text(), "the first node to wait")
    (observer,) = start_nodes("observer")
    until(lambda: observer.log.read_text().count("to hear from") > 1, "the observer to wait")
    last, air = start_nodes("device-1", "air")
    assert statuses([first, last, air, observer]) == [0] * 4
    assert min(resumed_from(first) + resumed_from(last)) >= 20
    assert last_summary()["iterates_sha256"] == digest(sim(SCENARIO))
    assert state_files() == []


def test_checkpoints_outlast_every_failure_and_never_enter_the_next_run(start_nodes):
    write_bundles_that_pause("1ms")
    paused, air, observer, device = start_nodes(*NODES)
    paused.wait(200)
    device.send_signal(signal.SIGHUP)
    assert device.wait(200) == 130
    assert "start this node again" in device.log.read_text()
    observer.send_signal(signal.SIGHUP)
    assert statuses([observer, air]) == [130, 1]
    assert last_summary()["status"] == "interrupted"

    # A device cannot write its checkpoint.
    nodes = start_nodes("device-1", limits="ulimit -f 0") + start_nodes("observer")
    assert statuses(nodes) == [1, 1]
    assert "File too large: 'mesh/device-1/" in last_summary()["message"]

    # The observer cannot write its results.
    (observer,) = start_nodes("observer")
    until(lambda: "to start" in observer.log.read_text(), "the observer to wait")
    shutil.rmtree("results")
    Path("results").touch()
    assert statuses([observer, *start_nodes("air", "device-0", "device-1")]) == [1] * 4
    Path("results").unlink()
    shutil.copytree("mesh/device-0", "finished-device")

    nodes = start_nodes(*NODES)
    assert statuses(nodes) == [0] * 4
    assert resumed_from(nodes[0]) == [60]
    assert last_summary()["iterates_sha256"] == digest(sim(SCENARIO))

    # It is as if device 0 had been off when the others were told to delete their checkpoints.
    shutil.copytree("finished-device", "mesh/device-0", dirs_exist_ok=True)
    paused, *others = start_nodes(*NODES)
    assert paused.wait(200) == -signal.SIGKILL
    assert statuses([*start_nodes("device-1"), *others]) == [0] * 4
    summary = last_summary()
    assert (summary["restarts"], summary["rejected"]) == (1, {})
    assert summary["iterates_sha256"] == digest(sim(SCENARIO))
    assert state_files() == []


def test_verdict_without_success_is_the_observers_status_and_finishes_the_other_nodes(start_nodes):
    bounds = [{"kind": "linear", "A": [[sign]], "b": [-1]} for sign in (1, -1)]
    devices = [{"cost": pull(0), "constraints": [bound]} for bound in bounds]
    saved(Path(), custom(*devices, dimension=1, record={"reference": False}))
    write_bundles("mesh")
    assert statuses(start_nodes(*NODES)) == [0, 0, 1, 0]
    assert last_summary()["status"] == "infeasible"


def test_air_of_a_large_mesh_raises_its_limit_on_open_files_or_names_it(start_nodes):
    invoke("bundle", saved(Path(), small(40)), "--out", "mesh")
    first = free_ports(6)
    lines = [f"device-{id} 127.0.0.1:{first}" for id in range(40)]
    lines += [f"observer 127.0.0.1:{first}", f"air 127.0.0.1:{first + 3}"]
    Path("addresses.txt").write_text("\n".join(lines))
    (air,) = start_nodes("air", limits="ulimit -n 40")
    assert air.wait(200) == 1
    assert "raise `ulimit -Hn`" in air.log.read_text()
    assert "port" not in air.log.read_text()
    (air,) = start_nodes("air", limits="ulimit -Sn 40")
    until(lambda: air.poll() is not None or psutil.Process(air.pid).num_fds() > 120, "its sockets")
    assert air.poll() is None


def test_port_that_is_taken_is_named():
    write_bundles("mesh")
    port = int(Path("addresses.txt").read_text("utf-16").rpartition(":")[2]) + 1
    with socket.create_server(("127.0.0.1", port)):
        done = command("device", "mesh/device-0", "--addresses", "addresses.txt")
    assert done.returncode == 2
    assert f"addresses.txt: cannot listen on 127.0.0.1:{port} (Address already in" in done.stderr


def test_a_folder_holds_only_its_own_data_and_secret():
    write_bundles("mesh")
    folders = [Path("mesh", name) for name in ("device-0", "device-1")]
    own, other = (b"".join(path.read_bytes() for path in folder.iterdir()) for folder in folders)
    secrets = (
        decode((folders[0] / "keys.smv").read_bytes()).secret.encode(),
        decode((folders[0] / "bundle.smv").read_bytes()).problem.cost.Q.tobytes(),
    )
    assert all(secret in own and secret not in other for secret in secrets)
    assert folders[0].stat().st_mode & 0o077 == 0


def test_devices_of_different_scenarios_refuse_each_other(start):
    write_bundles("other", "--seed", "2")
    write_bundles("mesh")
    devices = [
        start("device", name, "--addresses", "addresses.txt")
        for name in ("mesh/device-0", "other/device-1")
    ]
    for device in devices:
        assert until(lambda log=device.log: "another scenario" in log.read_text(), "a refusal")


def test_missing_address_names_the_line_to_add():
    write_bundles("mesh")
    Path("addresses.txt").write_text("device-0 localhost\n")
    done = command("device", "mesh/device-0", "--addresses", "addresses.txt")
    assert done.returncode == 2
    assert "add a line `observer HOST:PORT`" in done.stderr


def test_observer_drives_a_loop_and_begins_it_again_after_a_restart(start_nodes):
    scenario = tanks(loop={"periods": 4, "iterations": 6}, supplies=[2, 3], noise=0.1)
    saved(Path(), scenario)
    write_bundles("mesh", "--set", "faults=[{at_iteration: 9, crash: 1, for: 1ms}]")
    holders = {path.parts[1] for path in Path("mesh").glob("*/**/*") if has_plant(path)}
    assert holders == {"observer"}
    paused, air, observer, device = start_nodes(*NODES)
    assert paused.wait(200) == -signal.SIGKILL
    observer.kill()
    observer.wait()
    assert statuses([*start_nodes("observer", "device-1"), air, device]) == [0] * 4
    summary = last_summary()
    assert (summary["status"], summary["loop"]["periods"]) == ("completed", 4)
    assert summary["iterates_sha256"] == sim(scenario).summary["iterates_sha256"]


def has_plant(path):
    return path.is_file() and b"Tanks" in path.read_bytes()


def test_plant_in_a_script_is_bundled_with_a_warning_about_the_file_that_it_opens():
    source = (ROOT / "tests" / "tanks.py").read_text()
    script = 'np.loadtxt("targets.txt")\nif __name__ == "__main__":\n    pass\n'
    Path("plant.py").write_text(source + script)
    Path("targets.txt").write_text("4 8")
    path = saved(Path(), tanks() | {"problem": {"kind": "plant", "class": "plant.py:Tanks"}})
    done = CliRunner().invoke(app, ["bundle", str(path), "--out", "mesh"], catch_exceptions=False)
    assert "warning: the plant opens targets.txt, but the observer gets only" in done.output
    assert Path("mesh/observer/scenario.yaml").exists()
