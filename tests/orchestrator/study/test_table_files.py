"""A study's table in CSV, LaTeX, HTML, the terminal and pandas."""

import pickle
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import saddlemesh
from saddlemesh.orchestrator.cli.study_table import print_table
from saddlemesh.orchestrator.study.report.files import study_report_files
from saddlemesh.orchestrator.study.report.latex import escape
from tests.made_up_study import MadeUpStudy, decaying, failed
from tests.meshes import CASES, small

PURPOSES = ("start", "iteration", "metric", "check", "acknowledgement", "resend", "header")
AWKWARD = [
    "[ρ = 1] 10 × τ̂, 5% of a_b",
    r"*\input{x} & #1 ^ ~ $ < | -- é ß Ω µs ≠ 中 😀",
    "a method whose name is so long that it needs several lines of the table",
]
WIDEST = {
    "variant": AWKWARD,
    "neighbor.medium": ["{kind: wifi, rate: 54Mbit}"],
    "neighbor.delay": ["500ms"],
    "flood.radio.spreading_factor": ["12"],
    "flood.protocol": ["speculative"],
}


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("saddlemesh.orchestrator.study.report.files.add_figures", lambda *_: [])


def full_run(labels, seed, point):
    """A run with every column. Seed 4 fails, and seed 3 waits for another link."""
    if seed == 4:
        return failed()
    spent = {"packets": seed, "bytes": 123_000 * seed, "rounds": 1100 * seed}
    link = {"sender": "s_1", "receiver": "ab"[seed // 3], "wait_seconds": seed, "share": seed / 10}
    run = decaying(
        12_000 * seed,
        measure=-1.5 * seed,
        score=0.3 * seed,
        purposes=dict.fromkeys(PURPOSES, spent) | {"unknown": dict.fromkeys(spent, 0)},
        slowest_link=link,
        hungriest_device={"device": "s%2", "energy_joules": 2.0 * seed},
    )
    for column in ("airtime_seconds", "max_energy_joules", "gradient_calls", "local_solves"):
        run.metrics[column] = 1.1 * run.metrics["iteration"]
    return run


@pytest.fixture
def widest():
    study = MadeUpStudy(WIDEST, full_run, seeds=4, measure="metres_from_source")
    for name, content in study_report_files(study).items():
        Path(name).write_bytes(content)
    return study


def test_csv_has_the_quartiles_and_where_the_cost_went(widest):
    table = pd.read_csv("table.csv")
    assert table.variant.tolist() == AWKWARD
    expected = {
        "runs": 4,
        "reached": 3,
        "failed": 1,
        "to_tolerance.iteration.q1": 18_000,
        "to_tolerance.iteration.median": 24_000,
        "to_tolerance.emulated_seconds.q3": 60_000,
        "final.error.q3": np.inf,
        "final.measure.median": -3,
        "final.score.median": 0.6,
        "purposes.resend.bytes.median": 246_000,
        "purposes.check.rounds.q1": 1650,
        "slowest_link": "s_1 → a",
        "slowest_link.runs": 2,
        "hungriest_device.energy_joules.median": 4,
    }
    assert table.iloc[0][list(expected)].to_dict() == expected
    assert not table.filter(like="unknown").size


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("10%, a_b", r"10\%, a\_b"),
        ("ρ × τ̂", r"$\rho$ $\times$ $\hat{\tau}$"),
        (r"\x{é}", r"$\backslash$x$\{$\'{e}$\}$"),
        ("a--中", "a-{}-(U+4E2D)"),
    ],
)
def test_users_text_is_escaped_for_latex(text, latex):
    assert escape(text) == latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(("packages", "width"), [("booktabs", 7), ("booktabs,graphicx", 3.4)])
def test_latex_compiles_and_fits_the_line(widest, packages, width):
    every_character = escape("".join(map(chr, [*range(0x500), *range(0x2000, 0x2300)])))
    body = r"\input{table.tex} \input{breakdown.tex} \setbox0=\hbox{" + every_character + "}"
    preamble = rf"\documentclass{{article}}\usepackage{{{packages}}}\textwidth={width}in"
    Path("paper.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, input=b"")
    assert done.returncode == 0, done.stdout[-1000:]
    assert b"Overfull" not in done.stdout
    assert "3 of 4 & 24,000" in Path("table.tex").read_text("ascii")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_widest_table_fits_a_page_of_1300_pixels(widest):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1300, "height": 900})
        page.goto(Path("report.html").absolute().as_uri())
        boxes = [table.bounding_box() for table in page.locator("table").all()]
        text = page.inner_text("body")
    assert [box["x"] + box["width"] < 1285 for box in boxes] == [True, True]
    for shown in (
        *AWKWARD,
        "[18,000; 30,000]",
        "[18, 30]",
        "final metres from source",
        "20%, in 2 of 4",
    ):
        assert shown in text


@pytest.mark.parametrize(("width", "has_airtime"), [(200, True), (100, False)])
def test_terminal_leaves_out_lesser_costs_to_fit(width, has_airtime, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", str(width))
    print_table(MadeUpStudy({"variant": ["a"]}, lambda *_: full_run({}, 1, 0), measure="m"))
    _, headings, row = capsys.readouterr().out.splitlines()
    assert ("airtime" in headings) == has_airtime
    assert row.split()[:5] == ["a", "3", "of", "3", "12,000"]


def test_run_that_converged_short_of_the_tolerance_gets_advice():
    def page(status):
        study = MadeUpStudy({}, lambda *_: decaying(10, reaches=False, status=status))
        return study_report_files(study)["report.html"].decode()

    assert "3 runs converged without reaching error 0.001. Lower stop.tol" in page("converged")
    assert "stop.tolerance" not in page("iteration_limit")


def test_value_that_may_hold_data_is_in_no_table():
    study = MadeUpStudy({"problem.devices.0.cost.b": ["[7.25, 1]", "[7.25, 2]"]}, full_run)
    files = study_report_files(study)
    assert files.keys() == {"report.html", "table.csv", "table.tex", "breakdown.tex"}
    for content in files.values():
        assert b"value 2" in content
        assert b"7.25" not in content


@pytest.mark.slow
def test_data_frames_have_numbers_and_the_rows_keep_their_text():
    study = {
        "scenario": small(2, 4),
        "variants": {"5ms": {}},
        "vary": {"neighbor.loss": ["10%"], "neighbor.rate": [None, "2Mbit"]},
    }
    rows = saddlemesh.study(study, out="out", jobs=1)
    assert [row["neighbor.rate"] for row in rows] == ["null", "2Mbit"]
    loaded = pickle.loads(pickle.dumps(saddlemesh.StudyResult.load("out")))
    assert [row["iterates_sha256"] for row in loaded] == [row["iterates_sha256"] for row in rows]
    frames = loaded.to_pandas()
    for frame in frames.values():
        assert set(frame["variant"]) == {"5ms"}
        assert set(frame["neighbor.loss"]) == {0.1}
        np.testing.assert_array_equal(frame["neighbor.rate"].unique(), [np.nan, 2e6])
    assert frames["curves"].iteration.tolist() == [0, 1, 2, 3, 4] * 2
    assert frames["curves"].error.iloc[-1] == rows[1]["error"]
    stored = pd.read_csv("out/table.csv", dtype={"hungriest_device": str})
    pd.testing.assert_frame_equal(frames["table"].iloc[:, 3:], stored.iloc[:, 3:])
    with pytest.raises(saddlemesh.InputError, match="did you mean curves"):
        rows.to_pandas("curve")


def test_study_of_a_release_loads_and_another_folder_does_not():
    frames = saddlemesh.StudyResult.load(CASES / "release-45adc5e" / "study").to_pandas()
    assert frames["table"]["algorithm.rho"].tolist() == [0.5, 0.9]
    assert frames["table"]["runs"].tolist() == [1, 0]
    assert frames["curves"].iteration.max() == frames["runs"].iterations.item() == 128
    with pytest.raises(saddlemesh.InputError, match="holds no study"):
        saddlemesh.StudyResult.load(".")
