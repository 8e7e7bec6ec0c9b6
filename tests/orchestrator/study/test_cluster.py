"""Studies on a Dask cluster."""

import json
import re
import sys
from pathlib import Path

import pandas as pd
import pytest

import saddlemesh
from tests.meshes import small, until

STUDY = """\
version: 1
scenario:
  topology: {kind: small_world, nodes: 5}
  problem: {kind: qp, dimension: 4}
  neighbor: {delay: 2ms}
seeds: 6
variants:
  ours: {flood.protocol: speculative}
  brief: {stop.iterations: 3}
vary:
  neighbor.loss: [0%, 30%]
"""


def runs_table(folder):
    return pd.read_csv(f"{folder}/runs.csv").drop(columns="wall_seconds")


def stored_runs(folder):
    """The modification time of each run's file."""
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("runs/*.json")}


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "study.yaml").write_text(STUDY)
    saddlemesh.study(folder / "study.yaml", out=folder / "out", jobs=2)
    return folder / "out"


@pytest.fixture(autouse=True)
def _study_file(tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)


@pytest.mark.slow
def test_dask_workers_give_the_same_runs_and_keep_no_data_after_a_kill(
    uninterrupted, start, tmp_path, monkeypatch
):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    scheduler = start("scheduler", "--port", 0, *local, program=dask)
    pattern = r"Scheduler at:\s+(tcp://\S+)"
    address = until(lambda: re.search(pattern, scheduler.log.read_text()), "the scheduler")[1]
    options = ["--nthreads", 2, "--no-nanny", *local]
    workers = [start("worker", address, *options, program=dask) for _ in range(2)]
    until(lambda: all("Registered to" in w.log.read_text() for w in workers), "the workers")
    process = start("study", "study.yaml", "--out", "out", "--scheduler", address)
    until(lambda: len(stored_runs("out")) >= 4, "some runs")
    workers[0].kill()
    assert len(stored_runs("out")) < 24
    assert process.wait(200) == 0, process.log.read_text()
    pd.testing.assert_frame_equal(runs_table("out"), runs_table(uninterrupted))

    until(lambda: not list(tmp_path.glob("saddlemesh-*")), "the killed worker's files to go")
    Path("endless.yaml").write_text(json.dumps({"scenario": small(2, 10_000_000)}))
    process = start("study", "endless.yaml", "--scheduler", address)
    until(lambda: list(tmp_path.glob("saddlemesh-*/*/scenario.yaml")), "the endless run")
    process.kill()
    until(lambda: not list(tmp_path.glob("saddlemesh-*")), "the abandoned run's files to go")
    assert workers[1].poll() is None
