"""Bundles and checkpoints that the releases wrote, in formats 1 and 2."""

import json
import re
from dataclasses import replace
from zipfile import ZipFile

import numpy as np
import pytest

from saddlemesh.agents.device.bundle import decode
from saddlemesh.agents.device.checkpoint import load_checkpoint
from saddlemesh.agents.device.reports import WorkCounts
from saddlemesh.agents.storage.migrations import TAGS_BY_NAME
from saddlemesh.orchestrator.reference import Reference, solve_centrally
from saddlemesh.orchestrator.results.costs import cost_summary
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.runners.sim import Simulation
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import CASES, custom

ARCHIVES = sorted(CASES.glob("release-*/resume/*.zip"))
STAGES = sorted(CASES.glob("release-*/stages/*.zip"))
UNEVEN = sorted(CASES.glob("release-*/uneven/*.zip"))
IN_A_METRIC = ("admm", "diagonal", "matrix")
FIRST_RELEASE = CASES / "release-45adc5e" / "resume"


def files_in(archive):
    with ZipFile(archive) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def run_from(files, resumed, **stop):
    """The recorder of a run from an archive's bundles, and from its checkpoints if `resumed`."""
    devices = tuple(decode(files[f"bundle-{id}.smv"]) for id in (0, 1))
    devices = tuple(replace(own, method=replace(own.method, **stop)) for own in devices)
    plan = open_scenario(custom({}, {})).plan
    instance = replace(plan.instance, problems=[device.problem for device in devices])
    recorder = Recorder(
        replace(plan, instance=instance, devices=devices, air=decode(files["air.smv"]))
    )
    recorder.begin(Reference())
    simulation = Simulation(recorder)
    for id, host in enumerate(simulation.devices):
        if resumed:
            host.save(files[f"checkpoint-{id}.smv"])
    simulation.run()
    return recorder


@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize(
    "archive", [path for path in ARCHIVES if path.stem not in IN_A_METRIC], ids=lambda own: own.stem
)
def test_run_ends_where_the_release_ended(archive, resumed):
    files = files_in(archive)
    recorder = run_from(files, resumed)
    assert recorder.ending.status == "iteration_limit", recorder.ending.message
    assert recorder.rows[1].iteration == (20 if resumed else 1)
    for sample, x in zip(recorder.samples, json.loads(files["x.json"]), strict=True):
        np.testing.assert_allclose(sample.x, x, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("resumed", [False, True])
@pytest.mark.parametrize("name", IN_A_METRIC)
def test_run_in_a_metric_goes_on_to_the_optimum(name, resumed):
    files = files_in(CASES / "release-df185ab" / "resume" / f"{name}.zip")
    recorder = run_from(files, resumed, iterations=3000, tolerance=1e-8)
    assert recorder.ending.status == "converged"
    assert recorder.rows[1].iteration == (50 if resumed else 1)
    optimum = solve_centrally(recorder.plan.instance).solution
    for sample in recorder.samples:
        np.testing.assert_allclose(sample.x[: optimum.size], optimum, atol=1e-5)


@pytest.mark.parametrize("archive", STAGES, ids=lambda path: path.stem)
def test_checkpoint_from_a_later_stage_reaches_the_releases_verdict(archive):
    files = files_in(archive)
    recorder = run_from(files, resumed=True)
    status = json.loads(files["ending.json"])["status"]
    assert recorder.rows[1].iteration > 20
    for sample, x in zip(recorder.samples, json.loads(files["x.json"]), strict=True):
        assert sample.status == status
        if status in ("converged", "bound_too_small") or archive.stem.startswith("scalar"):
            np.testing.assert_allclose(sample.x, x, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("archive", UNEVEN, ids=lambda path: path.stem)
def test_checkpoints_of_different_iterations_reach_the_releases_answer(archive):
    files = files_in(archive)
    recorder = run_from(files, resumed=True)
    ending = json.loads(files["ending.json"])
    points = [sample.x for sample in recorder.samples]
    assert recorder.ending.status == ending["status"]
    if archive.stem in IN_A_METRIC:
        assert recorder.rows[1].iteration == 35
        np.testing.assert_allclose(points, json.loads(files["x.json"]), atol=1e-4)
    else:
        assert recorder.rows[-1].iteration == ending["iteration"]
        np.testing.assert_allclose(points, json.loads(files["x.json"]), rtol=1e-9)


@pytest.mark.parametrize("release", ["release-45adc5e", "release-df185ab"])
def test_costs_from_before_the_checkpoint_have_an_unknown_purpose(release):
    files = files_in(min((CASES / release / "resume").glob("*.zip")))
    stored = [
        load_checkpoint(files[f"checkpoint-{id}.smv"], decode(files[f"bundle-{id}.smv"]))
        for id in (0, 1)
    ]
    links = [
        link for own in stored for link in (own.counters.flood, *own.counters.neighbor.values())
    ]
    purposes = cost_summary(run_from(files, resumed=True))["purposes"]
    assert purposes["unknown"] == {
        "packets": sum(link.sent for link in links),
        "bytes": sum(link.bytes for link in links),
        "rounds": stored[0].snapshot.counts[1],
    }
    assert purposes["unknown"]["rounds"] > 0 < purposes["iteration"]["rounds"]


def test_checkpoint_from_before_the_first_iteration_opens():
    files = files_in(FIRST_RELEASE / "tracking.zip")
    checkpoint = load_checkpoint(files["first-checkpoint.smv"], decode(files["bundle-0.smv"]))
    assert checkpoint.snapshot == (None, 0, WorkCounts(), None)
    assert checkpoint.incarnation == 1


def test_archives_cover_the_migration():
    archives = FIRST_RELEASE.glob("*.zip")
    stored = b"".join(data for archive in archives for data in files_in(archive).values())
    names = {name.decode() for name in re.findall(rb'\["record","([\w.]+)"', stored)}
    # `tests/test_release.py` opens an observer's bundle. Keys are secret, so none is kept.
    assert TAGS_BY_NAME.keys() - names == {"bundle.ObserverBundle", "curve.Keys"}


def test_keys_open():
    text = b'["record","curve.Keys",{"public":"p","secret":"s","peers":["dict",1,"q"]}]'
    keys = decode(b"SMV\x01" + len(text).to_bytes(4, "little") + text)
    assert (keys.public, keys.secret, keys.peers) == ("p", "s", {1: "q"})
