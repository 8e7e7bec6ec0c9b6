"""The package as users install it, away from the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import saddlemesh
from tests.meshes import LAYERS, ROOT


def test_wheel_needs_no_symlink_holds_every_file_and_adds_one_name(tmp_path):
    for layer in LAYERS:
        shutil.copytree(
            ROOT / layer, f"source/{layer}", ignore=shutil.ignore_patterns("__pycache__")
        )
    shutil.copytree(
        ROOT / "saddlemesh",
        "source/saddlemesh",
        ignore=shutil.ignore_patterns("__pycache__", *LAYERS),
    )
    files = {
        path.relative_to("source").as_posix()
        for path in Path("source").rglob("*")
        if path.is_file()
    }
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        "dist",
        "source",
    ]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        wheel.extractall("site")
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {"saddlemesh/" + name.removeprefix("saddlemesh/") for name in files}

    code = (
        "import saddlemesh, saddlemesh.agents as agents\n"
        "result = saddlemesh.run('quickstart', overrides={'stop.iterations': 5}, out='out')\n"
        "print(result.status, agents.__file__)"
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.startswith(f"iteration_limit {tmp_path / 'site'}")


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_last_commit_installs_and_runs_quickstart_and_a_cvxpy_model(source, tmp_path):
    def output_of(*command):
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        output_of("git", "clone", ROOT, "clone")
        output_of(sys.executable, "-m", "build", "--outdir", "dist", "clone")  # by way of an sdist
        shutil.rmtree("clone")
        (requirement,) = Path("dist").glob("*.whl")
    output_of(sys.executable, "-m", "venv", "environment")
    programs = tmp_path / "environment" / "bin"
    output_of(programs / "pip", "install", requirement)

    quickstart = output_of(programs / "saddlemesh", "run", "quickstart", "--out", "out")
    assert quickstart.startswith("converged")
    assert Path("out", "report.html").exists()
    model = shutil.copy(ROOT / "examples" / "dispatch.py", tmp_path)
    assert output_of(programs / "python", model).startswith("converged")


def test_every_dependency_has_a_tested_version_within_open_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = [line.split("==") for line in lines if not line.startswith("#")]
    tested = {canonicalize_name(name): version for name, version in pins}
    for requirement in map(Requirement, project["dependencies"]):
        assert [bound.operator for bound in requirement.specifier] == [">="]
        assert tested[canonicalize_name(requirement.name)] in requirement.specifier


def test_public_names_all_load():
    assert [getattr(saddlemesh, name).__name__ for name in saddlemesh.__all__] == dir(saddlemesh)
