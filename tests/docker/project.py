"""Runs a folder of Compose files on a real engine, as a user would."""

import json
import os
import re
import signal
import subprocess
import uuid

from tests.meshes import command, restore_signals, saved, until

USER = 1234 if os.getuid() == 0 else os.getuid()  # owns a written stack
_LIMIT_S = 900  # only keeps a broken test from hanging


def docker(*arguments, check=True):
    return subprocess.run(
        ["docker", *map(str, arguments)], capture_output=True, text=True, check=check
    ).stdout


class ComposeProject:
    """A folder with Compose files, under a project name of its own.

    `write` a scenario, start it with `up`, act on it with `compose` or `docker`, and `finish`.
    """

    def __init__(self, tool, base_image, folder, built_image=None):
        self.folder = folder
        self.name = f"meshtest{uuid.uuid4().hex[:8]}"
        self.files = ["docker-compose.yml"]
        self._tool = tool
        self._built_image = built_image
        self.environment = {**os.environ, "SADDLEMESH_BASE": base_image, "SADDLEMESH_PORT": "0"}
        self._log_file = folder.with_suffix(".log")
        self._process = None  # of the last `up`

    def write(self, scenario):
        """Write the stack of a scenario's keys or file, and give it the image if one is built."""
        if isinstance(scenario, dict):
            (self.folder.parent / "mesh.yaml").unlink(missing_ok=True)
            scenario = saved(self.folder.parent, scenario)
        done = command("compose", scenario, "--out", self.folder)
        assert done.returncode == 0, done.stderr
        for path in (self.folder, *self.folder.rglob("*")):
            os.chown(path, USER, -1)
        if self._built_image:
            docker("tag", self._built_image, self.image())

    def edit(self, old, new, file="scenario/mesh.yaml"):
        """Replace text in a file of the stack."""
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new))

    def compose(self, *arguments):
        """Run a Compose command that must succeed, and return its standard output."""
        done = self._run(*arguments)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def up(self, *options):
        """Start `up` in the background. `log` gives its output."""
        with self._log_file.open("w") as log:
            self._process = subprocess.Popen(
                **self._invocation("up", "--no-color", *options),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=restore_signals,
            )

    def down(self):
        """Run `down --volumes`, which must leave no container, volume or network.

        When many containers exit at once, the engine may miscount a network's endpoints. It then
        refuses to remove that network until it is restarted, though nothing is attached.
        """
        done = self._run("down", "--volumes", "--timeout", "0")
        assert not self._container_ids("--all"), done.stderr
        if "has active endpoints" in done.stderr:
            # Compose may have given up on the other networks and on the volumes.
            for volume in self._resources("volume"):
                docker("volume", "rm", volume)
            for network in self._resources("network"):
                assert not json.loads(docker("network", "inspect", network))[0]["Containers"]
                docker("network", "rm", network, check=False)
        else:
            assert done.returncode == 0, done.stderr
            assert self._resources("volume") + self._resources("network") == []

    def press_ctrl_c(self):
        os.killpg(self._process.pid, signal.SIGINT)

    def log(self):
        """What the last `up` has printed."""
        return self._log_file.read_text()

    def wait_for_log(self, pattern):
        def found():
            ended = self._process.poll() is not None
            match = re.search(pattern, self.log())
            assert match or not ended, self.log()
            return match

        until(found, pattern, _LIMIT_S)

    def wait_until_iterating(self):
        self.wait_for_log(r"iteration [1-9][\d,]*,")

    def finish(self):
        """Wait for `up`, check that it left nothing running, and return its exit status."""
        status = self._process.wait(_LIMIT_S)
        self.wait_until_stopped()
        return status

    def wait_until_stopped(self, seconds=120):
        until(lambda: not self.running(), "every container to exit", seconds, poll_s=1)

    def summaries(self):
        """The summary of each run, oldest first."""
        paths = sorted(self.folder.glob("results/*/summary.json"), key=os.path.getmtime)
        assert all(path.with_name("report.html").is_file() for path in paths)
        return [json.loads(path.read_text()) for path in paths]

    def container(self, service):
        """What `docker inspect` says of a service's container."""
        (found,) = json.loads(docker("inspect", *self._container_ids("--all", service=service)))
        return found

    def running(self):
        """The ids of the running containers."""
        return self._container_ids()

    def kill_inside(self, service):
        """Send SIGKILL to the node's process, the child of the container's first process."""
        script = "read child rest < /proc/1/task/1/children; kill -9 $child"
        docker("exec", self.container(service)["Id"], "sh", "-c", script)

    def image(self):
        """The name of the stack's one image."""
        (name,) = set(self.compose("config", "--images").split())
        return name

    def sim_digest(self, scenario="scenario/mesh.yaml"):
        """The digest of the same scenario in sim mode, with the image's own libraries."""
        overrides = {"record.reference": False}
        run = f"saddlemesh.run('/stack/{scenario}', mode='sim', overrides={overrides})"
        code = f"import saddlemesh; print({run}.summary['iterates_sha256'])"
        options = ["--rm", "--network=none", "--user=0", f"--volume={self.folder}:/stack:ro,z"]
        return docker("run", *options, "--entrypoint=python", self.image(), "-c", code).strip()

    def remove(self):
        """Remove the containers, volumes and networks, and the names of the images."""
        if self._process:
            if self._process.poll() is None:
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self.down()
        names = docker("images", "--format={{.Repository}}:{{.Tag}}").split()
        docker("rmi", *[name for name in names if self.name in name], check=False)

    def _run(self, *arguments):
        return subprocess.run(
            **self._invocation(*arguments), capture_output=True, text=True, timeout=_LIMIT_S
        )

    def _invocation(self, *arguments):
        files = [f"--file={name}" for name in self.files]
        return {
            "args": [*self._tool, "--project-name", self.name, *files, *arguments],
            "cwd": self.folder,
            "env": self.environment,
        }

    def _resources(self, kind):
        label = f"--filter=label=com.docker.compose.project={self.name}"
        return docker(kind, "ls", "--format={{.Name}}", label).split()

    def _container_ids(self, *options, service=None):
        labels = [f"project={self.name}"]
        if service:
            labels.append(f"service={service}")
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return docker("ps", "--quiet", *options, *filters).split()
