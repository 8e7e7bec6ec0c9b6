"""The manual's commands and snippets run. `console` blocks need Docker, make or other hosts."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import saddlemesh
from saddlemesh.orchestrator.cli.commands import app
from saddlemesh.scenarios.loading.catalog import bundled
from tests.generated import generated
from tests.meshes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BRIEF = ["--set", "stop={iterations: 3, tolerance: 0}", "--set", "record.reference=false"]


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text("utf-8"))


def run_command(line):
    _, *words = shlex.split(line, comments=True)
    if words[0] == "study" and words[1] in bundled("study"):
        words += [*BRIEF, "--seeds", "1", "--jobs", "1"]
    elif words[0] == "run" and words[1] in bundled("scenario"):
        words += BRIEF
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    assert done.exit_code == 0, done.output


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if {"yaml", "sh", "python"} & dict(blocks(p)).keys()],
    ids=lambda p: p.name,
)
@pytest.mark.usefixtures("unrendered_figures")
def test_snippets_run(page):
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
            subprocess.run([sys.executable, "snippet.py"], check=True, timeout=240)
        elif language == "sh":
            for line in text.splitlines():
                run_command(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in headings]


def test_generated_files_have_not_drifted():
    for name, text in generated().items():
        assert (ROOT / name).read_text("utf-8") == text, f"{name} is stale; run `make generated`"
