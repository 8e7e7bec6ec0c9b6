"""Runs and studies whose files cannot be written."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest
from typer.testing import CliRunner

import saddlemesh
from saddlemesh.orchestrator.cli.commands import app
from saddlemesh.orchestrator.runners import run as running
from tests.meshes import CASES, COMMAND, digest, saved, sim, small

resource = pytest.importorskip("resource")
SCENARIO = small(2, 3, record={"reference": False, "trace": True})
GRID = SCENARIO | {
    "topology": None,
    "problem": {"kind": "power_flow", "path": str(CASES / "grids" / "four_buses.m")},
}
STUDY = {"scenario": small(2, 3), "seeds": 2, "plot": {"y": ["error"]}}


class FailingWrite:
    """Makes the system fail the Nth file or folder that is created, by whatever code.

    A file fails after its first byte, as on a disk that fills.
    """

    def __init__(self):
        self.failed = None
        self._left = 0
        self._opened = None
        self._is_limited = False
        self._limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        sys.addaudithook(self._on_event)

    @contextmanager
    def at(self, number):
        self.failed = None
        self._opened = None
        self._here = Path.cwd()
        self._left = number
        try:
            yield
        finally:
            self._left = 0
            self._lift()

    def _lift(self):
        """An audit hook stays for good, and must not lift a later test's own limit."""
        if self._is_limited:
            self._is_limited = False
            resource.setrlimit(resource.RLIMIT_FSIZE, self._limits)

    def _on_event(self, event, arguments):
        if event in ("os.remove", "os.rename"):
            self._lift()
        if self._left <= 0 or event not in ("open", "os.mkdir") or isinstance(arguments[0], int):
            return
        path = self._here / os.fsdecode(arguments[0])
        creates = not path.exists() if event == "os.mkdir" else arguments[2] & os.O_CREAT
        if not creates or path == self._opened or not path.is_relative_to(self._here):
            return
        self._opened = path
        self._left -= 1
        if not self._left:
            self.failed = re.sub(r"^\.|\.new$", "", path.name)
            if event == "os.mkdir":
                raise OSError(28, os.strerror(28), str(path))
            resource.setrlimit(resource.RLIMIT_FSIZE, (1, self._limits[1]))
            self._is_limited = True


@pytest.fixture(scope="module")
def failing():
    return FailingWrite()


@pytest.fixture(autouse=True)
def _quick_reports_and_jobs(monkeypatch, unrendered_figures, jobs_in_this_process):
    def savefig(_, file, **keys):
        file.write(b"a figure")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", savefig)
    for figures in ("convergence", "step", "device"):
        monkeypatch.setattr(
            f"saddlemesh.orchestrator.report.run._add_{figures}_figures", add_no_figures
        )


def add_no_figures(figures, result):
    """All figures are written alike, and each takes time to draw."""


def files_in(folder):
    return {str(own.relative_to(folder)): own for own in Path(folder).rglob("*") if own.is_file()}


def lacking(folder, whole):
    """The files of `whole` that `folder` lacks. It must have no others, and no partial one."""
    files = files_in(folder)
    assert files.keys() <= files_in(whole).keys()
    for name, path in files.items():
        assert path.stat().st_size > 0.9 * Path(whole, name).stat().st_size, name
    return {Path(name).name for name in files_in(whole).keys() - files.keys()}


def in_python(call):
    """What the call returns, or None, and the text of its warnings or of its InputError."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            return call(), " ".join(str(own.message) for own in caught)
        except saddlemesh.InputError as error:
            return None, str(error)


def in_terminal(*arguments):
    """Standard output, and the text of the warnings and of the error that `main` prints."""
    done, warned = in_python(lambda: CliRunner().invoke(app, list(map(str, arguments))))
    assert isinstance(done.exception, OSError | saddlemesh.InputError | None), done.exception
    printed = [line for line in done.stderr.splitlines() if line.startswith("warning: ")]
    return done.stdout, "".join([warned, *printed, str(done.exception or "")])


@pytest.mark.slow
@pytest.mark.parametrize("from_python", [True, False], ids=["python", "terminal"])
def test_every_write_of_a_run_may_fail(from_python, failing):
    Path("rows.csv").write_text("a,y\n" + "".join(f"{row},{row % 3 == 0}\n" for row in range(9)))
    scenario = SCENARIO | {"problem": {"kind": "svm", "data": {"path": "rows.csv", "label": "y"}}}
    if from_python:
        scenario = GRID
    Path("mesh.yaml").write_text(json.dumps(scenario))
    sim("mesh.yaml", out="whole")
    everything = {path.name for path in files_in("whole").values()}
    failed = set()
    for number in count(1):
        out = f"out-{number}"
        with failing.at(number):
            if from_python:
                result, message = in_python(lambda: sim("mesh.yaml", out=out))  # noqa: B023
                has_verdict = result and result.status == "iteration_limit"
            else:
                output, message = in_terminal("run", "mesh.yaml", "--mode", "sim", "--out", out)
                has_verdict = output.startswith("iteration_limit after 3 iterations")
        if not failing.failed:
            break
        failed.add(failing.failed)
        assert failing.failed in message
        assert re.search("free some space|raise the limit|choose another", message)
        if failing.failed == out:  # a folder that cannot be made is refused before the run
            continue
        assert has_verdict
        is_retried = "tries again" in message
        lost = set() if is_retried else {failing.failed.replace("figures", "mesh.png")}
        assert lacking(out, "whole") == lost
    assert (message, lacking(out, "whole")) == ("", set())
    assert failed >= everything


@pytest.mark.slow
@pytest.mark.parametrize("from_python", [True, False], ids=["python", "terminal"])
def test_every_write_of_a_study_may_fail_and_the_study_resumes(from_python, failing):
    Path("study.yaml").write_text(json.dumps(STUDY))
    whole = saddlemesh.study("study.yaml", out="whole")
    expected = [row["iterates_sha256"] for row in whole]
    failed = set()
    for number in count(1):
        out = f"out-{number}"
        with failing.at(number):
            if from_python:
                rows, message = in_python(lambda: saddlemesh.study("study.yaml", out=out))  # noqa: B023
                shown = len(rows or ())
            else:
                output, message = in_terminal("study", "study.yaml", "--out", out)
                shown = int(re.findall(r"0 of (\d)", output)[0]) if output else 0
        if not failing.failed:
            break
        failed.add(failing.failed)
        assert failing.failed in message
        unsaved = failing.failed in [f"{row['key']}.json" for row in whole]
        assert shown == len(list(Path(out).glob("runs/*"))) + unsaved
        could_not_run = failing.failed == out or "TMPDIR" in message
        assert shown == 2 or could_not_run
        assert not [name for name in files_in(out) if name.endswith(".new")]
        assert not [path for path in files_in(out).values() if path.stat().st_size == 1]
        assert not files_in("scratch")
        rows = saddlemesh.study("study.yaml", out=out)
        assert [row["iterates_sha256"] for row in rows] == expected
        assert not lacking(out, "whole")
    assert failed >= {path.name for path in files_in("whole").values()}


def test_write_that_bypasses_the_store_would_be_noticed(failing):
    Path("whole").mkdir()
    Path("whole/table.csv").write_text("a,b")
    Path("out").mkdir()
    with pytest.raises(OSError, match="too large"), failing.at(1):
        Path("out/table.csv").write_text("a,b")
    with pytest.raises(AssertionError, match=r"table\.csv"):
        lacking("out", "whole")


def test_report_that_raises_costs_only_the_report(monkeypatch):
    monkeypatch.setattr("saddlemesh.orchestrator.report.run.plot_mesh", lambda *_: 1 / 0)
    with pytest.warns(
        UserWarning, match=r"report\.html \(ZeroDivisionError.*saddlemesh report out"
    ):
        result = sim(SCENARIO, out="out")
    assert digest(saddlemesh.Result.load("out")) == digest(result)


def test_folder_says_what_it_lacks(failing):
    sim(GRID, out="out")
    with failing.at(1):
        _, message = in_terminal("report", "out")
    assert "cannot write out/report.html (File too large); raise the limit" in message
    Path("out/trace.csv").unlink()
    with pytest.warns(UserWarning, match=r"lacks trace\.csv"):
        assert saddlemesh.Result.load("out").values
    Path("out/values.json").unlink()
    _, message = in_terminal("report", "out")
    assert "ended as iteration_limit, but its folder lacks values.json and trace.csv" in message


def after_the_mesh(monkeypatch, action):
    simulate = running.simulate
    monkeypatch.setattr(running, "simulate", lambda recorder: (simulate(recorder), action()))


@pytest.mark.parametrize("change", [shutil.rmtree, lambda folder: os.rename(folder, "moved")])  # noqa: PTH104
def test_folder_that_goes_during_the_run_is_made_again(change, monkeypatch):
    sim(SCENARIO, out="whole")
    after_the_mesh(monkeypatch, lambda: change("out"))
    sim(SCENARIO, out="out")
    assert not lacking("out", "whole")
    assert Path("out").stat().st_mode & 0o777 == 0o700


def test_study_whose_folder_is_deleted_returns_every_row_and_resumes(monkeypatch):
    after_the_mesh(monkeypatch, lambda: any(Path("out/runs").iterdir()) and shutil.rmtree("out"))
    rows = saddlemesh.study(STUDY, out="out")
    assert [row["seed"] for row in rows] == [1, 2]
    assert [path.stem for path in Path("out/runs").iterdir()] == [rows[1]["key"]]
    assert saddlemesh.study(STUDY, out="out")[1] == rows[1]


def test_run_does_not_overwrite_another_that_took_its_folder(monkeypatch):
    other = sim(SCENARIO, seed=2, out="other")
    after_the_mesh(monkeypatch, lambda: shutil.copytree("other", "out", dirs_exist_ok=True))
    with pytest.warns(UserWarning, match="out was reused, so the results are in"):
        result = sim(SCENARIO, out="out")
    (beside,) = Path().glob("out-*")
    assert digest(saddlemesh.Result.load("out")) == digest(other)
    assert digest(saddlemesh.Result.load(beside)) == digest(sim(beside)) == digest(result)


@pytest.mark.parametrize("during", ["results.files.write_json", "report.run.plot_mesh"])
def test_ctrl_c_while_results_are_written_skips_only_the_report(during, ctrl_c, monkeypatch):
    sim(SCENARIO, out="whole")
    module, name = f"saddlemesh.orchestrator.{during}".rsplit(".", 1)
    original = getattr(sys.modules[module], name)
    monkeypatch.setattr(sys.modules[module], name, lambda *own: (ctrl_c(), original(*own)))
    with pytest.warns(UserWarning, match=r"report\.html \(interrupted\)"):
        assert sim(SCENARIO, out="out").status == "iteration_limit"
    assert lacking("out", "whole") == {"report.html", "mesh.png", "mesh.pdf"}


def test_full_temporary_folder_stops_a_run_before_it_starts(failing, monkeypatch):
    Path("tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("tmp").absolute()))
    with failing.at(5):
        result, message = in_python(lambda: saddlemesh.run(small(2, 3), out="out"))
    assert result is None
    assert re.search(r"cannot write .*/tmp/saddlemesh-.*bundle.* set TMPDIR", message)
    assert [*Path("tmp").iterdir(), *Path("out").iterdir()] == []


@pytest.mark.slow
def test_command_names_the_file_that_is_too_large_and_keeps_the_rest(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    arguments = ["run", saved(tmp_path, SCENARIO), "--mode", "sim", "--out", "out"]
    arguments += ["--set", "stop.iterations=1000"]
    done = subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, preexec_fn=limit)
    assert done.returncode == 1
    assert done.stdout.startswith("iteration_limit after 1,000 iterations")
    assert re.search(r"error: cannot write .*out/trace\.csv.*\(File too large\)", done.stderr)
    assert "Traceback" not in done.stderr
    with pytest.warns(UserWarning, match=r"lacks trace\.csv"):
        assert saddlemesh.Result.load("out").summary["iterations"] == 1000
