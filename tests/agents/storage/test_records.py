"""Stored files depend on tags and field names, and on no class name."""

import json
import subprocess
import sys
from collections import namedtuple
from dataclasses import dataclass

import pytest

from saddlemesh.agents.device.reports import WorkCounts
from saddlemesh.agents.storage import codec
from saddlemesh.transport.records import TAGS, record
from tests.meshes import CASES

LIST_RECORDS = """
import json, pkgutil, importlib
import saddlemesh.agents.node.node
from saddlemesh.agents.storage.codec import field_names
from saddlemesh.transport.records import TAGS

on_a_node = {tag: list(field_names(cls)) for cls, tag in TAGS.items()}
for package in (saddlemesh.agents, saddlemesh.transport):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
print(json.dumps([on_a_node, list(TAGS.values())]))
"""


@pytest.fixture(scope="module")
def records():
    """The fields by tag that a node's process knows, and every tag in the source."""
    return json.loads(subprocess.check_output([sys.executable, "-c", LIST_RECORDS]))


def test_node_imports_every_record_that_it_may_be_sent(records):
    on_a_node, tags = records
    assert sorted(on_a_node) == sorted(tags)


def test_no_stored_tag_or_field_has_gone(records):
    """If this fails, undo the rename or migrate it. Add new tags and fields to the file."""
    on_a_node, _ = records
    stored = json.loads((CASES / "records.json").read_text())
    for tag, fields in stored.items():
        assert set(fields.split()) <= set(on_a_node[tag]), tag


def test_file_opens_after_its_class_is_renamed_and_moved(monkeypatch):
    data = codec.dumps(WorkCounts(*range(9)))
    renamed = namedtuple("Renamed", WorkCounts._fields, module="saddlemesh.elsewhere")
    monkeypatch.setitem(TAGS, renamed, TAGS[WorkCounts])
    assert codec.dumps(renamed(*range(9))) == data
    assert type(codec.loads(data, [renamed])) is renamed


def test_tag_cannot_be_used_twice():
    with pytest.raises(ValueError, match="another class has the tag 'work_counts'"):
        record("work_counts")(type("Other", (), {}))


def test_own_class_without_a_tag_cannot_be_stored():
    untagged = dataclass(type("Untagged", (), {"__module__": "saddlemesh.agents"}))
    with pytest.raises(TypeError, match="decorate it with @record"):
        codec.dumps(untagged())
