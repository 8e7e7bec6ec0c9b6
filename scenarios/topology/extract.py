"""Writes a layout as a file with only its devices and links, which reads as the same layout."""

import csv
import io
import json
from collections.abc import Collection
from math import isnan
from typing import Any

from saddlemesh.agents.storage.codec import RELEASE
from saddlemesh.scenarios.topology.layout import Layout


def positions_csv(layout: Layout) -> str:
    """A table with the columns name, x and y, in metres."""
    assert layout.positions is not None
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["name", "x", "y"])
    writer.writerows(zip(layout.names, *layout.positions.T.tolist(), strict=True))
    return text.getvalue()


def node_link_json(layout: Layout, mentioned: Collection[str]) -> str:
    """Node-link JSON whose links name nodes by position, and have `delay_s` and `loss`.

    A device keeps its second name if that is `mentioned`, or may be the number of a grid's area.
    """
    has_areas = "power_flow" in mentioned
    nodes: list[dict[str, Any]] = [{"id": name} for name in layout.names]
    for alias, id in layout.aliases.items():
        is_used = alias in mentioned or (has_areas and alias.isdecimal())
        if is_used and alias != str(layout.names[id]):
            nodes[id]["label"] = alias
    points = layout.drawing if layout.positions is None else layout.positions
    is_geographic = layout.geographic and layout.positions is None
    axes = ("latitude", "longitude") if is_geographic else ("x", "y")
    for node, point in zip(nodes, () if points is None else points.tolist(), strict=False):
        if not isnan(point[0]):
            node |= zip(axes, point, strict=True)

    links = []
    for a, b in layout.edges:
        forward = layout.link_impairments[a, b]
        backward = layout.link_impairments[b, a]
        links.append([a, b, forward] if forward else [a, b])
        if backward != forward:
            links.append([b, a, backward])
    graph = {"saddlemesh": RELEASE, "nodes": nodes, "links": links}
    return json.dumps(graph, separators=(",", ":")) + "\n"
