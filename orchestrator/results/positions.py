"""Where each device is drawn, in the report and on the live page."""

from typing import Any

import networkx as nx
import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.topology.layout import Layout

_MAX_FORCE_DIRECTED_DEVICES = 300  # that layout is slow, so more are drawn on a circle


def drawing_positions(layout: Layout) -> Matrix:
    """A row (x, y) for each device: from the topology if it has them, and otherwise computed."""
    for given in (layout.positions, layout.drawing):
        if given is not None:
            return given
    graph: Any = nx.empty_graph(len(layout))
    graph.add_edges_from(layout.edges)
    if 2 < len(graph) <= _MAX_FORCE_DIRECTED_DEVICES:
        positions = nx.kamada_kawai_layout(graph)
    else:
        positions = nx.circular_layout(graph)
    return np.array([positions[device] for device in graph], dtype=float)
