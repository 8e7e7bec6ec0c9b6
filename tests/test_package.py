"""The package as users install it, away from the checkout."""

import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import saddlemesh
from tests.meshes import LAYERS, ROOT, USER_FILES, command


def copy_source(folder):
    """Copy what a wheel is built from, and return the names of the files that it must hold."""
    ignored = shutil.ignore_patterns("__pycache__", ".*")
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, folder / layer, ignore=ignored)
    ignored = shutil.ignore_patterns("__pycache__", *LAYERS)
    shutil.copytree(ROOT / "saddlemesh", folder / "saddlemesh", ignore=ignored)
    files = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return files


@pytest.mark.slow
def test_wheel_needs_no_symlink_holds_every_file_but_no_data_and_adds_one_name(tmp_path):
    files = copy_source(Path("source"))
    for name in USER_FILES:
        Path("source", name).parent.mkdir(parents=True, exist_ok=True)
        Path("source", name).write_text("private")
    # This builds the wheel from the sdist.
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", "source"]
    subprocess.run(build, check=True, capture_output=True)
    with tarfile.open(next(Path("dist").glob("*.tar.gz"))) as sdist:
        assert not {name.partition("/")[2] for name in sdist.getnames()} & set(USER_FILES)
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        wheel.extractall("site")
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {"saddlemesh/" + name.removeprefix("saddlemesh/") for name in files}

    code = (
        "import saddlemesh, saddlemesh.agents as agents\n"
        "brief = {'stop.iterations': 5, 'topology': {'kind': 'line', 'nodes': 2}}\n"
        "result = saddlemesh.run('quickstart', overrides=brief, out='out')\n"
        "print(result.status, agents.__file__)"
    )
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert printed.startswith(f"iteration_limit {tmp_path / 'site'}")

    for name in USER_FILES:
        Path("site/saddlemesh", name).parent.mkdir(parents=True, exist_ok=True)
        Path("site/saddlemesh", name).write_text("private")
    assert command("compose", "quickstart", "--out", "stack", env=environment).returncode == 0
    in_stack = {path.relative_to("stack").as_posix() for path in Path("stack").glob("*/**/*")}
    in_stack = {name for name in in_stack if Path("stack", name).is_file()}
    code = {name for name in files if not name.startswith("scenarios/bundled/")}
    assert in_stack == code | {"scenario/quickstart.yaml"}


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
