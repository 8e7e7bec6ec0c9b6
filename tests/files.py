"""Short ways to load a scenario around one file, and to see how the file was read."""

from pathlib import Path

import numpy as np
from scipy import sparse

from saddlemesh.scenarios.loading.scenario import open_scenario
from saddlemesh.scenarios.loading.validation import validate
from saddlemesh.scenarios.readers.remarks import collecting
from saddlemesh.scenarios.schema.settings import Settings
from saddlemesh.scenarios.streams import stream


class Reading:
    """What a reader made of a file, with its remarks by level."""

    def __init__(self, scenario, build):
        remarks = []
        with collecting(remarks):
            self.result = build(validate(Settings, open_scenario(scenario).document))
        self.details, self.notes, self.warnings = (
            "\n".join(text for level, text in remarks if level == own)
            for own in ("detail", "note", "warning")
        )


def write(content, name="file"):
    """Write text or bytes to a file, and return its name. A `Path` is a file already."""
    if isinstance(content, Path):
        return str(content)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read_map(content, kind="file", **keys):
    """The reading of a graph file or a table of positions, with `layout` and `links` by name."""
    scenario = {"topology": {"kind": kind, "path": write(content), **keys}, "problem": "qp"}
    reading = Reading(scenario, lambda settings: settings.topology.build(1))
    reading.layout = reading.result
    reading.links = links_by_name(reading.layout)
    return reading


def links_by_name(layout):
    """Each link as the set of its ends' names."""
    return {frozenset((layout.names[a], layout.names[b])) for a, b in layout.edges}


def links(*pairs):
    """The expected value of `links_by_name`, from pairs such as "ab" or (0, 1)."""
    return set(map(frozenset, pairs))


def impairment(layout, sender, receiver, key):
    return layout.link_impairments[layout.id_of(sender), layout.id_of(receiver)][key]


def read_data(content, kind="lasso", **keys):
    """The reading of a data file, with its `rows` and `targets` in the file's order."""
    files = {} if content is None else {"path": write(content)}
    scenario = {"topology": "line", "problem": {"kind": kind, "data": {**files, **keys}}}
    devices = len(keys.get("paths", [0]))

    def load(settings):
        return settings.problem.data.load(devices, stream(1, "problem"), classify=kind != "lasso")

    reading = Reading(scenario, load)
    shards, reading.model = reading.result
    blocks = [rows.toarray() if sparse.issparse(rows) else rows for rows, _ in shards]
    reading.rows = np.vstack(blocks).tolist()
    reading.targets = np.concatenate([targets for _, targets in shards]).tolist()
    return reading


def read_array(content, **keys):
    """The reading of an array's file, whose `result` is nested lists."""
    cost = {"kind": "least_squares", "A": {"path": write(content), **keys}, "b": 0}
    problem = {"kind": "custom", "dimension": 1, "devices": [{"cost": cost}]}
    scenario = {"topology": "line", "problem": problem}
    return Reading(scenario, lambda settings: settings.problem.devices[0].cost.A.tolist())
