"""The scenarios in tests/cases/files, each with a kind of file that is easy to misread."""

import gc
import resource
import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import saddlemesh
from saddlemesh import InputError
from saddlemesh.orchestrator.cli.commands import app
from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.memory import Cap
from tests.files import impairment, links, links_by_name
from tests.meshes import CASES, command, sim

FILES = CASES / "files"
GRID = ["(0, 0)", "(1, 0)", "(1, 1)", "(0, 1)"]


def ring(*names):
    return links(*zip(names, [*names[1:], names[0]], strict=True))


def plan_of(name, overrides=None):
    return open_scenario(FILES / f"{name}.yaml").overriding(overrides or {}).plan


LINKS = {
    "adjacency": ring(0, 1, 2) | links((2, 3)),
    "arrows": ring(*"abcd"),
    "dead-link": links("ab", "bc"),
    "gml-exponent": links((0, 1)),
    "graphml-default": links("ab", "bc"),
    "indexed-edges": links((1, 2), (2, 3), (3, 0), (0, 4)),
    "json-index-links": links("kl", "lm"),
    "konect": ring(1, 2, 3),
    "labels": links(("North", "South")),
    "latlon-header": ring("gw1", "gw2", "gw3"),
    "meshviewer": links(("aa01", "aa02")),
    "named-first-link": ring("gateway", "relay", 1, 2),
    "node1-ring": ring("node1", "node2", "node3", "node4"),
    "numpy-values": ring(0, 1, 2, 3) | links((0, 2)),
    "pandas-edges": ring(0, 1, 3, 2),
    "parallel-links": links("ab", "bc"),
    "percent-cells": ring(*"abc"),
    "reverse-gml": links("ab"),
    "ring": ring(*range(5)),
    "self-loop": links((1, 2), (2, 3)),
    "tuple-names": ring(*GRID),
    "unknown-unit": links("ab", "bc", "cd"),
    "v1v2": links("ab", "bc"),
    "xy-other-names": links((1, 2), (2, 3)),
}
# The features of the model, and the sorted targets.
ROWS = {
    "index-as-feature": (["a"], [-1, -1, 1, 1]),
    "nfd": (["a"], [-1, -1, 1, 1]),
    "pandas-numbered": (["0", "1"], [30, 40, 40, 60]),
    "qid": (["1", "2"], [-1, -1, 1, 1]),
    "r-write-table": (["a", "b"], [10, 20, 30, 40]),
    "rows": (["1", "2"], [-1, 1, 1]),
    "thousands-label": (["area", "rooms"], [800, 950, 1200, 1850, 2400, 3100]),
    "three-classes": (["a"], [-1, -1, 1, 1]),
}
# The key that the refusal names, its value, and the links or rows with it.
SETTLED = {
    "collection": ("topology.network", 2, links("cd")),
    "escape": ("topology.keep", "largest", links("ab", "bc")),
    "island": ("topology.keep", "largest", ring(*"abc")),
    "latlon-noheader": ("topology.unit", "m", ring("gw1", "gw2", "gw3")),
    "missing": ("problem.data.missing", "drop", (["a", "b"], [-1, -1, 1, 1])),
    "near-names": (
        "topology.spelling",
        "exact",
        links(*pairwise(["north", "east", "south", "west", "north."])),
    ),
    "samples": ("topology.parallel", "best", links("ab", "bc")),
    "text-feature": (
        "problem.data.categorical",
        "auto",
        (["sex=f", "sex=m", "age"], [-1, -1, 1, 1]),
    ),
    "xyz": ("topology.columns", [1, 2], links((0, 1), (1, 2), (2, 3))),
}
OTHERS = [
    "graph",
    "merged-cells",
    "multi-label",
    "one-class-left",
    "standardize-offset",
    "svm-rows",
    "wide",
]


def content_of(plan):
    """The rows of a problem that learns from a file, or else the links."""
    if not plan.instance.model:
        return links_by_name(plan.layout)
    losses = [getattr(own.cost, "loss", own.cost) for own in plan.instance.problems]
    return plan.instance.model.features, sorted(np.concatenate([own.b for own in losses]))


def test_every_case_has_a_test():
    assert {path.stem for path in FILES.glob("*.yaml")} == {*LINKS, *ROWS, *SETTLED, *OTHERS}


@pytest.mark.parametrize("name", [*LINKS, *ROWS])
def test_file_is_read_as_it_is(name):
    plan = plan_of(name)
    assert content_of(plan) == (LINKS | ROWS)[name]
    assert plan.reading_warnings() == []


@pytest.mark.parametrize("name", SETTLED)
def test_message_names_the_key_that_settles_the_file(name):
    key, value, expected = SETTLED[name]
    with pytest.raises(InputError, match=f"{key.rpartition('.')[2]}:"):
        plan_of(name)
    plan = plan_of(name, {key: value})
    assert content_of(plan) == expected
    assert plan.reading_warnings() == []


@pytest.mark.parametrize(
    ("name", "sender", "receiver", "key", "expected"),
    [
        ("reverse-gml", "b", "a", "loss", 0.1),
        ("gml-exponent", 0, 1, "delay_s", 5e-4),
        ("graphml-default", "b", "c", "delay_s", 0.005),
        ("meshviewer", "aa02", "aa01", "loss", 0.2),
        ("numpy-values", 1, 2, "delay_s", 0.004),
        ("parallel-links", "a", "b", "loss", 0.1),
        ("percent-cells", "b", "c", "loss", 0.05),
    ],
)
def test_link_has_its_value(name, sender, receiver, key, expected):
    assert impairment(plan_of(name).layout, sender, receiver, key) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["dead-link", "parallel-links", "self-loop"])
def test_dropped_link_is_noted(name):
    (note,) = plan_of(name).notes()
    assert ": dropped 1 " in note


def test_id_of_a_labelled_node_still_names_it():
    faults = [{"at": "0s", "slow": 1, "compute": "1ms"}]
    assert [len(own.faults) for own in plan_of("labels", {"faults": faults}).devices] == [0, 1]


def test_warning_reaches_a_python_caller_and_the_summary():
    Path("rows").write_text("a,y\n1,no\n2,yes\nNA,no\n3,yes\n")
    data = {"path": "rows", "label": "y", "missing": "drop"}
    with pytest.warns(UserWarning, match="dropped 1 of 4 rows"):
        result = sim(FILES / "missing.yaml", {"problem.data": data, "stop.iterations": 1})
    assert "dropped 1 of 4 rows" in result.summary["notes"][0]


@pytest.mark.parametrize("missing", ["mean", None])
def test_merged_cells_give_the_model_of_scikit_learn(missing):
    overrides = {"problem.data.missing": missing, "algorithm": "admm"}
    result = sim(FILES / "merged-cells.yaml", overrides)
    np.testing.assert_allclose(result.solution, [0.010001, 1.99923, -0.00037], atol=1e-5)


def test_only_row_of_a_class_is_not_held_out():
    model = plan_of("one-class-left").instance.model
    assert model.classes == ["fault", "ok"]
    assert model.targets.tolist() == [1] * 12


def test_several_labels_in_a_row_are_refused():
    with pytest.raises(InputError, match="'0,1' lists several labels"):
        plan_of("multi-label")


def test_way_out_of_a_dot_file_works():
    with pytest.raises(InputError, match="DOT; keep only the lines of its links"):
        plan_of("graph")
    Path("links").write_text("\n".join((FILES / "graph.dot").read_text().splitlines()[1:-1]))
    assert content_of(plan_of("graph", {"topology.path": "links"})) == links("ab", "bc")


def test_column_far_from_zero_is_standardized():
    """The expected values are those of scikit-learn's StandardScaler and LogisticRegression."""
    result = sim(FILES / "standardize-offset.yaml", {"flood.protocol": "speculative"})
    assert result.summary["objective"] == pytest.approx(24.971566, abs=1e-5)
    np.testing.assert_allclose(result.solution, [1.13565, -1.87193, -0.13519], atol=1e-3)


def test_too_many_generated_rows_are_refused():
    with pytest.raises(InputError, match="100,000,000 rows would take 2,400 MB"):
        plan_of("svm-rows")


def test_problem_beyond_the_memory_of_the_process_is_refused():
    def cap_memory():
        resource.setrlimit(resource.RLIMIT_AS, (2_000_000_000,) * 2)

    done = command("check", FILES / "wide.yaml", preexec_fn=cap_memory)
    assert done.returncode == 2
    assert "over the limit of 2,000 MB on this process's memory" in done.stderr


def test_metric_beyond_the_memory_of_the_process_is_refused(monkeypatch):
    cap = Cap("the machine's", 190_000_000, 0)
    monkeypatch.setattr("saddlemesh.orchestrator.footprint.caps", lambda: [cap])
    monkeypatch.setattr("saddlemesh.orchestrator.footprint.freed_bytes", int)
    Path("rows").write_text("+1 1:1 8000:1\n-1 2:1\n" * 6)
    overrides = {"problem.data.path": "rows", "stop.iterations": 1, "record.reference": False}
    with pytest.raises(InputError, match=r"190 MB .*; use metric: none, which needs only"):
        sim(FILES / "wide.yaml", overrides)
    assert sim(FILES / "wide.yaml", overrides | {"algorithm.metric": "none"}).summary["iterations"]


def test_check_shows_how_each_file_was_read():
    shutil.copy(FILES / "dead-link.csv", ".")
    shutil.copy(FILES / "text-feature.csv", ".")
    data = {"path": "text-feature.csv", "label": "y", "categorical": "auto"}
    topology = {"kind": "file", "path": "dead-link.csv", "quality": "tq"}
    saddlemesh.Scenario(topology=topology, problem={"kind": "svm", "data": data}).save("s.yaml")
    assert CliRunner().invoke(app, ["check", "s.yaml"]).output.splitlines()[1:] == [
        "  dead-link.csv: separated by commas, header in row 1, 3 rows of 3 columns",
        "  dead-link.csv: an edge list, with the ends in columns source and target",
        "  note: dead-link.csv: dropped 1 link on which every packet is lost: c–a",
        "  dead-link.csv: 2 links, 3 devices: a, b and c",
        "  text-feature.csv: separated by commas, header in row 1, 4 rows of 3 columns",
        "  text-feature.csv: the label is column y",
        "  text-feature.csv: features of type category: sex",
        "  text-feature.csv: features of type number: age",
        "  note: encoded the categories of sex (2) as 2 features",
        "  classes: +1 is yes (2 rows), and −1 is no (2 rows)",
        "  training on 4 rows of 3 features, with 0 held out",
    ]


@pytest.mark.usefixtures("unrendered_figures")
def test_control_characters_in_names_never_reach_the_terminal():
    refused = CliRunner().invoke(app, ["check", str(FILES / "escape.yaml")], color=True)
    Path("links.csv").write_text('"a\x1b]0;title\x07","b\x9b\u202e"\n', "utf-8")
    Path("s.yaml").write_text(
        "topology: {kind: file, path: links.csv}\nproblem: qp\nflood: {radio: {}}\n"
        'faults: [{at_iteration: 1, crash: "b\\x9b\\u202e"}]\nstop: {timeout: 1s}'
    )
    outputs = [refused.output + str(refused.exception)]
    for arguments in (["check"], ["run", "--mode", "sim"]):
        outputs.append(CliRunner().invoke(app, [*arguments, "s.yaml"], color=True).output)
    for output in outputs:
        assert r"\x1b" in output or r"b\x9b\u202e" in output
        assert all(line.isprintable() for line in output.split("\n"))


def test_garbage_collector_runs_again_after_a_refusal():
    with pytest.raises(InputError):
        plan_of("island")
    assert gc.isenabled()
