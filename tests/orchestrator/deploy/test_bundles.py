"""`saddlemesh bundle` and `device`: separate processes that know only their folders."""

import json
from pathlib import Path

from saddlemesh.agents.device.bundle import decode
from tests.meshes import command, digest, free_ports, saved, sim, small, until

SCENARIO = small(2, neighbor={"loss": "10%"}, flood={"loss": "10%"})
NODES = ["device-1", "air", "observer", "device-0"]


def write_bundles(folder, *settings):
    """Bundle SCENARIO, and write addresses.txt as Windows tools may: in UTF-16, with CRLF."""
    path = Path("mesh.yaml") if Path("mesh.yaml").exists() else saved(Path(), SCENARIO)
    assert command("bundle", path, "--out", folder, *settings).returncode == 0
    first = free_ports(12)
    lines = [f"{name} localhost:{first + 3 * i}" for i, name in enumerate(NODES)]
    Path("addresses.txt").write_text("\r\n".join(lines), "utf-16")


def test_nodes_start_in_any_order_and_match_sim(start):
    write_bundles("mesh")
    early = start("device", "mesh/device-1", "--addresses", "addresses.txt")
    until(lambda: "waiting for the observer" in early.log.read_text(), "the device's log line")
    rest = [start("device", f"mesh/{name}", "--addresses", "addresses.txt") for name in NODES[1:]]
    assert [process.wait(200) for process in (early, *rest)] == [0] * 4
    (path,) = Path("results").glob("*/summary.json")
    summary = json.loads(path.read_text())
    assert summary["mode"] == "hosts"
    assert summary["channels"]["neighbor"]["lost"] > 0
    assert summary["iterates_sha256"] == digest(sim(SCENARIO))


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
