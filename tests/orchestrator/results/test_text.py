"""A user's text in the files of a run and of a study."""

import json
import os
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import saddlemesh
from saddlemesh.orchestrator.results.files import read_json, read_records, write_json, write_records
from tests.meshes import digest, sim, small

pytestmark = pytest.mark.usefixtures("unrendered_figures")
CONTROLS = re.compile("[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\x9f]")
ORDINARY = ["水车", "می\u200cخواهم", "👩\u200d🚀", r"C:\new\x41"]
UNUSUAL = [
    "a\x1b[2J",
    r"a\x1b[2J",
    "b\x9b",
    "c\x00",
    "d\ud83d",
    "e\udce9",
    "f\nf",
    "g\x7f",
    "h\x85h",
]


def assert_no_controls(folder):
    paths = [path for path in Path(folder).rglob("*") if path.suffix in (".csv", ".json", ".html")]
    assert {path.suffix for path in paths} == {".csv", ".json", ".html"}
    paths += Path(folder).rglob("*.yaml")
    assert [path for path in paths if CONTROLS.search(path.read_text("utf-8"))] == []


@given(st.lists(st.sampled_from([*"\\xu1b5c'=\n\r\x1b\x85\udce9\u202e", "x1b", "x5c", "udce9"])))
def test_any_name_is_printable_in_a_file_and_is_read_back(parts):
    record = {"device": "".join(parts), "sent": 1}
    write_records(Path("a.csv"), [record])
    write_json(Path("a.json"), record, indent=None)
    assert read_records(Path("a.csv")) == [record]
    assert read_json(Path("a.json"))["device"] == record["device"]
    assert Path("a.csv").read_bytes().decode().replace("\r\n", "", 2).isprintable()
    assert Path("a.json").read_bytes().decode()[:-1].isprintable()


def test_scenario_from_json_dump_keeps_its_emoji():
    Path("mesh.yaml").write_text(json.dumps(small(2, 3, description="rocket 🚀")))
    sim("mesh.yaml", out="out")
    for name in ("summary.json", "scenario.yaml", "report.html"):
        assert "rocket 🚀" in Path("out", name).read_text("utf-8")


def test_devices_keep_their_names_and_no_file_has_a_control_character():
    names = ORDINARY + UNUSUAL
    links = [{"source": names[0], "target": name} for name in names[1:]]
    graph = {"nodes": [{"id": name} for name in names], "links": links}
    Path("mesh.json").write_text(json.dumps(graph))
    topology = {"kind": "file", "path": "mesh.json"}
    scenario = small(iterations=3, topology=topology, description="\x1b[31m\ud83d")
    result = sim(scenario, {"record.trace": True}, out="out")
    assert_no_controls("out")
    written = pd.read_csv("out/devices.csv").device
    assert written.is_unique
    assert written.tolist()[: len(ORDINARY)] == ORDINARY
    stored = saddlemesh.Result.load("out")
    assert [row["device"] for row in stored.devices] == stored.summary["members"] == names
    assert digest(sim("out")) == digest(result)


def test_model_names_its_columns_and_categories_as_the_table_does():
    rows = [f"{row},{'ab'[row % 2]}\x1b[0m,{row % 3 == 0}" for row in range(12)]
    Path("rows.csv").write_text("\n".join(["size\x1b,kind,y", *rows]))
    data = {"path": "rows.csv", "label": "y", "features": [1, 2], "categorical": "auto"}
    sim(small(2, 3, problem={"kind": "logistic", "data": data}), out="out")
    features = json.loads(Path("out/model.json").read_text("utf-8"))["features"]
    assert features == ["size\x1b", "kind=a\x1b[0m", "kind=b\x1b[0m"]
    for path in Path("out/inputs").rglob("*.csv"):  # it is the user's own data
        path.unlink()
    assert_no_controls("out")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_paths_that_are_not_utf8_lose_no_run_and_no_study():
    name = os.fsdecode(b"caf\xe9")
    Path(name).mkdir()
    Path(name, f"{name}.csv").write_text("from,to\na,b\nb,b\n")
    scenario = small(iterations=3, topology={"kind": "file", "path": f"{name}.csv"})
    Path(name, f"{name}.yaml").write_text(json.dumps(scenario))
    result = sim(f"{name}/{name}.yaml", out=f"{name}/run")
    assert digest(sim(f"{name}/run")) == digest(result)
    assert saddlemesh.Result.load(f"{name}/run").summary["name"] == name

    variants = dict.fromkeys(UNUSUAL[:2] + UNUSUAL[4:6])
    study = {"scenario": f"{name}/{name}.yaml", "variants": variants, "description": name}
    for _ in ("run", "resumed"):
        rows = saddlemesh.study(study, out=f"{name}/study", jobs=1)
        assert [(row["variant"], row["iterations"]) for row in rows] == [(v, 3) for v in variants]
    assert pd.read_csv(f"{name}/study/runs.csv").variant.is_unique
    assert_no_controls(f"{name}/run")
    assert_no_controls(f"{name}/study")
