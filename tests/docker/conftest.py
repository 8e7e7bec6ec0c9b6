"""Finds Docker Compose and a base image, which is built from Debian if it cannot be pulled."""

import hashlib
import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.meshes import ROOT

OFFICIAL_IMAGE = "python:3.12-slim"


def succeeds(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=300).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


@pytest.fixture(scope="session")
def compose_tool():
    """The command that runs Compose, in version 2 or 1."""
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    for tool in (["docker", "compose"], ["docker-compose"]):
        if succeeds(*tool, "version"):
            return tool
    return pytest.skip("Compose is not installed")


@pytest.fixture(scope="session")
def base_image(compose_tool, tmp_path_factory):
    """The name of an image with Python, for the Dockerfile to build on."""
    if given := os.environ.get("SADDLEMESH_BASE"):
        return given
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    local = f"saddlemesh-base:{hashlib.sha256(repr(dependencies).encode()).hexdigest()[:10]}"
    if succeeds("docker", "image", "inspect", local):
        return local
    if succeeds("docker", "pull", OFFICIAL_IMAGE):
        return OFFICIAL_IMAGE
    if not shutil.which("mmdebstrap"):
        pytest.skip(f"{OFFICIAL_IMAGE} cannot be pulled, and building a base needs mmdebstrap")
    folder = tmp_path_factory.mktemp("base")
    # A build may not reach pip's index either, so the base includes the wheels for its Python.
    wheels = ["--python-version", "3.11", "--only-binary", ":all:", "--dest", folder / "wheels"]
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
