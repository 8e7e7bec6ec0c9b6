"""What a report shows of the user's input."""

import html
from pathlib import Path

import pytest

from saddlemesh.orchestrator.report.redaction import is_public_value, public_message
from tests.meshes import CASES, sim, small

pytestmark = pytest.mark.usefixtures("unrendered_figures")
COST = """\
class Cost:
    def __init__(self, owner, target):
        self.owner = owner
        self.target = target
        self.calls = 0

    def value(self, x):
        return float(((x - self.target) ** 2).sum())

    def gradient(self, x):
        self.calls += 1
        if self.calls > 40:
            raise KeyError(self.owner)  # MARKER in the code
        return 2 * (x - self.target)
"""


def page_of(scenario):
    result = sim(scenario, out="out")
    return result, html.unescape(Path("out/report.html").read_text("utf-8"))


def test_report_has_the_settings_but_no_inline_data_arguments_or_exception():
    Path("cost.py").write_text(COST)
    own = {"cost": {"class": "cost.py:Cost", "args": {"owner": "MARKER", "target": 1}}}
    other = {"cost": {"kind": "least_squares", "A": [[1]], "b": [3]}, "box": [-77777, 77777]}
    scenario = small(
        iterations=1000,
        topology={"kind": "edges", "edges": [["a", "b", {"site": "MARKER"}]]},
        problem={"kind": "custom", "dimension": 1, "devices": [own, other]},
        neighbor={"delay": "3ms"},
        faults=[{"at": "1h", "crash": "b", "for": "1s"}],
    )
    result, page = page_of(scenario)
    assert "MARKER" in result.summary["message"]
    assert "MARKER" not in page
    assert "77777" not in page
    assert "device a failed with KeyError. summary.json has the whole message." in page
    for setting in ("kind: custom", "dimension: 1", "delay: 3ms", "crash: [b]", "iterations: 1000"):
        assert setting in page


def test_report_has_no_note_that_quotes_a_file_and_no_ignored_column():
    rows = [f"MARKER {row},{row + 1},{row * 7 % 5},{row % 2}" for row in range(12)]
    Path("rows.csv").write_text("\n".join(["Ward of MARKER", "MARKER,MARKER_id,age,y", *rows]))
    data = {"path": "rows.csv", "label": "y", "ignore": ["MARKER"]}
    faults = [{"at_iteration": 50, "crash": 0, "for": "1s"}]
    scenario = small(2, 3, problem={"kind": "logistic", "data": data}, faults=faults)
    result, page = page_of(scenario)
    assert "left out column MARKER_id" in result.summary["notes"][1]
    assert "MARKER" not in page
    assert "inputs/" not in page
    assert "summary.json has 2 notes on the input" in page
    assert "faults.0 did not happen" in page


def test_report_of_a_grid_has_its_flows_but_not_its_limits():
    problem = {"kind": "power_flow", "path": CASES / "grids" / "dc_line.m"}
    result, page = page_of(small(iterations=3, topology=None, problem=problem))
    (line,) = result.tables["dc_lines"]
    assert f"<td>{line['flow_mw']:z.1f}</td><td>{line['delivered_mw']:z.1f}</td></tr>" in page


def test_violated_constraint_is_named_but_not_quoted():
    finding = "a constraint of device a, `Sum(x, None, False) <= 77777`, is violated by 2"
    message = f"The devices' own test passed, but {finding}. Lower it, or wait."
    assert public_message({"status": "inaccurate", "message": message}).endswith(
        "but a constraint of device a is violated by 2. Lower it, or wait."
    )


@pytest.mark.parametrize(
    ("key", "label", "is_public"),
    [
        ("neighbor.loss", "10%", True),
        ("topology", "{kind: ring, nodes: 4}", True),
        ("faults", "[{at: 1s, crash: [0, 1]}]", True),
        ("problem.C", "0.5", True),
        ("topology.edges", "24", True),
        ("topology.edges", "[[0, 1]]", False),
        ("algorithm.args.step", "0.1", True),
        ("algorithm", "{class: a.py:A, args: {step: 0.1}}", False),
        ("problem.args.owner", "alice", False),
        ("problem.args.demand", "[1. 2.]", False),
        ("problem.devices.0.cost.args.target", "7", False),
        ("problem.devices.0.l1", "7", False),
        ("problem.data.ignore", "[name]", False),
        ("topology.positions", "[[0 1]\n [2 3]]", False),
        ("problem", "{kind: custom, Devices: [{l1: 7}]}", False),
    ],
)
def test_varied_value_is_shown_unless_it_may_be_data(key, label, is_public):
    assert is_public_value(key, label) is is_public
