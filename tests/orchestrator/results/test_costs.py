"""The waits for the links, the slow link, the hungriest device and the solution's line."""

from itertools import product
from pathlib import Path

import cvxpy as cp
import pandas as pd
import pytest
from typer.testing import CliRunner

import saddlemesh
from saddlemesh.orchestrator.cli.commands import app
from saddlemesh.orchestrator.results.description import summary_lines
from tests.meshes import CASES, PROTOCOLS, custom, pull, saved, sim, small, sweep, traced
from tests.own_parts import Averaging

TOPOLOGIES = {
    "ring": {"kind": "ring", "nodes": 7},
    "line": {"kind": "line", "nodes": 5},
    "grid": {"kind": "grid", "rows": 3, "columns": 3},
    "complete": {"kind": "complete", "nodes": 5},
}
AVERAGING = {"class": Averaging}


def mesh(link=None, protocol="speculative", topology="ring", neighbor=None, **keys):
    """Links of 2 ms. `link` is the exception."""
    links = {"delay": "2ms", "links": [link] if link else [], **(neighbor or {})}
    flood = {"protocol": protocol}
    return small(iterations=25, topology=TOPOLOGIES[topology], neighbor=links, flood=flood, **keys)


def from_2_to_1(**impairments):
    return {"from": 2, "to": 1, **impairments}


def named_in(scenario):
    link = sim(scenario).summary["slowest_link"]
    return link and link["sender"] + link["receiver"]


def waits_in(result):
    links = [link for link in result.links if link["channel"] == "neighbor"]
    return {link["sender"] + link["receiver"]: link["wait_seconds"] for link in links}


def test_each_link_is_waited_for_its_own_delay_in_each_round():
    result = sim(mesh({"between": [1, 2], "delay": "100ms"}, "broadcast", algorithm=AVERAGING))
    waits = waits_in(result)
    assert [waits.pop("12"), waits.pop("21")] == pytest.approx([25 * 0.1] * 2)
    assert list(waits.values()) == pytest.approx([25 * 0.002] * 12)
    assert result.summary["slowest_link"]["share"] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("topology", "protocol"),
    sweep(
        list(product(TOPOLOGIES, PROTOCOLS)), usual=list(zip(TOPOLOGIES, PROTOCOLS, strict=True))
    ),
)
def test_link_of_100_ms_is_named(topology, protocol):
    both_ways = {"between": [1, 2], "delay": "100ms"}
    assert named_in(mesh(both_ways, protocol, topology)) in ("12", "21")
    assert named_in(mesh(from_2_to_1(delay="100ms"), protocol, topology)) == "21"


SLOW = {
    "loss": mesh(from_2_to_1(loss="40%")),
    "rate": mesh(from_2_to_1(rate="50kbit")),
    "among-lossy": mesh(from_2_to_1(delay="100ms"), neighbor={"loss": "10%", "jitter": "2ms"}),
    "wifi": mesh(from_2_to_1(delay="100ms"), neighbor={"medium": {"kind": "wifi"}}),
    "predict": mesh(from_2_to_1(delay="100ms"), "broadcast", neighbor={"delivery": "predict"}),
    "beside-a-slow-device": mesh(from_2_to_1(delay="100ms"), compute={"devices": {4: "50ms"}}),
    "radio": mesh(from_2_to_1(delay="100ms")) | {"flood": {"radio": {"region": "EU868"}}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SLOW)
def test_link_that_is_slow_one_way_is_named(name):
    assert named_in(SLOW[name]) == "21"


def test_link_with_an_outage_is_named():
    outage = {"outage": [1, 2], "at_iteration": 10, "for": "3s"}
    result = sim(mesh(faults=[outage]))
    link = result.summary["slowest_link"]
    assert {link["sender"], link["receiver"]} == {"1", "2"}
    assert link["wait_seconds"] > 3


NEARLY_ALIKE = from_2_to_1(delay="2.5ms")
BLAMELESS = {
    "alike": mesh(),
    "jitter": mesh(neighbor={"jitter": "5ms", "distribution": "pareto"}),
    "loss": mesh(neighbor={"loss": "20%"}),
    "bursts": mesh(neighbor={"burst": {"enter": "1%", "leave": "10%", "loss": "90%"}}),
    "wifi": mesh(neighbor={"delay": "0ms", "medium": {"kind": "wifi"}}),
    "one-fast-link": mesh(from_2_to_1(delay="0.1ms")),
    "slow-sender": mesh(NEARLY_ALIKE, compute={"devices": {2: "100ms"}}),
    "slow-receiver": mesh(NEARLY_ALIKE, compute={"devices": {1: "100ms"}}),
    "crash": mesh(NEARLY_ALIKE, faults=[{"at_iteration": 10, "crash": 2, "for": "3s"}]),
    "no-time": small(iterations=5),
    "no-link": custom({"cost": pull(1, 2)}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BLAMELESS)
def test_no_link_is_named_without_cause(name):
    assert named_in(BLAMELESS[name]) is None


def test_link_is_not_waited_for_while_its_receiver_computes():
    keys = {"algorithm": {"steps": "paper", "name": "dapd"}, "compute": {"devices": {1: "1s"}}}
    waits = waits_in(sim(mesh(from_2_to_1(delay="100ms"), **keys)))
    assert waits["21"] < 5 * 0.1  # in 25 rounds


def test_lossy_link_is_waited_for_from_a_payloads_first_sending_to_its_arrival():
    scenario = mesh({"from": 1, "to": 0, "loss": "40%"}, "broadcast", algorithm=AVERAGING)
    result, trace = traced(
        scenario, {"topology": {"kind": "line", "nodes": 2}, "stop.iterations": 1, "seed": 15}
    )
    rows = trace.query("sender == '1' and purpose in ('iteration', 'resend')")
    assert list(rows.fate[:3]) == ["lost", "lost", "delivered"]
    assert waits_in(result)["10"] == pytest.approx(rows.seconds.iloc[2] + 0.002)


def test_shared_mediums_queue_counts_as_a_wait():
    result = sim(BLAMELESS["wifi"])
    assert 0 < min(waits_in(result).values()) < result.summary["emulated_seconds"]


@pytest.mark.slow
def test_terminal_files_and_report_name_the_slow_link_and_the_hungriest_device(tmp_path):
    scenario = mesh(from_2_to_1(delay="100ms"), compute={"devices": {5: "20ms"}})
    arguments = ["run", str(saved(tmp_path, scenario)), "--mode", "sim", "--out", "out"]
    printed = CliRunner().invoke(app, arguments).output
    page = Path("out/report.html").read_text("utf-8")
    for text in ("from 2 to 1, waited for", "device 5, with", "header"):
        assert text in printed
        assert text in page
    assert Path("out/figures/waits.pdf").exists()

    summary = saddlemesh.Result.load("out").summary
    link = pd.read_csv("out/links.csv").nlargest(1, "wait_seconds").iloc[0]
    assert (link.sender, link.receiver) == (2, 1)
    assert summary["slowest_link"]["wait_seconds"] == pytest.approx(link.wait_seconds)
    most_joules = pytest.approx(pd.read_csv("out/devices.csv").energy_joules.max())
    assert summary["hungriest_device"] == {"device": "5", "energy_joules": most_joules}


def solution_line(result):
    return dict(summary_lines(result.summary, result.values)).get("solution")


def test_short_solution_is_shown_and_a_long_one_is_not():
    assert solution_line(sim(custom({"cost": pull(1, 2)}, {"cost": pull(2, 4)}))) == "[1.5, 3]"
    assert solution_line(sim(small(iterations=1), {"problem.dimension": 20})) is None


def test_models_solution_is_shown_by_name():
    level = cp.Variable(name="level")
    pair = cp.Variable(2, name="pair")
    costs = [(level - wish) ** 2 + cp.sum_squares(pair - [wish, 5]) for wish in (1, 3)]
    problem = saddlemesh.from_cvxpy([cp.Problem(cp.Minimize(cost)) for cost in costs])
    result = sim({"topology": {"kind": "line", "nodes": 2}, "problem": problem})
    assert solution_line(result) == "level = 2, pair = [2, 5]"


def test_unbounded_problem_shows_no_solution():
    assert solution_line(sim(CASES / "verdicts" / "unbounded.yaml")) is None
