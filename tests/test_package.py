"""The built wheel, away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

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


def test_public_names_all_load():
    assert [getattr(saddlemesh, name).__name__ for name in saddlemesh.__all__] == dir(saddlemesh)
