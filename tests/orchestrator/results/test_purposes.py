"""Packets, bytes and rounds by purpose, against trace.csv and against closed forms."""

import csv
import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import saddlemesh
from saddlemesh.orchestrator.runners import run
from tests.meshes import CASES, PROTOCOLS, custom, pull, sim, small
from tests.own_parts import Averaging

ORDER = [
    "start",
    "iteration",
    "metric",
    "check",
    "acknowledgement",
    "resend",
    "header",
    "membership",
    "unknown",
]
LOSSY = {"delay": "3ms", "jitter": "2ms", "loss": "10%", "duplicate": "5%", "corrupt": "2%"}
RADIO = {"loss": "10%", "duplicate": "5%", "radio": {"region": "EU868"}}
CLASS_A = {"loss": "10%", "radio": {"class": "A"}}
CHECKED = {"tolerance": 1e-12, "iterations": 45}
CRASH = {"at_iteration": 25, "crash": 1, "for": "1s"}
PACKET_HEADER = 58


def lossy(protocol, neighbor=None, **keys):
    flood = {"protocol": protocol, **({} if protocol == "neighbor" else RADIO)}
    return small(neighbor=LOSSY | (neighbor or {}), flood=flood, stop=CHECKED, **keys)


def counted_from(trace_file):
    """The counts by purpose and key, as docs/network.md says to make them."""
    counts = Counter()
    purposes_by_sender = {}  # by round
    with Path(trace_file).open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["purpose"]]
    for row in rows:
        header = int(row["header_bytes"])
        check = int(row["check_bytes"])
        counts[row["purpose"], "packets"] += 1
        counts[row["purpose"], "bytes"] += int(row["bytes"]) - header - check
        counts["header", "bytes"] += header
        counts["check", "bytes"] += check
        if row["round"]:  # one that is repeated replaces the earlier
            purposes_by_sender.setdefault(row["sender"], {})[int(row["round"])] = row["purpose"]
    previous = 0
    for number, purpose in sorted(max(purposes_by_sender.values(), key=max).items()):
        counts[purpose, "rounds"] += number - previous
        previous = number
    return +counts


def counts_in(summary):
    purposes = summary["purposes"]
    return +Counter({(name, key): n for name, own in purposes.items() for key, n in own.items()})


def assert_adds_up(summary):
    purposes = summary["purposes"]
    channels = summary["channels"].values()
    assert list(purposes) == ORDER
    assert purposes["unknown"] == {"packets": 0, "bytes": 0, "rounds": 0}
    assert sum(own["packets"] for own in purposes.values()) == sum(own["sent"] for own in channels)
    assert sum(own["bytes"] for own in purposes.values()) == sum(own["bytes"] for own in channels)
    assert sum(own["rounds"] for own in purposes.values()) == summary["rounds"]
    assert purposes["resend"]["packets"] == sum(own["resent"] for own in channels)


def traced_summary(scenario, monkeypatch, mode="sim"):
    """It spares the slow report."""
    monkeypatch.setattr(run, "_report_files", lambda result, folder: {"report.html": b""})
    saddlemesh.run(scenario, mode=mode, overrides={"record.trace": True}, out="out")
    return json.loads(Path("out/summary.json").read_text())


CHURN = {
    "recovery": {"on_loss": "continue", "evict_after": "300ms"},
    "faults": [{"at_iteration": 20, "crash": 1}],
}
TRACED = {
    **{protocol: lossy(protocol, faults=[CRASH]) for protocol in PROTOCOLS},
    "rollbacks": lossy("speculative", algorithm={"metric": "none"}),
    "class-a": lossy("lorawan") | {"flood": {"protocol": "lorawan", **CLASS_A}},
    "predict": lossy("broadcast", {"delivery": "predict"}),
    "wifi": lossy("speculative", {"medium": {"kind": "wifi"}}),
    "admm": lossy("neighbor", algorithm="admm"),
    "own-class": lossy("broadcast", algorithm={"class": Averaging}),
    "churn": lossy("speculative", **CHURN),
    "churn-by-radio": lossy("broadcast", **CHURN),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TRACED)
def test_purposes_add_up_and_agree_with_a_count_from_the_trace(name, monkeypatch):
    summary = traced_summary(TRACED[name], monkeypatch)
    assert summary["status"] == "iteration_limit"
    assert_adds_up(summary)
    assert counted_from("out/trace.csv") == counts_in(summary)
    used = {purpose for purpose, _ in counts_in(summary)}
    assert used >= {"iteration", "check", "acknowledgement", "resend", "header"}
    assert ("membership" in used) == name.startswith("churn")


@pytest.mark.slow
def test_count_agrees_where_each_link_carries_other_entries(monkeypatch):
    scenario = saddlemesh.Scenario.load("power-grid")
    summary = traced_summary(scenario, monkeypatch)
    assert_adds_up(summary)
    assert counted_from("out/trace.csv") == counts_in(summary)


@pytest.mark.slow
def test_count_agrees_in_real_time(monkeypatch):
    scenario = small(nodes=3, neighbor=LOSSY, flood={"protocol": "broadcast"}, stop=CHECKED)
    summary = traced_summary(scenario, monkeypatch, mode="zmq")
    assert_adds_up(summary)
    assert counted_from("out/trace.csv") == counts_in(summary)


def test_papers_steps_on_a_ring_send_two_vectors_on_each_link():
    scenario = small(nodes=6, iterations=30, algorithm={"steps": "paper"})
    purposes = sim(scenario, {"flood.protocol": "neighbor"}).summary["purposes"]
    directions = 12
    diameter = 3
    one_max = {"packets": directions * diameter, "bytes": 8 * directions * diameter, "rounds": 0}
    assert purposes["start"] == one_max  # the longest first step
    assert purposes["iteration"] == {
        "packets": 30 * (directions + one_max["packets"]),
        "bytes": 30 * (directions * 2 * 5 * 8 + one_max["bytes"]),  # s and x, of 5 numbers each
        "rounds": 30,
    }
    payloads = purposes["start"]["packets"] + purposes["iteration"]["packets"]
    assert purposes["header"]["bytes"] == PACKET_HEADER * payloads
    assert purposes["metric"]["packets"] == purposes["check"]["packets"] == 0


def test_checks_that_travel_with_the_iterations_change_no_other_payload():
    def purposes_at(tolerance):
        scenario = small(algorithm="admm", stop={"tolerance": tolerance, "iterations": 60})
        return sim(scenario, {"flood.protocol": "neighbor"}).summary["purposes"]

    checked = purposes_at(1e-14)
    unchecked = purposes_at(0)
    assert checked["iteration"] == {"packets": 60 * 8, "bytes": 60 * 8 * 5 * 8, "rounds": 60}
    for purpose in ("start", "iteration", "metric"):
        assert checked[purpose] == unchecked[purpose]
    assert (
        checked["check"]["bytes"] > unchecked["check"]["bytes"] > 0
    )  # the latter: the final point


def test_metric_is_a_matrix_and_a_multiplier_for_each_link_and_restart():
    short, long = (
        sim(small(iterations=count, algorithm="admm")).summary["purposes"] for count in (1, 60)
    )
    restarts = long["metric"]["rounds"]
    assert restarts > 0 == short["metric"]["packets"]
    assert long["metric"]["bytes"] == restarts * 4 * 8 * (5 + 5 * 6 // 2)
    assert long["start"] == short["start"]
    assert long["check"] == short["check"]


def test_radios_uplinks_have_their_purpose_and_lorawans_13_bytes_are_header():
    flood = {"protocol": "lorawan", "radio": {"region": "EU868"}}
    summary = sim(small(iterations=10, algorithm={"steps": "paper"}, flood=flood)).summary
    purposes = summary["purposes"]
    assert purposes["start"]["packets"] == 4
    assert purposes["iteration"]["packets"] == 10 * (4 + 8)
    assert purposes["header"]["bytes"] == 11 * 4 * 13 + 10 * 8 * PACKET_HEADER


def test_own_class_has_its_start_apart_from_its_steps():
    class Greeting(Averaging):
        async def start(self):
            await self.net.exchange(np.zeros(3))
            return await super().start()

    summary = sim(small(iterations=7, algorithm={"class": Greeting})).summary
    assert summary["purposes"]["start"] == {"packets": 8, "bytes": 8 * 3 * 8, "rounds": 1}
    assert summary["purposes"]["iteration"] == {"packets": 56, "bytes": 56 * 5 * 8, "rounds": 7}


def test_phase_one_is_part_of_the_start():
    ball = {"kind": "ellipsoid", "A": 1, "center": [3, 3], "bound": 1}
    devices = ({"cost": pull(0, 0), "constraints": [ball]}, {"cost": pull(1, 0)})
    scenario = custom(*devices, algorithm={"metric": "none"})
    summary = sim(scenario, {"problem.dual_bound": "auto"}).summary
    (note,) = [note for note in summary["notes"] if note.startswith("Phase I took")]
    in_phase_one = int(note.split()[3])
    made = summary["iterations"] + summary["dropped_iterations"]
    assert summary["purposes"]["iteration"]["rounds"] == made - in_phase_one
    assert summary["purposes"]["start"]["rounds"] >= in_phase_one > 0


def test_search_for_a_feasible_point_is_part_of_the_checks():
    summary = sim(CASES / "verdicts" / "unbounded.yaml", {"algorithm": "admm"}).summary
    assert_adds_up(summary)
    made = summary["iterations"] + summary["dropped_iterations"]
    assert summary["purposes"]["iteration"]["rounds"] == summary["local_solves"] < made
