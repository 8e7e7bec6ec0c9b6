"""A study's folder grows by the runs that it lacks, and holds no stale one in its tables."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import saddlemesh
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.orchestrator.study.keys import release_digest
from tests.meshes import LAYERS, ROOT, custom, pull, small

STUDY = {
    "scenario": small(2, 8, problem={"kind": "qp", "dimension": 4}, record={}),
    "vary": {"neighbor.delay": ["1ms", "2ms"], "neighbor.loss": ["0%", "10%"]},
}
COST = """\
{head}
class Cost:
    def value(self, x):
        return float(((x - TARGET) ** 2).sum())
    def gradient(self, x):
        {step}
        return 2 * (x - TARGET)
"""


def study_of_class(name):
    """Its optimum is TARGET² / 2."""
    return {"scenario": custom({"cost": {"class": name}}, {"cost": pull(0, weight=2)}, dimension=1)}


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)


@pytest.fixture
def importable(monkeypatch):
    """The working folder's modules can be imported, and are forgotten afterwards."""
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    for name in [name for name in sys.modules if name.partition(".")[0] in ("lab", "constants")]:
        del sys.modules[name]


@pytest.mark.parametrize("out", ["out", None])
@pytest.mark.parametrize(
    ("change", "new_runs", "rows"),
    [
        ({"vary": STUDY["vary"] | {"neighbor.delay": ["5ms", "1ms", "2ms"]}}, 2, 6),
        ({"seeds": 2}, 4, 8),
        ({"variants": {"ours": {}, "theirs": {"algorithm": "admm"}}}, 4, 8),
        ({"vary": STUDY["vary"] | {"neighbor.jitter": ["0ms", "1ms"]}}, 4, 8),
        ({"vary": {"neighbor.loss": [0.1, 0], "neighbor.delay": ["0.002s", "1ms"]}}, 0, 4),
        ({"tolerance": 0.5, "plot": {"y": ["error"]}, "description": "another"}, 0, 4),
        ({"set": {"flood.protocol": "broadcast", "description": "its default"}}, 0, 4),
        ({"vary": STUDY["vary"] | {"neighbor.delay": ["2ms"]}}, 0, 2),
    ],
)
def test_study_makes_only_the_runs_that_its_folder_lacks(change, new_runs, rows, out, executed):
    first = saddlemesh.study(STUDY, out=out)
    stored = {path: path.read_bytes() for path in first.path.glob("runs/*")}
    assert len(stored) == len(executed) == 4
    second = saddlemesh.study(STUDY | change, out=out)
    assert (len(executed) - 4, len(second), second.path) == (new_runs, rows, first.path)
    assert stored == {path: path.read_bytes() for path in stored}
    assert len(list(first.path.glob("points/*.yaml"))) == len(second) // change.get("seeds", 1)

    fresh = saddlemesh.study(STUDY | change, out="fresh")
    for row in (*second, *fresh):
        del row["wall_seconds"]
    assert second == fresh


def test_equal_points_share_their_run(executed):
    rows = saddlemesh.study({"scenario": small(2, 3), "variants": {"a": {}, "b": {}}})
    assert [row["variant"] for row in rows] == ["a", "b"]
    assert len(executed) == 1


@pytest.mark.usefixtures("executed")
def test_studies_do_not_overwrite_each_other():
    by_delay = saddlemesh.study({"scenario": small(2, 3), "vary": {"neighbor.delay": [0, "1ms"]}})
    by_loss = saddlemesh.study({"scenario": small(2, 3), "vary": {"neighbor.loss": [0, "1%"]}})
    assert by_delay.path != by_loss.path
    Path("other.yaml").write_text(json.dumps({"scenario": small(3, 3)}))
    with pytest.raises(saddlemesh.InputError, match="holds a different study"):
        saddlemesh.study("other.yaml", out=by_delay.path)
    assert saddlemesh.StudyResult.load(by_delay.path) == by_delay


IN_PACKAGE = {"lab/__init__.py": ""}
READS = "from pathlib import Path\nTARGET = float(Path({}).read_text())"


@pytest.mark.usefixtures("importable")
@pytest.mark.parametrize(
    ("name", "files", "edited"),
    [
        ("cost.py:Cost", {"cost.py": "TARGET = 2"}, "cost.py"),
        ("lab.cost:Cost", {"lab/cost.py": "TARGET = 2"}, "lab/cost.py"),
        ("lab.cost:Cost", {"lab/cost.py": "from constants import TARGET"}, "constants.py"),
        ("lab.cost:Cost", {"lab/cost.py": READS.format("Path(__file__).parent, 't'")}, "lab/t"),
        ("cost.py:Cost", {"cost.py": READS.format("'t'")}, "t"),
    ],
)
def test_edit_to_a_class_or_to_what_it_loads_repeats_its_runs(name, files, edited, executed):
    ((file, head),) = files.items()
    write({"constants.py": "TARGET = 2", "t": "2", "lab/t": "2", "notes.txt": "", **IN_PACKAGE})
    write({file: COST.format(head=head, step="")})
    objectives = []
    for change in (edited, "notes.txt", None):
        (row,) = saddlemesh.study(study_of_class(name), out="out")
        objectives.append(row["objective"])
        if change:
            text = Path(change).read_text().replace("TARGET = 2", "TARGET = 10")
            Path(change).write_text(text if change.endswith(".py") else "10")
    assert objectives == pytest.approx([2, 50, 50])
    assert len(executed) == 2
    assert len(list(Path("out/runs").rglob("*.json"))) == 2


def test_edit_to_what_the_measure_imports_repeats_its_runs_and_a_comment_does_not(executed):
    measure = "from origin import HOME\ndef far(x):\n    return x[0] - HOME\n"
    scenario = custom({"cost": pull(3)}, {"cost": pull(5)}, dimension=1)
    study = json.dumps({"scenario": scenario, "measure": "own.py:far"}, default=list)
    write({"a/own.py": measure, "a/origin.py": "HOME = 1", "a/study.yaml": study})
    measures = [saddlemesh.study("a/study.yaml")[0]["measure"]]
    write({"a/own.py": f"# A comment.\n{measure}"})
    measures.append(saddlemesh.study("a/study.yaml")[0]["measure"])
    shutil.copytree("a", "copy")
    write({"copy/origin.py": "HOME = 3"})
    measures.append(saddlemesh.study("copy/study.yaml")[0]["measure"])
    assert measures == pytest.approx([3, 3, 1], abs=1e-4)
    assert len(executed) == 2


def test_equal_classes_in_two_folders_read_the_data_beside_them(executed):
    code = COST.format(head=READS.format("Path(__file__).parent, 't'"), step="")
    write({"a/cost.py": code, "a/t": "2", "b/cost.py": code, "b/t": "4"})
    study = study_of_class("a/cost.py:Cost")
    study["vary"] = {"problem.devices.0.cost.class": ["a/cost.py:Cost", "b/cost.py:Cost"]}
    saddlemesh.study(study, out="out")
    write({"b/t": "6"})
    rows = saddlemesh.study(study, out="out")
    assert [row["objective"] for row in rows] == pytest.approx([2, 18])
    assert len(executed) == 3


def test_edit_to_a_data_file_repeats_only_the_runs_that_read_it(executed):
    write({"a.csv": "1\n", "b.csv": "2\n"})
    cost = {"kind": "least_squares", "A": [[1]], "b": "a.csv"}
    study = {"scenario": custom({"cost": cost}, {"cost": pull(0)}, dimension=1)}
    study["vary"] = {"problem.devices.0.cost.b": ["a.csv", "b.csv"]}
    saddlemesh.study(study, out="out")
    write({"b.csv": "4\n"})
    rows = saddlemesh.study(study, out="out")
    assert [row["optimum"] for row in rows] == pytest.approx([1 / 4, 4])
    assert len(executed) == 3


def test_runs_whose_file_changes_during_the_study_are_not_pooled(executed, monkeypatch):
    write({"t": "2", "cost.py": COST.format(head=READS.format("'t'"), step="")})
    store = StudyFolder.store
    monkeypatch.setattr(
        StudyFolder,
        "store",
        lambda *own: (store(*own), write({"t": "10"})),
    )
    study = study_of_class("cost.py:Cost") | {"seeds": 2}
    with pytest.warns(UserWarning, match="t changed during the study"):
        rows = saddlemesh.study(study, out="out")
    assert [row["seed"] for row in rows] == [2]
    rows = saddlemesh.study(study, out="out")
    assert [row["objective"] for row in rows] == pytest.approx([50, 50])
    assert len(executed) == 3


@pytest.mark.filterwarnings("ignore:1 run may have failed")
@pytest.mark.parametrize(
    ("error", "is_repeated"),
    [("OSError(28, 'No space left')", True), ("MemoryError", True), ("ValueError", False)],
)
def test_run_that_the_machine_failed_is_repeated(error, is_repeated, monkeypatch, executed):
    on_device = "threading.current_thread() is not threading.main_thread()"
    step = f"if os.environ.get('FAILS') and {on_device}: raise {error}"
    write({"cost.py": COST.format(head="import os, threading\nTARGET = 2", step=step)})
    monkeypatch.setenv("FAILS", "1")
    assert saddlemesh.study(study_of_class("cost.py:Cost"))[0]["status"] == "device_failed"
    monkeypatch.delenv("FAILS")
    (row,) = saddlemesh.study(study_of_class("cost.py:Cost"))
    assert row["status"] == ("converged" if is_repeated else "device_failed")
    assert len(executed) == 1 + is_repeated


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered_figures")
def test_run_whose_process_died_is_repeated(monkeypatch):
    step = f"if os.getpid() != {os.getpid()} and os.environ.get('DIES'): os._exit(9)"
    write({"cost.py": COST.format(head="import os\nTARGET = 2", step=step)})
    monkeypatch.setenv("DIES", "1")
    with pytest.warns(UserWarning, match="1 run may have failed or lagged because of the machine"):
        assert saddlemesh.study(study_of_class("cost.py:Cost"))[0]["status"] == "worker_died"
    monkeypatch.delenv("DIES")
    assert saddlemesh.study(study_of_class("cost.py:Cost"))[0]["status"] == "converged"


SCRIPT = """\
import saddlemesh
from lab.cost import Cost

def size(x):
    return abs(x[0])

if __name__ == "__main__":
    devices = [{"cost": {"class": Cost}}, {"cost": {"kind": "quadratic", "Q": 2}}]
    problem = {"kind": "custom", "dimension": 1, "devices": devices}
    scenario = {"topology": {"kind": "line", "nodes": 2}, "problem": problem}
    study = {"scenario": scenario, "measure": size, "seeds": 1, "plot": {"y": ["error"]}}
    for row in saddlemesh.study(study, jobs=1):
        print(round(row["objective"]), round(row["measure"]), row["wall_seconds"])
"""


@pytest.mark.slow
def test_script_can_grow_its_study_and_sees_an_edit_to_its_package():
    def printed():
        done = subprocess.run([sys.executable, "-B", "s.py"], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    write({"s.py": SCRIPT, "lab/cost.py": COST.format(head="TARGET = 2", step=""), **IN_PACKAGE})
    (first,) = printed()
    assert first.startswith("2 1 ")
    write({"s.py": SCRIPT.replace('"seeds": 1', '"seeds": 2')})
    assert printed()[0] == first
    write({"lab/cost.py": COST.format(head="TARGET = 10", step="")})
    assert [line[:5] for line in printed()] == ["50 5 "] * 2


@pytest.mark.slow
def test_edit_to_the_method_repeats_every_run():
    shutil.copytree(ROOT / "saddlemesh", "copy/saddlemesh", ignore=shutil.ignore_patterns(*LAYERS))
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, f"copy/saddlemesh/{layer}")
    code = "from saddlemesh.orchestrator.study.keys import release_digest as own; print(own())"

    def digest_after_editing(name):
        with Path("copy/saddlemesh", name).open("a") as file:
            file.write("EDITED = True\n")
        environment = os.environ | {"PYTHONPATH": "copy"}
        return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)

    ours = release_digest()
    assert digest_after_editing("orchestrator/plotting.py").strip() == ours
    assert digest_after_editing("agents/algorithms/methods/dapdb/listing.py").strip() != ours


def test_another_saddlemesh_pools_no_run(executed, monkeypatch):
    before = saddlemesh.study(STUDY, out="out")
    for module in ("keys", "points", "execution.job"):
        monkeypatch.setattr(f"saddlemesh.orchestrator.study.{module}.release_digest", lambda: "new")
    after = saddlemesh.study(STUDY, out="out")
    assert len(executed) == 8
    assert not {row["key"] for row in before} & {row["key"] for row in after}


@pytest.mark.usefixtures("executed")
def test_varied_key_keeps_its_label_where_the_summary_has_the_same_key():
    values = [{"name": "admm"}, {"name": "admm", "penalty": 2}]
    rows = saddlemesh.study({"scenario": small(2, 3), "vary": {"algorithm": values}})
    assert [row["algorithm"] for row in rows] == ["{name: admm}", "{name: admm, penalty: 2}"]
