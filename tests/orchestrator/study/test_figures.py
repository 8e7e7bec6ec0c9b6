"""A study's figures, measured on Matplotlib's own objects after it has laid them out."""

import re
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import saddlemesh
from saddlemesh.orchestrator.report.page import FigureWriter
from saddlemesh.orchestrator.study.report.files import study_report_files
from saddlemesh.scenarios.loading.study import Study
from tests.made_up_study import MadeUpStudy, decaying, failed, usual
from tests.meshes import CASES, custom, pull, sim, small, sweep

METHODS = {"variant": ["ours", "theirs", "third"]}
DELAYS = {"neighbor.delay": ["1ms", "10ms", "100ms", "1s"]}
LOSSES = {"neighbor.loss": ["0%", "10%", "40%"]}
DUTY = {"flood.radio.duty_cycle": ["1%", "10%"]}
LONG = "a method with a very long name, which goes on and on, for $5 or $6, "
BRIEF = {"y": ["emulated_seconds", "error"]}


@pytest.fixture
def drawn(monkeypatch):
    """Every figure by its name. They are laid out, but not rendered."""
    figures = {}
    canvas = FigureWriter.canvas

    def savefig(figure, file, **keys):
        figures[names[-1]] = figure

    def named_canvas(writer, section, name, *rest):
        names.append(name)
        return canvas(writer, section, name, *rest)

    names = []
    monkeypatch.setattr(Figure, "savefig", savefig)
    monkeypatch.setattr(FigureWriter, "canvas", named_canvas)
    return figures


def texts(figure):
    """The visible texts, with their boxes in pixels."""
    found = [*figure.texts, *(own for legend in figure.legends for own in legend.findobj(Text))]
    for axes in figure.axes:
        found += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        found += [*axes.get_xticklabels(), *axes.get_yticklabels()]
    figure.draw_without_rendering()
    return [(own, own.get_window_extent()) for own in found if own.get_visible() and own.get_text()]


def assert_legible(figure):
    width, height = figure.get_size_inches()
    assert width == pytest.approx(3.4)
    assert height < 9
    found = texts(figure)
    for text, box in found:
        assert text.get_fontsize() >= 7
        assert figure.bbox.padded(1).contains(*box.min), text
        assert figure.bbox.padded(1).contains(*box.max), text
    for (first, box), (second, other) in combinations(found, 2):
        assert not box.padded(-1).overlaps(other), (first, second)
    for axes in figure.axes:
        assert min(axes.bbox.size) > 0.55 * figure.dpi
        assert not any(legend.get_window_extent().overlaps(axes.bbox) for legend in figure.legends)


def legend(figure):
    """Each entry's line by its text."""
    (own,) = figure.legends
    return {text.get_text(): line for text, line in zip(own.texts, own.legend_handles, strict=True)}


def markers(axes):
    """The colour, x and y of each marker that stands for a value."""
    return [
        (line.get_color(), *line.get_xydata()[0])
        for line in axes.lines
        if line.get_linestyle() == "None" and not in_strip(axes, line)
    ]


def in_strip(axes, line):
    """Such a marker is placed by the panel's height, and not by a value."""
    first = line.get_xydata()[0]
    return abs(line.get_transform().transform(first) - axes.transData.transform(first))[1] > 0.01


def ticks(axis):
    labels = [label.get_text() for label in axis.get_ticklabels()]
    return dict(zip(labels, axis.get_ticklocs(), strict=True))


def troubled(labels, seed, point):
    """Runs that fail, that are missing, that take no time, and that never reach the tolerance."""
    if point % 5 == 4 or (point % 5 == 3 and seed == 1):
        return failed()
    if point == 1:
        return None
    return decaying(100 * seed, seconds_each=point**3, reaches=point % 3 < 2)


def diverging(labels, seed, point):
    run = decaying(100, reaches=False, error=[1e-300, 1e50, 1e299][point])
    run.metrics["error"][5:] = [1e10, 1e50, 1e150, 1e299, np.nan, np.nan]
    return run


GRIDS = {
    "no factor": ({}, usual),
    "variants": (METHODS, usual),
    "sixty variants": ({"variant": [f"method {number}" for number in range(60)]}, troubled),
    "long names": ({"variant": [LONG + "A" + LONG, LONG + "B" + LONG, "_c"], **DUTY}, troubled),
    "forty numbers": ({"topology.nodes": list(map(str, range(3, 43)))}, usual),
    "null among numbers": ({**METHODS, "neighbor.rate": ["null", "1Mbit", "54Mbit"]}, troubled),
    "dicts and words": (
        {
            "neighbor.medium": ["null", "{kind: wifi, rate: 54Mbit}", "{kind: wifi, rate: 6Mbit}"],
            "flood.protocol": ["broadcast", "lorawan", "neighbor", "speculative"],
            "neighbor.delivery": ["reliable", "predict"],
        },
        troubled,
    ),
    "five factors": (
        {**METHODS, **DUTY, **DELAYS, "problem.C": ["1", "2"], "algorithm.restart": ["true", "no"]},
        troubled,
    ),
    "nothing reached": (METHODS | LOSSES, lambda *_: decaying(100, reaches=False)),
    "diverged": (METHODS, diverging),
    "all failed": (METHODS | LOSSES, lambda *_: failed()),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", GRIDS)
def test_any_grid_is_legible_in_one_column(name, drawn):
    study_report_files(MadeUpStudy(*GRIDS[name], plot=BRIEF))
    assert "to-tolerance-emulated_seconds" in drawn
    assert ("error" in drawn) == (name != "all failed")
    for figure in drawn.values():
        assert_legible(figure)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plot",
    [
        {},
        {"x": "variant"},
        {"color": "neighbor.loss"},
        {"panels": "neighbor.loss"},
        {"panels": []},
        {"x": "neighbor.loss", "color": "neighbor.loss", "panels": ["variant"]},
    ],
    ids=str,
)
def test_every_point_has_one_marker_and_one_curve_of_its_own(plot, drawn):
    grid = {"variant": ["a", "b"], "neighbor.loss": ["0%", "10%", "40%"], **DUTY}
    study_report_files(MadeUpStudy(grid, plot=plot | {"y": ["iteration", "error"]}))
    medians = []
    ends = []
    for name, figure in drawn.items():
        for axes in figure.axes:
            if name.startswith("to-tolerance"):
                medians += [y for _, _, y in markers(axes)]
            elif name.startswith("error"):
                curves = [line for line in axes.lines if len(line.get_xdata()) > 2]
                ends += [line.get_xdata()[-1] for line in curves]
                assert len({(own.get_color(), own.get_marker()) for own in curves}) == len(curves)
    assert sorted(medians) == [110 + 10 * point for point in range(12)]
    assert sorted(ends) == [115 + 10 * point for point in range(12)]


@pytest.mark.parametrize(
    ("levels", "scale", "numbers"),
    [
        (["40%", "0%", "0.1"], "linear", {"0%": 0, "0.1": 0.1, "40%": 0.4}),
        (["0", "1ms", "30ms", "1s"], "log", {"1ms": 0.001, "30ms": 0.03, "1s": 1}),
        (["null", "6Mbit", "54Mbit"], "linear", {"6Mbit": 6e6, "54Mbit": 54e6}),
    ],
)
def test_numbers_are_to_scale_and_the_rest_stands_apart(levels, scale, numbers, drawn):
    study_report_files(MadeUpStudy({"neighbor.key": levels}, seeds=1, plot=BRIEF))
    (axes,) = drawn["to-tolerance-emulated_seconds"].axes
    places = ticks(axes.xaxis)
    assert axes.get_xscale() == scale
    assert places.keys() == set(levels)
    assert numbers.items() <= places.items()
    assert axes.lines[0].get_xdata().tolist() == sorted(numbers.values())
    expected = {places[level]: 210 + 20 * point for point, level in enumerate(levels)}
    assert {x: y for _, x, y in markers(axes)} == expected


def test_point_that_never_reached_is_in_the_strip_and_one_that_did_in_part_is_open(drawn):
    def run(labels, seed, point):
        return decaying(100, reaches=labels["variant"] == "ours" or (point == 2 and seed > 1))

    study_report_files(MadeUpStudy(METHODS | DUTY, run, plot=BRIEF))
    figure = drawn["to-tolerance-emulated_seconds"]
    (axes,) = figure.axes
    entries = legend(figure)
    assert list(entries) == ["ours", "theirs", "third (never reached)", "not every seed"]
    _, theirs, third, _ = (line.get_color() for line in entries.values())
    assert [own.get_color() for own in axes.lines if in_strip(axes, own)] == [theirs, third, third]
    assert [own.get_color() for own in axes.lines if own.get_mfc() == "white"] == [theirs]
    assert ticks(axes.yaxis)["never"] > 200


def test_equal_curves_differ_in_dashes_and_in_where_their_markers_are(drawn):
    grid = {"variant": list("abcdefg")}
    study_report_files(MadeUpStudy(grid, lambda *_: decaying(100), plot=BRIEF))
    curves = drawn["error"].axes[0].lines[:7]
    assert len({line.get_markevery() for line in curves}) == 7
    assert len({line.get_marker() for line in curves}) == 7
    assert [line.is_dashed() for line in curves] == [False] + [True] * 6


@pytest.mark.slow
def test_measure_and_score_are_drawn_without_being_asked(drawn):
    def run(labels, seed, point):
        return decaying(100, measure=point - 1.0, score=0.4)

    study_report_files(MadeUpStudy(LOSSES, run, measure="metres_from_source"))
    (axes,) = drawn["final-measure"].axes
    assert axes.get_ylabel() == "final metres from source"
    assert [(x, y) for _, x, y in markers(axes)] == [(0, -1), (0.1, 0), (0.4, 1)]
    (axes,) = drawn["measure"].axes
    assert [line.get_ydata()[[0, -1]].tolist() for line in axes.lines] == [[-2, -1], [0, 0], [2, 1]]
    (axes,) = drawn["score-by-emulated_seconds"].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("emulated seconds", "held-out accuracy")


@pytest.mark.parametrize(("band", "middle"), [("quartiles", 0.01), ("deviation", 0.037)])
def test_curve_is_the_median_or_the_mean_along_the_chosen_cost(band, middle, drawn):
    def run(labels, seed, point):
        stored = decaying(100)
        stored.metrics["error"][-1] = 10.0**-seed
        return stored

    plot = {"x": ["bytes", "energy_joules"], "y": "error", "band": band}
    study_report_files(MadeUpStudy({}, run, plot=plot))
    ends = {name: figure.axes[0].lines[0].get_xydata()[-1] for name, figure in drawn.items()}
    assert ends.keys() == {"error", "error-by-energy_joules"}
    np.testing.assert_allclose(list(ends.values()), [[100_000, middle], [50, middle]])


def test_legend_says_why_a_curve_is_missing(drawn):
    runs = {"ours": decaying(100), "exact": decaying(100), "broken": failed(), "last": None}
    runs["exact"].metrics["error"][:] = 0
    study = MadeUpStudy({"variant": runs}, lambda labels, *_: runs[labels["variant"]], plot=BRIEF)
    study_report_files(study)
    names = ["ours", "exact (zero)", "broken (no data)", "last (not run)"]
    assert list(legend(drawn["error"])) == names


def test_column_that_no_run_has_is_named_on_the_page(drawn):
    page = study_report_files(MadeUpStudy({}, plot={"y": "score"}))["report.html"].decode()
    assert "score is not drawn against iteration" in page
    assert not drawn


@pytest.mark.slow
@pytest.mark.usefixtures("jobs_in_this_process")
def test_paper_study_has_a_colour_for_each_method_and_a_panel_for_each_loss_and_duty_cycle(drawn):
    three = custom(*[{"cost": pull(own, 1)} for own in range(3)])
    few_devices = {key: three[key] for key in ("topology", "problem")}
    brief = sweep({}, usual=few_devices) | {"stop.iterations": 20, "tolerance": 0.5}
    saddlemesh.study(CASES / "studies" / "paper.yaml", overrides=brief, out="out", jobs=1)
    figure = drawn["to-tolerance-emulated_seconds"]
    titles = [axes.get_title().replace("\n", ", ") for axes in figure.axes]
    assert titles == [f"loss {a}%, duty cycle {b}%" for a in (0, 20) for b in (1, 10)]
    assert ticks(figure.axes[-1].xaxis) == {"10ms": 0.01, "500ms": 0.5}
    colours = set()
    for figure in drawn.values():
        assert_legible(figure)
        assert figure.legends[0].get_window_extent().height < 0.1 * figure.bbox.height
        entries = legend(figure).items()
        colours |= {(name.split()[0], line.get_color()) for name, line in entries}
    assert sorted(name for name, _ in colours) == ["ADMM", "D-APD", "D-APDB"]


@pytest.mark.slow
def test_no_pdf_has_a_type_3_font():
    sim(small(2, 3), out="run")
    files = study_report_files(MadeUpStudy(METHODS, plot=BRIEF))
    pdfs = [content for name, content in files.items() if name.endswith(".pdf")]
    pdfs += [path.read_bytes() for path in Path("run/figures").glob("*.pdf")]
    assert len(pdfs) > 4
    for pdf in pdfs:
        assert b"/Type3" not in pdf
        assert b"/FontFile2" in pdf


@pytest.mark.slow
@pytest.mark.usefixtures("jobs_in_this_process")
def test_new_plot_deletes_our_old_figures_and_no_other_file():
    study = {"scenario": small(2, 3), "plot": {"y": ["error", "spread"]}}
    saddlemesh.study(study, out="out", jobs=1)
    own = {"violation.pdf", "spread-final.png", "spread.svg"}
    for name in own:
        shutil.copy("out/figures/spread.png", f"out/figures/{name}")
    saddlemesh.study(study, out="out", overrides={"plot.y": "error"}, jobs=1)
    assert {path.name for path in Path("out/figures").iterdir()} == own | {"error.png", "error.pdf"}


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (
            "x: neighbour.delay",
            "plot.x: 'neighbour.delay' is unknown; did you mean neighbor.delay?",
        ),
        ("color: delay", "plot.color: 'delay' is unknown; did you mean neighbor.delay?"),
        ("color: variant", "plot.color: 'variant' is unknown; use neighbor.delay or neighbor.loss"),
        ("y: [error, byte]", "plot.y.1: 'byte' is unknown; did you mean bytes?"),
        ("panels: 3", "plot.panels: 3 is no name; give a name, or a list of names"),
        ("y: []", "plot.y: the list is empty"),
        ("y: measure", "plot.y: this study has no measure"),
        ("x: [neighbor.delay, neighbor.loss]", "plot.x: neighbor.delay and neighbor.loss are"),
    ],
)
def test_wrong_name_gets_its_place_and_a_fix(plot, message):
    vary = "vary: {neighbor.delay: [1ms, 2ms], neighbor.loss: [0%, 1%]}"
    Path("study.yaml").write_text(f"scenario: quickstart\n{vary}\nplot:\n  {plot}\n")
    with pytest.raises(saddlemesh.InputError, match=re.escape(f"study.yaml:4: {message}")):
        saddlemesh.study("study.yaml", out="out")
    assert not Path("out").exists()


def test_measure_may_go_by_the_name_of_its_function(drawn):
    Path("own.py").write_text("def metres(x):\n    return 0\n")
    keys = {"scenario": "quickstart", "measure": "own.py:metres", "plot": {"y": "metres"}}
    plot = Study(keys, {}).settings.plot.plain()
    study_report_files(
        MadeUpStudy({}, lambda *_: decaying(9, measure=1), measure="metres", plot=plot)
    )
    assert list(drawn) == ["measure"]


def test_plot_may_name_a_key_that_an_override_has_fixed(drawn):
    plot = {"x": "Neighbor.Delay", **BRIEF}
    study = Study({"scenario": "quickstart", "vary": DELAYS, "plot": plot}, {"neighbor.delay": 0})
    study_report_files(MadeUpStudy(LOSSES, plot=study.settings.plot.plain()))
    assert drawn["to-tolerance-emulated_seconds"].axes[0].get_xlabel() == "neighbor loss"
