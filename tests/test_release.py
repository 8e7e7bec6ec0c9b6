"""What the releases stored still opens, and their runs repeat."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import saddlemesh
from tests.meshes import (
    CASES,
    COMMAND,
    ROOT,
    WITHOUT_REPORT,
    command,
    digest,
    free_ports,
    invoke,
    sim,
)

NODES = ["device-0", "device-1", "air", "observer"]
FIRST = "45adc5e"
SECOND = "df185ab"
both_releases = pytest.mark.parametrize("release", [FIRST, SECOND])
KERNELS_WITH_AVX2 = {"Haswell", "Zen", "SkylakeX", "Cooperlake", "SapphireRapids"}
HAS_AVX2 = any(library.get("architecture") in KERNELS_WITH_AVX2 for library in threadpool_info())


@pytest.fixture
def release():
    return FIRST


@pytest.fixture(autouse=True)
def _released_files(release, tmp_path):
    shutil.copytree(CASES / f"release-{release}", tmp_path, dirs_exist_ok=True)


@pytest.fixture(autouse=True)
def _released_kernels(monkeypatch):
    """New processes use the BLAS kernels that the stored runs used. Others round differently."""
    if HAS_AVX2:
        monkeypatch.setenv("OPENBLAS_CORETYPE", "Haswell")


def repeated(folder, *options):
    """Runs a result folder again in a new process, as BLAS chooses its kernels when it loads."""
    out = Path(f"{folder}-again")
    finished = command(
        "run", folder, "--mode", "sim", "--out", out, *options, program=WITHOUT_REPORT
    )
    assert (out / "summary.json").is_file(), finished.stderr
    return saddlemesh.Result.load(out)


def assert_repeats(result, folder="result"):
    """Scalar steps repeat their iterates, and any other run its answer.

    Another build of NumPy may round differently, so x is compared, not its digest.
    """
    stored = json.loads(Path(folder, "summary.json").read_text())
    x = np.load(Path(folder, "solution.npz"))["x"]
    assert result.summary["metric"] == stored.get("metric", "none")
    if result.summary["metric"] != "none" or stored["algorithm"] == "admm":
        assert result.status in ("converged", stored["status"])
        np.testing.assert_allclose(result.x, x, rtol=1e-5, atol=1e-5)
        return
    assert result.summary["iterations"] == stored["iterations"]
    assert result.status == stored["status"]
    if not HAS_AVX2:
        pytest.skip("the stored x repeats only with OpenBLAS's kernels for AVX2")
    np.testing.assert_allclose(result.x, x, rtol=1e-13)


@pytest.mark.slow
@both_releases
def test_result_folder_repeats_and_so_does_its_repetition():
    first = repeated("result")
    assert digest(repeated("result-again")) == digest(first)
    invoke("report", "result")
    stored = saddlemesh.Result.load("result")
    assert first.solution == pytest.approx(stored.solution)
    assert stored.values.keys() == first.values.keys()
    assert_repeats(first)


@pytest.mark.slow
@pytest.mark.parametrize("release", [SECOND])
@pytest.mark.parametrize(
    "name",
    [
        "admm-paper-steps",
        "cumsum",
        "dapd-auto-steps",
        "evicted-constant",
        "far-origin",
        "idle-clock",
        "late-join",
        "own-algorithm",
    ],
)
def test_run_repeats_where_its_scenario_is_now_refused_or_runs_differently(name):
    shutil.unpack_archive("changed.zip")
    result = repeated(name, "--trust") if name == "own-algorithm" else repeated(name)
    assert_repeats(result, name)
    assert "read as release 0.1.0 read it" in " ".join(result.summary["notes"])


@pytest.mark.parametrize("release", [SECOND])
def test_saved_scenario_opens_and_gets_todays_rules():
    assert sim("saved.yaml", {"stop.iterations": 3}).summary["notes"] == []
    shutil.unpack_archive("changed.zip")
    assert sim("late-join", {"repeats": None}).summary["members"] == [0, 1, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("release", [SECOND])
@pytest.mark.usefixtures("unrendered_figures", "jobs_in_this_process")
def test_every_stored_file_names_its_release():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    sim("mesh.yaml", out="new/result")
    saddlemesh.Scenario.load("mesh.yaml").save("new/saved.yaml")
    saddlemesh.study({"scenario": "mesh.yaml"}, out="new/study", jobs=1)
    invoke("bundle", "mesh.yaml", "--out", "new/bundle")
    stamps = {".json": f'"saddlemesh": "{version}"', ".yaml": f"saddlemesh: {version}\n"}
    stamps[".smv"] = f'"saddlemesh":"{version}"'
    stored = [path for path in Path("new").rglob("*") if path.suffix in stamps]
    assert {path.suffix for path in stored} == stamps.keys()
    assert [path for path in stored if stamps[path.suffix].encode() not in path.read_bytes()] == []
    assert np.load("new/result/solution.npz")["saddlemesh"] == version


def test_result_folder_takes_a_metric_when_asked():
    result = sim("result", {"algorithm.metric": "auto"})
    assert (result.status, result.summary["metric"]) == ("converged", "matrix")


def test_users_own_file_gets_the_new_default():
    shutil.copy("result/scenario.yaml", "copied.yaml")
    assert sim("mesh.yaml").summary["metric"] == "matrix"
    assert sim("copied.yaml").summary["metric"] == "matrix"


@pytest.mark.slow
@both_releases
@pytest.mark.parametrize("resumed", [False, True])
def test_bundle_runs_from_its_start_and_from_its_checkpoints(start, resumed):
    invoke("bundle", "mesh.yaml", "--out", "fresh")
    first = free_ports(12)
    lines = [f"{name} localhost:{first + 3 * i}" for i, name in enumerate(NODES)]
    Path("addresses.txt").write_text("\n".join(lines))
    for name in NODES:
        shutil.copy(f"fresh/{name}/keys.smv", f"bundle/{name}")
        if not resumed:
            Path(f"bundle/{name}/checkpoint.smv").unlink(missing_ok=True)

    program = COMMAND if resumed else WITHOUT_REPORT
    addresses = ["--addresses", "addresses.txt"]
    nodes = [start("device", f"bundle/{name}", *addresses, program=program) for name in NODES]
    assert [node.wait(200) for node in nodes] == [0] * 4
    assert ("resuming from iteration 50" in nodes[0].log.read_text()) == resumed
    (folder,) = Path("results").iterdir()
    assert_repeats(saddlemesh.Result.load(folder))


@pytest.mark.slow
@both_releases
def test_study_opens_and_reports_with_the_error_that_it_stored():
    stored = json.loads(Path("study/runs/0-1.json").read_text())
    metrics = stored["metrics"]
    first_within = next(k for k, own in enumerate(metrics["error"]) if own <= 1e-6)
    (row,) = saddlemesh.StudyResult.load("study")
    assert row["error"] == stored["summary"]["error"]
    assert row["to_tolerance.iteration"] == metrics["iteration"][first_within]
    invoke("report", "study")
    page = Path("study/report.html").read_text("utf-8")
    assert "1 of 1 run reached" in page
    assert "violation, which is in the problem" in page
    for name in ("table.csv", "table.tex", "figures/consensus_error.pdf"):
        assert Path("study", name).stat().st_size


@pytest.mark.slow
@both_releases
@pytest.mark.usefixtures("unrendered_figures", "jobs_in_this_process")
def test_study_pools_none_of_its_released_runs_and_keeps_them_whole():
    def contents(folder):
        files = [path for path in Path(folder).rglob("*") if path.is_file()]
        return {path.relative_to(folder): path.read_bytes() for path in files}

    before = contents("study")
    (old,) = saddlemesh.StudyResult.load("study")
    with pytest.warns(UserWarning, match="release 0.1.0 are not pooled"):
        rows = saddlemesh.study("study.yaml", out="study", jobs=1)
    assert len(rows) > 1
    assert all("infeasibility" in row for row in rows)
    assert contents("study/release-0.1.0") == before
    assert saddlemesh.StudyResult.load("study/release-0.1.0") == [old]
