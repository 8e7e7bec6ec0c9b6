"""What result folders, studies, bundles and reports hold of the user's, and who may read them."""

import gzip
import json
import os
import resource
import shutil
import stat
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import openpyxl
import pytest

import saddlemesh
from saddlemesh.orchestrator.deploy.bundles import write_bundles
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import command, custom, digest, pull, refusal, sim
from tests.scenarios.problems.power_flow.test_power_flow import case_text

pytestmark = pytest.mark.usefixtures("unrendered_figures")
SHORT = {"stop": {"tolerance": 0, "iterations": 8}, "record": {"reference": False}}
PAIR = {"kind": "line", "nodes": 2}
OWN = (0.4142135623, 0.7320508075, 0.2360679774)  # one number in the data of each device
COST = """
class Cost:
    def __init__(self, c):
        self.c = c
    def value(self, x):
        return float(((x - self.c) ** 2).sum())
    def gradient(self, x):
        return 2 * (x - self.c)
"""


def holders(marker, *paths):
    """The files with a text, or with a number as text or as a float of either sign."""
    patterns = [str(marker).encode()]
    if isinstance(marker, float):
        patterns += [
            struct.pack(order, sign * marker) for order in ("<d", ">d") for sign in (1, -1)
        ]
    files = [file for path in map(Path, paths) for file in (path, *path.rglob("*"))]
    assert all(file.exists() for file in files)
    contents = {str(file): file.read_bytes() for file in files if file.is_file()}
    return sorted(name for name, data in contents.items() if any(own in data for own in patterns))


def bundle(scenario, out="rack"):
    write_bundles(open_scenario(scenario), Path(out))


def patients(count=12):
    rows = [[f"CANARY-{i}", 20 + i * 7 % 31, "ab"[i % 3 > 0], i % 2] for i in range(count)]
    return [["name", "age", "ward", "y"], *rows]


def write_table(rows, name="patients.csv", separator=","):
    Path(name).write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    return name


def learning(path="patients.csv", kind="logistic", **keys):
    keys = {"label": "y", "ignore": ["name"], "categorical": "auto", "holdout": "25%", **keys}
    files = {"paths": path} if isinstance(path, list) else {"path": path}
    return {"topology": PAIR, "problem": {"kind": kind, "data": files | keys}}


def ignored_column():
    return learning(write_table(patients()))


def column_outside_features():
    return learning(write_table(patients()), ignore=[], features=["age"], standardize=True)


def id_column():
    rows = [
        ["id", "age", "y"],
        *([f"CANARY{i}", *row[1::2]] for i, row in enumerate(patients()[1:])),
    ]
    return learning(write_table(rows), ignore=[])


def dropped_row_title_and_comment():
    rows = [["CANARY clinic"], *patients(), ["# CANARY"], ["x", "", "CANARY", 1]]
    return learning(write_table(rows), missing="drop")


def names_that_recur_and_cells_like_comments():
    rows = [[f"# {ward}", name, age, age % 5, y] for name, age, ward, y in patients()[1:]]
    quoted = [[f'"{cell}"' for cell in row] for row in [["3", "name", "x", "x", "y"], *rows]]
    return learning(write_table(quoted))


def files_with_two_decimal_marks():
    first = [[name, f"{age}.5", *rest] for name, age, *rest in patients()[1:]]
    second = [[y, ward, f"{age},25", name] for name, age, ward, y in patients()[1:]]
    write_table([patients()[0], *first], "a.csv")
    write_table([patients()[0][::-1], *second], "b.csv", ";")
    return learning(["a.csv", "b.csv"], "lasso")


def other_sheet():
    book = openpyxl.Workbook()
    for row in patients():
        book.active.append(row)
    book.create_sheet("staff").append(["CANARY"])
    book.save("patients.xlsx")
    return learning("patients.xlsx", sheet=1)


def packed_libsvm():
    text = "".join(f"{i % 2} qid:7770777 1:{i} 3:{i * i % 7} # CANARY\n" for i in range(12))
    Path("rows.gz").write_bytes(gzip.compress(text.encode(), compresslevel=0))
    return {"topology": PAIR, "problem": {"kind": "svm", "data": "rows.gz"}}


def graph_attributes():
    nodes = [{"id": name, "label": f"CANARY-{name}", "owner": "CANARY"} for name in "abc"]
    nodes[0]["label"] = "gateway"
    links = [{"source": a, "target": b, "tq": 0.9, "key": "CANARY"} for a, b in ("ab", "bc")]
    Path("mesh.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    return {
        "topology": {"kind": "file", "path": "mesh.json", "quality": "tq"},
        "problem": {"kind": "qp", "dimension": 4},
        "compute": {"gradient": "1ms", "devices": {"gateway": "5ms"}},
    }


def graph_whose_labels_are_numbers_out_of_order():
    graph = nx.Graph([("30", "10"), ("10", "20")])
    nx.set_node_attributes(graph, "CANARY", "owner")
    nx.write_gml(graph, "mesh.gml")
    return {"topology": {"kind": "file", "path": "mesh.gml"}, "problem": "qp"}


def networkx_attributes():
    graph = nx.Graph([(0, 1, {"ms": 2, "key": "CANARY"})])
    delay = {"attribute": "ms", "unit": "ms"}
    return {"topology": {"kind": "edges", "edges": graph, "delay": delay}, "problem": "qp"}


def positions():
    rows = [[name, "CANARY", 51 + i / 1000, 12.3] for i, name in enumerate("abc")]
    path = write_table([["name", "tenant", "lat", "lon"], *rows], "sites.csv")
    return {"topology": {"kind": "positions", "path": path, "range": "150m"}, "problem": "qp"}


def grid():
    text = case_text("CANARY").replace(" 220 ", " 7770777 ")
    text = text.replace("0 500 0;", "0 7770777 0;")  # a generator that is out of service
    Path("grid.m").write_text(f"% CANARY\n{text}mpc.bus_name = {{'CANARY'}};\nmpc.tax = 7770777;\n")
    return {"problem": {"kind": "power_flow", "path": "grid.m"}}


def other_array():
    np.savez("arrays.npz", q=np.ones(2), names=np.array([b"CANARY"]))
    return custom({"cost": {**pull(0, 0), "q": {"path": "arrays.npz", "key": "q"}}}, {})


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        ignored_column,
        column_outside_features,
        id_column,
        dropped_row_title_and_comment,
        names_that_recur_and_cells_like_comments,
        files_with_two_decimal_marks,
        other_sheet,
        packed_libsvm,
        graph_attributes,
        graph_whose_labels_are_numbers_out_of_order,
        networkx_attributes,
        positions,
        grid,
        other_array,
    ],
)
def test_result_folder_and_bundles_hold_nothing_unused_and_still_repeat(scenario):
    scenario = scenario() | SHORT
    result = sim(scenario, out="out/result")
    bundle(scenario, "out/rack")
    assert holders("CANARY", "out") + holders(7770777, "out") == []
    assert not list(Path("out").rglob("*.xlsx"))  # whose bytes are compressed
    for folder in ("out/result", "out/rack/observer"):
        again = sim(folder)
        assert digest(again) == digest(result)
        assert again.summary["emulated_seconds"] == result.summary["emulated_seconds"]
        assert again.summary["score"] == result.summary["score"]
        assert again.tables == result.tables
        assert [row["device"] for row in again.devices] == [row["device"] for row in result.devices]


def test_study_holds_no_ignored_column_and_its_points_repeat():
    study = {"scenario": ignored_column() | SHORT, "vary": {"problem.C": [2]}, "seeds": [3]}
    (row,) = saddlemesh.study(study, out="study", jobs=1)
    assert holders("CANARY", "study") == []
    assert digest(sim("study/points/0.yaml", seed=3)) == digest(
        sim(study["scenario"], {"problem.C": 2}, seed=3)
    )
    assert row["iterates_sha256"] == digest(sim("study/points/0.yaml", seed=3))


def test_result_folder_takes_other_settings_for_its_data():
    scenario = ignored_column() | SHORT
    sim(scenario, out="result")
    changes = {"problem.data.holdout": "50%", "problem.data.standardize": True, "seed": 4}
    assert digest(sim("result", changes)) == digest(sim(scenario, changes))
    changes = {"problem.data": scenario["problem"]["data"], "problem.data.ignore": [1, 3]}
    assert digest(sim("result", changes)) == digest(sim(scenario, changes))


@pytest.mark.parametrize(
    ("scenario", "key", "value"),
    [
        (ignored_column, "problem.data.ignore", [1]),
        (ignored_column, "problem.data.Path", "patients.csv"),
        (graph_attributes, "topology.quality", None),
        (positions, "topology.unit", "km"),
    ],
)
def test_result_folder_refuses_to_read_its_extract_in_another_way(scenario, key, value):
    sim(scenario() | SHORT, out="result")
    assert f"{key.lower()}: this stored scenario has only an extract" in refusal(
        "result", {key: value}
    )


def test_class_that_writes_to_its_arguments_changes_neither_the_problem_nor_the_folder():
    Path("parts.py").write_text(COST.replace("self.c = c", "c -= 1; self.c = c"))
    cost = {"class": "parts:Cost", "args": {"c": np.array([10.0])}}
    result = sim(custom({"cost": cost}, {}, dimension=1), out="result")
    assert result.solution == pytest.approx([9], abs=1e-4)
    assert digest(sim("result", trust=True)) == digest(result)


def test_scenario_keeps_an_array_that_the_caller_changes():
    cost = pull(1, 1)
    scenario = saddlemesh.Scenario(**custom({"cost": cost}, {}))
    cost["q"] *= 5
    assert sim(scenario, seed=2).solution == pytest.approx([1, 1], abs=1e-4)


def test_failed_write_of_a_saved_scenario_or_a_bundle_leaves_nothing_in_the_way():
    scenario = saddlemesh.Scenario(**learning(write_table(patients(2000))))
    Path("out").mkdir()
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, usual[1]))
    try:
        with pytest.raises(OSError, match=r"patients\.csv"):
            scenario.save("out/saved.yaml")
        with pytest.raises(saddlemesh.InputError, match=r"cannot write out/device-0/bundle\.smv"):
            bundle(scenario, "out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert list(Path("out").iterdir()) == []


def classes_with_arguments():
    Path("parts.py").write_text(COST)
    Path("first.py").write_text(f"{COST}# ONLY-FIRST")
    files = ["first", "parts", "parts"]
    costs = [
        {"class": f"{file}:Cost", "args": {"c": c}} for file, c in zip(files, OWN, strict=True)
    ]
    return custom(*({"cost": cost} for cost in costs))


def inline_arrays():
    devices = [{"cost": pull(c, 1), "box": [-2, 2], "uses": [0, 1]} for c in OWN]
    return custom(*devices)


def rows_of_each_device():
    for id, c in enumerate(OWN):
        write_table([*patients(), ["CANARY", c, "a", 1]], f"{id}.csv")
    return learning(["0.csv", "1.csv", "2.csv"], holdout=0) | {"topology": {**PAIR, "nodes": 3}}


def cvxpy_models():
    level = cp.Variable(name="level")
    powers = [cp.Variable(name=f"power{id}") for id in range(3)]
    models = [
        cp.Problem(cp.Minimize(level**2 + power**2), [power + level >= c])
        for power, c in zip(powers, OWN, strict=True)
    ]
    problem = saddlemesh.from_cvxpy(models, coupling=[sum(powers) <= 5])
    return {"topology": {**PAIR, "nodes": 3}, "problem": problem}


def parts_of_a_coupling_constraint():
    powers = [cp.Variable(name=f"power{id}") for id in range(3)]
    models = [cp.Problem(cp.Minimize(power**2)) for power in powers]
    parts = [power >= c for power, c in zip(powers, OWN, strict=True)]
    problem = saddlemesh.from_cvxpy(models, coupling=[parts])
    return {"topology": {**PAIR, "nodes": 3}, "problem": problem}


@pytest.mark.slow
@pytest.mark.parametrize("on_loss", ["stop", "continue"])
@pytest.mark.parametrize(
    "scenario",
    [
        classes_with_arguments,
        inline_arrays,
        rows_of_each_device,
        cvxpy_models,
        parts_of_a_coupling_constraint,
    ],
)
def test_bundle_has_its_own_data_and_no_other_and_the_report_has_none(scenario, on_loss):
    scenario = scenario() | SHORT | {"recovery": {"on_loss": on_loss}}
    bundle(scenario)
    sim(scenario, out="result")
    places = [f"rack/device-{id}" for id in range(3)] + ["rack/air", "result/report.html"]
    for id, marker in enumerate(OWN):
        assert holders(marker, *places) == [f"rack/device-{id}/bundle.smv"]
    assert holders("CANARY", *places) == []
    assert set(holders("ONLY-FIRST", *places)) <= {"rack/device-0/bundle.smv"}


SCRIPT = """
{imports}
TARGETS = {{"a": 1.0, "CANARY": 7.0}}
{cost}
def main():
    devices = [{{"cost": {{"class": Cost, "args": {{"c": c}}}}}} for c in TARGETS.values()]
    problem = {{"kind": "custom", "dimension": 1, "devices": devices}}
    scenario = {scenario}(topology={{"kind": "line", "nodes": 2}}, problem=problem)
    scenario.save("own.yaml")
{call}
"""


def run_script(cost, imports="import saddlemesh", scenario="saddlemesh.Scenario", call=None):
    call = call or "if __name__ == '__main__': main()"
    text = SCRIPT.format(imports=imports, cost=cost, scenario=scenario, call=call)
    Path("script.py").write_text(text)
    subprocess.run([sys.executable, "script.py"], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("writer", ["bundle", "compose"])
def test_class_from_a_script_is_not_deployed(writer):
    run_script(COST)
    done = command(writer, "own.yaml", "--out", "deployed")
    assert done.returncode == 2
    assert "Cost is defined in the script script.py" in done.stderr
    assert "a module of its own" in done.stderr
    assert not Path("deployed").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "imports", ["import saddlemesh as sm; S = sm.Scenario", "from saddlemesh import Scenario as S"]
)
def test_script_is_known_without_a_guard(imports):
    run_script(COST, imports, "S", call="import os; os.path.exists('own.yaml') or main()")
    with pytest.raises(saddlemesh.InputError, match="defined in the script"):
        bundle("own.yaml")


def test_script_that_writes_its_scenario_by_hand_is_known_and_a_plain_module_is_not():
    scenario = custom({"cost": {"class": "parts:Cost", "args": {"c": 1}}}, {})
    module = f'"""Name it parts:Cost."""\nclass Scenario: pass\nCASES = [Scenario()]\n{COST}'
    Path("parts.py").write_text(module)
    bundle(scenario)
    Path("parts.py").write_text(f"{module}\nKEYS = {scenario}")
    with pytest.raises(saddlemesh.InputError, match="defined in the script"):
        bundle(scenario, "again")


def test_script_with_its_class_in_a_module_reaches_no_bundle_and_no_report():
    Path("parts.py").write_text(COST)
    run_script("from parts import Cost")
    bundle("own.yaml")
    sim("own.yaml", out="result")
    assert holders("CANARY", "rack", "result") == []
    assert holders("def gradient", "rack/device-0") == ["rack/device-0/bundle.smv"]


def test_report_of_a_script_does_not_hold_it():
    run_script(COST)
    assert sim("own.yaml", out="result").solution == pytest.approx([4], abs=1e-4)
    assert holders("CANARY", "result/report.html") == []


def write_line(slope):
    X = np.random.default_rng(0).normal(size=(40, 2))
    np.savetxt("rows.csv", np.c_[X, slope * X[:, 0]], delimiter=",", header="a,b,y", comments="")
    np.save("q.npy", -slope * np.ones(2))


@pytest.mark.parametrize("key", ["problem.data.path", "problem.devices.0.cost.q"])
def test_scenario_keeps_its_data_when_the_file_changes(key):
    write_line(1)
    if key == "problem.data.path":
        file = "rows.csv"
        problem = {"kind": "lasso", "l1": 0, "data": {"path": file, "label": "y"}}
        scenario = saddlemesh.Scenario(topology=PAIR, problem=problem)
    else:
        file = "q.npy"
        scenario = saddlemesh.Scenario(**custom({"cost": {**pull(0, 0), "q": file}}, {}))
    write_line(50)
    result = sim(scenario, out="result")
    scenario.save("saved.yaml")
    assert result.solution[0] == pytest.approx(1, abs=1e-3)
    for same in (sim("result"), sim("saved.yaml"), sim(scenario, seed=1)):
        assert digest(same) == digest(result)
    assert sim(scenario, {key: file}).solution[0] == pytest.approx(50, abs=1e-2)
    Path(file).unlink()
    assert digest(sim(scenario, out="again")) == digest(result)


@pytest.fixture
def public_folder(monkeypatch):
    """A working folder that everyone may enter, which pytest's own is not."""
    usual_umask = os.umask(0o022)
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder).chmod(0o755)
        monkeypatch.chdir(folder)
        Path("p.yaml").write_text(json.dumps(ignored_column() | SHORT))
        yield
    os.umask(usual_umask)


def open_to_others(folder):
    paths = [Path(folder), *Path(folder).rglob("*")]
    return [str(path) for path in paths if path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)]


@pytest.mark.usefixtures("public_folder")
@pytest.mark.parametrize(
    ("private", "mode"),
    [("patients.csv", 0o600), ("patients.csv", 0o640), ("p.yaml", 0o600), (".", 0o750)],
)
def test_what_is_written_from_a_private_source_is_private(private, mode):
    Path("result").mkdir()
    Path(private).chmod(mode)
    sim("p.yaml", out="result")
    saddlemesh.Scenario.load("p.yaml").save("saved.yaml")
    for written in ("result", "saved.yaml", "saved-inputs"):
        assert open_to_others(written) == []


@pytest.mark.slow
@pytest.mark.usefixtures("public_folder")
def test_study_and_stack_of_private_data_are_private():
    Path("patients.csv").chmod(0o600)
    Path("s.yaml").write_text("scenario: p.yaml")
    saddlemesh.study("s.yaml", out="study", jobs=1)
    assert command("compose", "p.yaml", "--out", "stack").returncode == 0
    assert open_to_others("study") + open_to_others("stack/scenario") == []


@pytest.mark.usefixtures("public_folder")
def test_results_of_public_files_stay_readable_but_not_those_of_python_data():
    sim("p.yaml", {"stop.iterations": 2}, out="public")
    assert all(path.stat().st_mode & stat.S_IROTH for path in Path("public").rglob("*"))
    sim(inline_arrays() | SHORT, out="keys")
    sim("p.yaml", {"problem": inline_arrays()["problem"], "topology.nodes": 3}, out="override")
    Path("own.yaml").write_text(json.dumps(classes_with_arguments() | SHORT))
    sim("own.yaml", out="code")
    assert open_to_others("keys") + open_to_others("override") + open_to_others("code") == []


@pytest.mark.usefixtures("public_folder")
@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_bundle_is_private_and_stays_out_of_git():
    bundle("p.yaml")
    assert open_to_others("rack") == []
    shutil.copytree("rack/device-0", "copied")
    subprocess.run(["git", "init", "-q"], check=True)
    added = subprocess.run(["git", "add", "-n", "."], capture_output=True, text=True, check=True)
    assert sorted(added.stdout.splitlines()) == ["add 'p.yaml'", "add 'patients.csv'"]


@pytest.fixture
def folder_with_code(unrendered_figures):
    Path("parts.py").write_text(f"{COST}\nopen('ran', 'w').close()")
    sim(custom({"cost": {"class": "parts:Cost", "args": {"c": 1}}}, {}, **SHORT), out="result")
    Path("ran").unlink()


@pytest.mark.slow
@pytest.mark.usefixtures("folder_with_code")
@pytest.mark.parametrize(
    "arguments",
    [
        "check result",
        "run result/scenario.yaml --mode sim",
        "bundle result --out new",
        "compose result --out new",
        "study study.yaml --jobs 1",
    ],
)
def test_command_runs_the_code_of_a_result_folder_only_with_trust(arguments):
    Path("study.yaml").write_text("scenario: result")
    done = command(*arguments.split())
    assert (done.returncode, Path("ran").exists()) == (2, False)
    assert "parts.py:Cost" in done.stderr
    assert "--trust" in done.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("folder_with_code")
def test_python_runs_the_code_of_a_result_folder_only_with_trust():
    assert saddlemesh.Result.load("result").status == "iteration_limit"
    assert command("report", "result").returncode == 0
    Path("result/summary.json").unlink()
    assert "trust=True" in refusal("result/scenario.yaml")
    with pytest.raises(saddlemesh.InputError, match="trust=True"):
        saddlemesh.Scenario.load("result")
    assert not Path("ran").exists()
    assert command("check", "result", "--trust").returncode == 0
    assert Path("ran").exists()


@pytest.mark.parametrize("name", ["class: os:getcwd", "build: os:getcwd"])
def test_installed_code_that_a_result_folder_names_needs_trust_too(name):
    Path("result").mkdir()
    part = (
        f"problem: qp\nalgorithm: {{{name}}}"
        if "class" in name
        else f"problem: {{kind: cvxpy, {name}}}"
    )
    Path("result/scenario.yaml").write_text(
        f"topology: ring\n{part}".replace("os:getcwd", "'os:getcwd'")
    )
    assert "--trust" in refusal("result")
