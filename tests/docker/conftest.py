"""Finds Docker Compose and a base image, and builds the one image that the tests share.

The base is built from Debian if it cannot be pulled. Both images stay, so the next run is quick.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import contextmanager

import pytest

from tests.docker.project import ComposeProject, docker
from tests.meshes import ROOT, small

OFFICIAL_IMAGE = "python:3.12-slim"
SHARED_IMAGE = "saddlemesh-test"
INSTALLED_COMPOSE = ROOT / ".venv/compose/bin/docker-compose"  # by .ci/run


def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=300).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


@contextmanager
def one_worker_at_a_time(tmp_path_factory):
    """Yields a folder that all of pytest-xdist's workers share."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    with (folder / "images.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield folder


@pytest.fixture(scope="session")
def compose_tool():
    """The command that runs Compose."""
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    for tool in ([INSTALLED_COMPOSE], ["docker", "compose"], ["docker-compose"]):
        if succeeds(*tool, "version"):
            usage = subprocess.run([*tool, "up", "--help"], capture_output=True, text=True).stdout
            if "--abort-on-container-failure" in usage:
                return tool
    return pytest.skip("no Compose with `up --abort-on-container-failure` is installed")


@pytest.fixture(scope="session")
def base_image(compose_tool, tmp_path_factory):
    """The name of an image with Python, for the Dockerfile to build on."""
    with one_worker_at_a_time(tmp_path_factory):
        return find_or_build_base(tmp_path_factory)


@pytest.fixture(scope="session")
def built_image(compose_tool, base_image, tmp_path_factory):
    """The name of the image that a stack written by `saddlemesh compose` builds."""
    with one_worker_at_a_time(tmp_path_factory) as shared:
        if not (shared / "built").exists():
            stack = ComposeProject(compose_tool, base_image, tmp_path_factory.mktemp("image") / "a")
            stack.write(small(2))
            stack.compose("build")
            docker("tag", stack.image(), SHARED_IMAGE)
            stack.remove()
            (shared / "built").touch()
    return SHARED_IMAGE


@pytest.fixture
def project(compose_tool, base_image, built_image, tmp_path):
    """A project whose folder is yet to be written. All that it starts is removed afterwards."""
    project = ComposeProject(compose_tool, base_image, tmp_path / "mesh", built_image)
    yield project
    project.remove()


def find_or_build_base(tmp_path_factory):
    if given := os.environ.get("SADDLEMESH_BASE"):
        return given
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    constraints = ROOT / "constraints.txt"
    digest = hashlib.sha256(repr(dependencies).encode() + constraints.read_bytes()).hexdigest()
    local = f"saddlemesh-base:{digest[:10]}"
    if succeeds("docker", "image", "inspect", local):
        return local
    if succeeds("docker", "pull", OFFICIAL_IMAGE):
        return OFFICIAL_IMAGE
    if not shutil.which("mmdebstrap"):
        pytest.skip(f"{OFFICIAL_IMAGE} cannot be pulled, and building a base needs mmdebstrap")
    folder = tmp_path_factory.mktemp("base")
    # A build may not reach pip's index either, so the base includes the wheels for its Python.
    wheels = ["--python-version", "3.11", "--only-binary", ":all:", "--dest", folder / "wheels"]
    wheels += ["--constraint", constraints]
    subprocess.run(
        [sys.executable, "-m", "pip", "download", "-q", *wheels, "setuptools>=69", *dependencies],
        check=True,
    )
    contents = ["--variant=essential", "--include=python3,python3-venv,libstdc++6"]
    hook = f"--customize-hook=copy-in {folder / 'wheels'} /"
    subprocess.run(
        ["mmdebstrap", "--quiet", *contents, hook, "bookworm", folder / "base.tar"], check=True
    )
    settings = "ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    subprocess.run(
        ["docker", "import", "--change", settings, folder / "base.tar", local], check=True
    )
    return local
