"""The commands, as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import saddlemesh
from saddlemesh.agents.storage.codec import RELEASE
from saddlemesh.orchestrator.cli.commands import app
from tests.meshes import command, digest, saved, sim, small

pytestmark = pytest.mark.slow


def test_run_writes_a_folder_that_repeats_it(tmp_path):
    path = saved(tmp_path, small(record={}))
    done = command("run", path, "--seed", 5, "--set", "neighbor.loss=10%", "--out", "out")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("iteration_limit after 60 iterations")
    assert "CVXPY" in done.stdout
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["format"], summary["mode"], summary["seed"]) == (2, "zmq", 5)
    x = np.load("out/solution.npz")["x"]
    np.testing.assert_allclose(x.mean(axis=0), summary["solution"])
    mean = x.mean(axis=0)
    deviations = np.abs(x - mean)
    # An entry's size is at least its magnitude, up to 5%, and not above the largest one's.
    assert summary["consensus_error"] <= 1.06 * (deviations / np.abs(mean)).max()
    assert summary["consensus_error"] >= 0.94 * deviations.max() / np.abs(mean).max()
    assert pd.read_csv("out/metrics.csv").objective.iloc[-1] == pytest.approx(summary["objective"])
    channel = summary["channels"]["neighbor"]
    assert channel["lost"] / channel["sent"] == pytest.approx(0.1, abs=0.04)
    assert channel["delivered"] + channel["lost"] == pytest.approx(channel["sent"], abs=16)
    assert digest(sim("out/scenario.yaml")) == summary["iterates_sha256"]
    assert saddlemesh.Result.load("out").summary == summary

    page = Path("out/report.html").read_bytes()
    again = command("run", path, "--out", "out")
    assert again.returncode == 2
    assert "out is not empty" in again.stderr
    Path("out/report.html").unlink()
    assert command("report", "out").returncode == 0
    assert Path("out/report.html").read_bytes() == page
    figures = {path.name for path in Path("out/figures").iterdir()}
    assert {"mesh.png", "mesh.pdf", "convergence-rounds.pdf", "time.png"} <= figures


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "quikstart"], "did you mean quickstart?"),
        (["run", "latency"], "use `saddlemesh study latency`"),
        (["run", "quickstart", "--set", "neighbor.loss=2"], "--set: neighbor.loss: 2 is not"),
        (["run", "quickstart", "--set", "topology={kind: ring, nodes: 300}"], "limit of 256"),
        (["report", "."], "holds no results"),
        (["device", "nowhere", "--addresses", "none"], "saddlemesh bundle"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(arguments, message):
    done = command(*arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
    assert not Path("results").exists()


def test_missed_tolerance_gets_status_3():
    done = command(
        "run", "power-grid", "--mode", "sim", "--set", "stop.iterations=5", "--out", "out"
    )
    assert done.returncode == 3
    assert "did not reach stop.tolerance" in done.stderr
    assert '<h1 class="failed">' in Path("out/report.html").read_text("utf-8")


def test_version_is_the_release():
    assert CliRunner().invoke(app, ["--version"]).output == f"saddlemesh {RELEASE}\n"


def test_init_list_check_and_schema():
    assert "breast-cancer" in command("list").stdout
    assert command("init", "breast-cancer").returncode == 0
    assert "svm with 31 shared variables" in command("check", "breast-cancer.yaml").stdout
    Path("mine.yaml").write_text("# my work")
    refused = command("init", "mine")
    assert refused.returncode == 2
    assert "mine.yaml" in refused.stderr
    assert Path("mine.yaml").read_text() == "# my work"
    validator = jsonschema.Draft202012Validator(json.loads(command("schema").stdout))
    assert validator.is_valid({"problem": {"kind": "power_flow", "path": "case.m"}})
    assert validator.is_valid({"topology": {"kind": "ring"}, "problem": {"kind": "qp"}})
    assert not validator.is_valid({"problem": {"kind": "qp"}})
    assert not validator.is_valid({"topology": {"kind": "ring"}})


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("orchestrator.cli.commands", "numpy pydantic"),
        ("orchestrator.cli.device", "pydantic networkx cvxpy scipy matplotlib"),
    ],
)
def test_help_and_devices_load_no_heavy_library(module, heavy):
    code = f"import sys, saddlemesh.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not set(heavy.split()) & set(loaded)
