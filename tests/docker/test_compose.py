"""The project's own Dockerfile and Compose files, on a real engine."""

import json
import os
import re
import shutil
import subprocess
import time
import urllib.request
import uuid

import pytest

import saddlemesh
from tests.cvxpy_cases import build
from tests.meshes import ROOT, command, custom, saved, until

pytestmark = pytest.mark.docker
USER = 1234 if os.getuid() == 0 else os.getuid()


def docker(*arguments, check=True):
    return subprocess.run(
        ["docker", *arguments], capture_output=True, text=True, check=check
    ).stdout


class ComposeProject:
    """A folder with Compose files, run under a project name of its own."""

    def __init__(self, tool, base, folder):
        self.folder = folder
        self.name = f"meshtest{uuid.uuid4().hex[:8]}"
        self.tool = [*tool, "--project-name", self.name, "--file", "docker-compose.yml"]
        self.environment = {
            **os.environ,
            "SADDLEMESH_BASE": base,
            "SADDLEMESH_PORT": "0",
            "COMPOSE_HTTP_TIMEOUT": "300",
        }
        self.log = folder.parent / "compose.log"
        self.process = None

    def compose(self, *arguments):
        with self.log.open("w") as log:
            return subprocess.Popen(
                [*self.tool, *arguments],
                cwd=self.folder,
                env=self.environment,
                stdout=log,
                stderr=log,
            )

    def up(self, *options):
        self.process = self.compose(*options, "up", "--no-color")

    def wait_past_iteration(self, iteration):
        def reached():
            text = self.log.read_text()
            assert self.process.poll() is None, text
            logged = re.findall(r"iteration ([\d,]+),", text)
            return any(int(number.replace(",", "")) > iteration for number in logged)

        until(reached, f"iteration {iteration}", 900)

    def containers(self, service=None):
        """What `docker inspect` says of the project's containers, or of one service's."""
        labels = [f"project={self.name}"]
        if service:
            labels.append(f"service={service}")
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return json.loads(docker("inspect", *docker("ps", "--all", "--quiet", *filters).split()))

    def container_id(self, service):
        return self.containers(service)[0]["Id"]

    def kill_inside(self, service):
        """Send SIGKILL to the node's process, which is the child of the container's init."""
        script = "read child rest < /proc/1/task/1/children; kill -9 $child"
        docker(
            "exec",
            "--user",
            f"{USER}" if service == "observer" else "10001",
            self.container_id(service),
            "sh",
            "-c",
            script,
            check=False,
        )

    def finish(self):
        """Wait for every container to exit with 0, and return all summaries, oldest first."""
        assert self.process.wait(900) == 0, self.log.read_text()
        until(lambda: not any(c["State"]["Running"] for c in self.containers()), "the containers")
        assert {c["State"]["ExitCode"] for c in self.containers()} == {0}, self.log.read_text()
        return [
            json.loads(p.read_text()) for p in sorted(self.folder.glob("results/*/summary.json"))
        ]

    def sim_digest(self, scenario):
        """The digest of the same scenario in sim mode, with the image's own libraries."""
        run = f"saddlemesh.run({scenario!r}, mode='sim')"
        code = f"import saddlemesh; print({run}.summary['iterates_sha256'])"
        mount = ["--volume", f"{self.folder}/scenario:/scenario:ro"] if "/" in scenario else []
        image = self.containers("air")[0]["Image"]
        return docker(
            "run", "--rm", "--network=none", *mount, "--entrypoint=python", image, "-c", code
        ).strip()


@pytest.fixture(scope="module")
def images():
    """Names of images to remove after the last test, so that the tests share their layers."""
    names = set()
    yield names
    docker("rmi", *names, check=False)


@pytest.fixture
def project(compose_tool, base_image, images, tmp_path):
    project = ComposeProject(compose_tool, base_image, tmp_path / "mesh")
    yield project
    if project.process:
        project.process.kill()
        images |= set(docker("images", "--format={{.Repository}}", f"{project.name}*").split())
        project.compose(
            "--file",
            "docker-compose.watch.yml",
            "down",
            "--volumes",
            "--timeout",
            "1",
        ).wait()


def not_in_a_clone(folder, names):
    """The `ignore` of a copy of the checkout. Only the `results` at the top holds runs."""
    ignored = shutil.ignore_patterns(".git", ".venv*", ".*_cache", "__pycache__")(folder, names)
    return ignored | {"results"} if ROOT.samefile(folder) else ignored


def test_root_file_runs_twice_and_survives_a_kill_and_a_disconnection(project):
    shutil.copytree(ROOT, project.folder, symlinks=True, ignore=not_in_a_clone)
    os.chown(project.folder / "docker-compose.yml", USER, -1)
    project.up()
    project.wait_past_iteration(0)
    device = project.containers("device-3")[0]
    user_and_compilers = docker("exec", device["Id"], "sh", "-c", "id -u; which cc gcc; true")
    assert user_and_compilers.split() == ["10001"]
    assert [mount["Name"] for mount in device["Mounts"]] == [f"{project.name}_device-3"]
    networks = {name.rpartition("_")[2] for name in device["NetworkSettings"]["Networks"]}
    assert networks == {"neighbor", "flood", "control"}
    assert not any(c["HostConfig"]["PortBindings"] for c in project.containers())
    (first,) = project.finish()
    assert "converged after" in project.log.read_text()
    assert (first["status"], first["devices"], first["restarts"]) == ("converged", 12, 0)
    assert first["iterates_sha256"] == project.sim_digest("quickstart")
    assert {path.stat().st_uid for path in project.folder.glob("results/**/*")} == {USER}

    project.up()
    project.wait_past_iteration(0)
    network = f"{project.name}_neighbor"
    disconnected = project.container_id("device-7")
    docker("network", "disconnect", network, disconnected)
    project.kill_inside("device-3")
    time.sleep(5)
    docker("network", "connect", "--alias", "device-7.neighbor", network, disconnected)
    kept, second = project.finish()
    assert kept == first
    assert second["restarts"] == 1
    assert second["iterates_sha256"] == first["iterates_sha256"]


def test_own_classes_run_from_a_written_folder_and_outlive_the_observer(project, tmp_path):
    def own(name, **args):
        return {"class": f"{ROOT}/tests/own_parts.py:{name}", "args": args}

    scenario = custom(
        {"cost": own("Quartic", target=[3, 3])},
        {"constraints": [own("InsideCircle")]},
        {"prox": own("SecondIsZero")},
        neighbor={"delay": "20ms", "loss": "5%"},
        flood={"protocol": "lorawan", "loss": "5%"},
        faults=[{"at_iteration": 30, "crash": 1, "for": "1s"}],
        stop={"tolerance": 0, "iterations": 400},
    )
    assert command("compose", saved(tmp_path, scenario), "--out", project.folder).returncode == 0
    os.chown(project.folder / "docker-compose.yml", USER, -1)
    project.up("--file", "docker-compose.watch.yml")
    project.wait_past_iteration(0)
    (binding,) = project.containers("observer")[0]["NetworkSettings"]["Ports"]["8000/tcp"]
    assert binding["HostIp"] == "127.0.0.1"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{binding['HostPort']}/state?since=0") as answer:
        assert json.load(answer)["rows"]
    project.kill_inside("observer")
    (summary,) = project.finish()
    assert project.containers("observer")[0]["RestartCount"] == 1
    assert summary["restarts"] == 1
    assert summary["iterates_sha256"] == project.sim_digest("/scenario/mesh.yaml")


def test_cvxpy_models_run_by_admm_through_a_crash(project, tmp_path):
    models, coupling = build("budget")
    scenario = {
        "topology": {"kind": "line", "nodes": 3},
        "problem": saddlemesh.from_cvxpy([models[0], build("ratio")[0][0], models[1]], coupling),
        "algorithm": "admm",
        "faults": [{"at_iteration": 30, "crash": 1, "for": "1s"}],
    }
    assert command("compose", saved(tmp_path, scenario), "--out", project.folder).returncode == 0
    project.up()
    (summary,) = project.finish()
    assert (summary["status"], summary["restarts"]) == ("converged", 1)
    assert summary["suboptimality"] < 1e-5
    assert summary["iterates_sha256"] == project.sim_digest("/scenario/mesh.yaml")
