"""A written stack's names, its privacy, and the editing of its models."""

import json
import re
import subprocess
from pathlib import Path

import networkx as nx
import pytest

from tests.docker.project import USER, docker
from tests.meshes import invoke, small

pytestmark = pytest.mark.docker
MODEL = """\
import cvxpy as cp
import numpy as np

import saddlemesh
from weights import WEIGHT


def build(shift):  # the model's source
    x = cp.Variable(name="x")
    rows = np.loadtxt("targets.txt", str)
    noise = 1e-3 * np.random.rand()  # so that no two builds give the same models
    costs = {name: (x - WEIGHT * float(own) - shift) ** 2 + noise * x for name, own in rows}
    return saddlemesh.from_cvxpy({name: cp.Problem(cp.Minimize(costs[name])) for name in costs})
"""
SCENARIO = """\
topology: {kind: edges, edges: [[hub, a]]}
problem: {kind: cvxpy, build: model.py:build, args: {shift: 0}}
algorithm: admm
"""
READ_VOLUME = """
import json, pathlib
from saddlemesh.agents.device.bundle import decode
files = {path.name: path for path in pathlib.Path("/node").iterdir()}
print(json.dumps({
    "id": decode(files["bundle.smv"].read_bytes()).place.id,
    "open to others": sorted(name for name, path in files.items() if path.stat().st_mode & 0o77),
    "names": sorted(files),
    "text": "".join(path.read_text("latin-1") for path in files.values()),
}))
"""


def read_volume(project, service):
    options = ["--rm", "--network=none", f"--volume={project.name}_{service}:/node:ro"]
    python = ["--entrypoint=python", project.image(), "-c", READ_VOLUME]
    return json.loads(docker("run", *options, *python))


def run_to_the_end(project):
    project.up("--exit-code-from", "observer")
    assert project.finish() == 0, project.log()
    return project.summaries()[-1]


@pytest.mark.extended
def test_private_model_is_edited_and_each_device_stays_under_its_service(project):
    Path("mesh.yaml").write_text(SCENARIO)
    Path("model.py").write_text(MODEL)
    Path("weights.py").write_text("WEIGHT = 1")
    Path("targets.txt").write_text("hub 1\na 3\n")
    project.write("mesh.yaml")
    assert run_to_the_end(project)["solution"] == pytest.approx([2], abs=1e-2)
    assert read_volume(project, "hub")["id"] == 0

    project.edit("3", "5", "scenario/targets.txt")
    project.edit("1", "10", "scenario/weights.py")
    project.edit("(x - WEIGHT", "(-x - WEIGHT", "scenario/model.py")
    project.edit("shift: 0", "shift: 100")
    project.edit("[hub, a]", "[a, hub]")
    summary = run_to_the_end(project)
    assert summary["solution"] == pytest.approx([-130], abs=1e-2)
    stored = max(project.folder.glob("results/*"))
    assert summary["iterates_sha256"] == project.sim_digest(f"results/{stored.name}")
    volume = read_volume(project, "hub")
    assert volume["id"] == 1
    assert not re.search("the model's source|WEIGHT|targets", volume["text"])
    private = [project.folder / "scenario", *project.folder.glob("results/**/*")]
    assert {(path.stat().st_uid, path.stat().st_mode & 0o77) for path in private} == {(USER, 0)}

    project.edit("hub", "centre")
    project.edit("hub", "centre", "scenario/targets.txt")
    project.up()
    assert project.finish() != 0
    assert "has no service for centre, but was written for hub" in project.log()
    project.down()
    project.write(project.folder / "scenario/mesh.yaml")
    assert run_to_the_end(project)["solution"] == pytest.approx([-130], abs=1e-2)
    assert len(project.summaries()) == 3


@pytest.mark.extended
def test_devices_run_and_are_stopped_under_their_own_names(project):
    names = ["hub", "Hub", "no", "1e3", "x-ray", "10.0.0.1", "Pump_1", "air", "北京", "n" * 70, 7]
    stop = {"tolerance": 0, "iterations": 1_000_000, "timeout": "10min"}
    recovery = {"checkpoint_every": 1}
    project.write(small(topology=nx.star_graph(names), stop=stop, recovery=recovery))
    services = set(project.compose("config", "--services").split())
    assert services > {"hub", "no", "1e3", "x-ray", "10.0.0.1", "Pump_1", "device-7"}
    project.up()
    project.wait_until_iterating()
    (service,) = re.findall(r"device 北京 is the service (\S+)", project.log())
    project.compose("stop", "hub", service)
    project.wait_for_log("waiting to hear from device (hub and device 北京|北京 and device hub)")
    volume = read_volume(project, "hub")
    assert {"keys.smv", "checkpoint.smv"} <= set(volume["names"])
    assert volume["open to others"] == ["run"]


@pytest.mark.parametrize("name", ["lora_-_test", "site_", "数据", "-", "n" * 200])
def test_folder_of_any_name_has_a_valid_project_and_image(name, compose_tool, base_image):
    invoke("compose", "quickstart", f"--out={name}")
    config = subprocess.check_output([*compose_tool, "config", "--format=json"], cwd=name)
    image = json.loads(config)["services"]["setup"]["image"]
    docker("tag", base_image, image)
    docker("rmi", image)
