"""The manual's commands and snippets run, and give what it claims.

`console` blocks are left out, since they need Docker, make, other hosts or other people's files.
"""

import ast
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from ruamel.yaml import YAML
from typer.testing import CliRunner

import saddlemesh
from saddlemesh.orchestrator.cli.commands import app
from saddlemesh.scenarios.loading.catalog import bundled
from tests.generated import generated
from tests.meshes import LAYERS, ROOT, custom, digest, invoke, pull, refusal, sim, sweep

DOCS = ROOT / "docs"
README = ROOT / "README.md"
TUTORIAL = DOCS / "tutorial.md"
TROUBLESHOOTING = DOCS / "troubleshooting.md"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
BRIEF = ["--set", "stop={iterations: 3, tolerance: 0}", "--set", "record.reference=false"]

# The parts of the scenarios that the troubleshooting page must mend
RING = {
    "topology": {"kind": "ring", "nodes": 4},
    "problem": {"kind": "qp", "dimension": 5},
    "neighbor": {"delay": "5ms"},
}
FAR_APART = {
    "topology": {"kind": "line", "nodes": 2, "positions": [[0, 0], [5000, 0]]},
    "flood": {"radio": {"spreading_factor": 7}},
}
TWO_PARTS = [[0, 1], [1, 2], [3, 4]]
BELOW_ONE = {"kind": "linear", "A": [1, 0], "b": 1}
BRIEF_CRASH = {"at": "1s", "crash": 1, "for": "1s"}
UNCONFIRMED_SCALAR_STEPS = {"algorithm": {"metric": "none"}, "stop": {"confirm": False}}
GO_ON = {"recovery.on_loss": "continue"}


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text("utf-8"))


def last_values(study):
    """The options that fix each number that a bundled study varies at its last value."""
    varied = YAML(typ="safe").load(bundled("study")[study]).get("vary", {})
    last = {key: str(values[-1]) for key, values in varied.items()}
    return [f"--set={key}={value}" for key, value in last.items() if value[0].isdigit()]


def run_command(line):
    _, *words = shlex.split(line, comments=True)
    if words[0] == "study" and words[1] in bundled("study"):
        words += [*BRIEF, "--seeds", "1", "--jobs", "1", *sweep([], usual=last_values(words[1]))]
    elif words[0] == "run" and words[1] in bundled("scenario"):
        words += BRIEF
    if words[0] in ("run", "study") and words[1] in ("homes", "platoon", "closed-loop"):
        words += ["--set", "loop.periods=2"]
    invoke(*words)


def run_snippets(page):
    """Runs the page's blocks in order. A program must print what its `# prints:` lines claim."""
    Path("rows.csv").write_text("sugar,taste\n" + "".join(f"{i},{i > 9}\n" for i in range(20)))
    Path("links.csv").write_text("from,to,latency,source_tq,target_tq\na,b,3,1,0.9\n")
    Path("sites.csv").write_text("name,lat,lon\na,47.37,8.54\nb,47.38,8.55\n")
    for language, text in blocks(page):
        if language == "yaml":
            Path(name := text.split()[1]).write_text(text, "utf-8")
            if "scenario:" not in text:
                saddlemesh.Scenario.load(name)
        elif language == "python":
            Path("snippet.py").write_text(text, "utf-8")
            printed = subprocess.check_output(
                [sys.executable, "snippet.py"], text=True, timeout=240
            )
            assert printed.splitlines() == claimed_output(text)
        elif language == "sh":
            for line in text.splitlines():
                run_command(line)


def claimed_output(text):
    return re.findall(r"(?m)^# prints: (.*)$", text)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if p != TUTORIAL and {"yaml", "sh", "python"} & dict(blocks(p)).keys()],
    ids=lambda p: p.name,
)
@pytest.mark.usefixtures("unrendered_figures", "jobs_in_this_process")
def test_snippets_run_and_print_what_they_claim(page):
    run_snippets(page)


def test_readme_claims_the_closed_form_answer():
    weights = range(1, 13)
    price = sum(weights) / 39  # each rate is its weight over the price, and they use up the budget
    expected = f"converged: rate {weights[3] / price:.3f}, price {price:.3f}"
    assert claimed_output(README.read_text("utf-8")) == [expected]


def test_models_page_claims_the_answer_of_cvxpy():
    level = cp.Variable()  # all 24 hours are alike
    pump = cp.Variable(nonneg=True)
    budget = pump + level / 2 <= 40 / 24
    cp.Problem(cp.Minimize(pump + (level - pump) ** 2 + (level - 5) ** 2), [budget]).solve()
    expected = f"converged: level {level.value:.2f}, price {budget.dual_value:.2f}"
    assert claimed_output((DOCS / "models.md").read_text("utf-8")) == [expected]


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered_figures")
def test_tutorial_finds_its_answer_with_one_digest_on_every_network():
    run_snippets(TUTORIAL)
    first = saddlemesh.Result.load("first")
    text = TUTORIAL.read_text("utf-8")
    # The costs add up to 1.5‖x − (2, 2)‖² − 12, and (0.5, 0.5) is the nearest feasible point.
    assert "(0.5, 0.5)" in text
    assert first.solution == pytest.approx([0.5, 0.5], abs=1e-4)
    assert "−5.25" in text
    assert first.summary["objective"] == pytest.approx(-5.25, abs=1e-4)
    worse = [saddlemesh.Result.load(path.parent) for path in Path("results").glob("*/summary.json")]
    assert [digest(result) for result in worse] == [digest(first)] * 2
    assert sorted(result.summary["restarts"] for result in worse) == [0, 1]


def test_control_page_closes_a_loop_in_under_30_lines_with_the_bill_of_cvxpy():
    program = dict(reversed(blocks(DOCS / "control.md")))["python"]
    assert len(program.splitlines()) < 30
    names = {}
    exec(program.partition("problem = ")[0], names)
    whole = sum(names["models"][1:], names["models"][0])
    central = cp.Problem(whole.objective, [*whole.constraints, sum(names["rates"]) <= 3])
    bill = 0.0
    for hour in range(24):
        names["price"].value = 0.3 - 0.2 * np.cos(np.pi * (hour + np.arange(24)) / 12)
        central.solve(cp.CLARABEL)
        for charge, rate in zip(names["charges"], names["rates"], strict=True):
            charge.value += rate.value[0]
            bill += names["price"].value[0] * rate.value[0]
    assert claimed_output(program) == [f"deadline: bill {bill:.1f}"]


def test_check_shows_the_lines_that_the_scenarios_page_quotes():
    Path("links.csv").write_text("source,target,loss\na,b,0.1\nb,c,0\nc,a,1\n")
    topology = "{kind: file, path: links.csv, loss: {attribute: loss}}"
    Path("mesh.yaml").write_text(f"topology: {topology}\nproblem: qp\n")
    quoted = dict(blocks(DOCS / "scenarios.md"))["text"]
    assert quoted in CliRunner().invoke(app, ["check", "mesh.yaml"]).output


def quoted_symptoms():
    """The quotes of the troubleshooting page, each as its parts between the ellipses."""
    quotes = re.findall(r'"([^"]+)"', re.sub(r"`[^`]*`", "", TROUBLESHOOTING.read_text("utf-8")))
    return [[part.strip() for part in quote.split("…") if part.strip()] for quote in quotes]


def test_troubleshooting_quotes_only_words_that_the_source_has():
    texts = "\n".join(
        node.value
        for layer in LAYERS
        for path in (ROOT / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    parts = [part for quote in quoted_symptoms() for part in quote]
    assert parts
    assert [part for part in parts if part not in texts] == []


def troubleshooting_row(message):
    """The row of the page whose quote this message has."""
    (parts,) = [own for own in quoted_symptoms() if all(part in message for part in own)]
    (row,) = [line for line in TROUBLESHOOTING.read_text("utf-8").splitlines() if parts[0] in line]
    return row


def assert_advised_fix_works(message, scenario, fix):
    """The message's row names each key of the fix, and with the fix the run converges."""
    row = troubleshooting_row(message)
    assert [key for key in fix if key.split(".")[-1] not in row] == []
    assert sim(scenario, fix).status == "converged"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "keys", "fix"),
    [
        ("iteration_limit", {"stop": {"iterations": 20}}, {"stop.iterations": 2000}),
        ("diverged", {"algorithm": {"name": "pg_extra", "tau": 1}}, {"algorithm.tau": None}),
        (
            "bound_too_small",
            custom({"cost": pull(9, 9), "constraints": [BELOW_ONE], "dual_bound": 1}, {}),
            {"problem.devices.0.dual_bound": "auto"},
        ),
        (
            "inaccurate",
            custom(*[{"cost": pull(9, 9, weight=1e-9)}] * 2, **UNCONFIRMED_SCALAR_STEPS),
            {"algorithm.metric": "auto", "stop.confirm": True},
        ),
        ("device_lost", {"faults": [{"at_iteration": 20, "crash": 1}]}, GO_ON),
        ("stalled", {"faults": [{"at_iteration": 20, "outage": [1, 2]}]}, GO_ON),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_troubleshooting_mends_a_status(status, keys, fix):
    result = sim(RING | keys)
    assert result.status == status
    assert_advised_fix_works(result.summary["message"], RING | keys, fix)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"topology": {"kind": "edges", "edges": TWO_PARTS}}, {"topology.keep": "largest"}),
        (
            {"algorithm": "admm", "neighbor": {"delivery": "predict"}},
            {"neighbor.delivery": "reliable"},
        ),
        (FAR_APART, {"flood.radio.spreading_factor": "auto"}),
        (FAR_APART, {"flood.protocol": "speculative"}),
        ({"neighbor": {}, "faults": [BRIEF_CRASH]}, {"neighbor.delay": "5ms"}),
    ],
    ids=["parts", "predict", "range-auto", "range-speculative", "no-time"],
)
def test_troubleshooting_mends_a_refusal(keys, fix):
    assert_advised_fix_works(refusal(RING | keys), RING | keys, fix)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    for target, anchor in links:
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in headings]


def test_citation_has_the_version_of_the_package_and_the_paper_of_the_readme():
    citation = YAML(typ="safe").load(ROOT / "CITATION.cff")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert citation["version"] == project["version"]
    assert citation["references"][0]["doi"] in README.read_text("utf-8")


def test_generated_files_have_not_drifted():
    for name, text in generated().items():
        assert (ROOT / name).read_text("utf-8") == text, f"{name} is stale; run `make generated`"
