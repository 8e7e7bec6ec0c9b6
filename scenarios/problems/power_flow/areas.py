"""Divides a grid's buses among the devices, and links the areas that tie lines join."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Indices
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.power_flow.grid import PowerGrid
from saddlemesh.scenarios.topology.layout import Layout, sorted_edges
from saddlemesh.scenarios.wording import listed


class Areas(NamedTuple):
    """A division of the buses."""

    names: Sequence[int]
    of_bus: Indices  # an index into `names`


def file_areas(grid: PowerGrid) -> Areas:
    """The areas that the file gives, under their numbers."""
    names, of_bus = np.unique(grid.file_areas, return_inverse=True)
    return Areas(names.tolist(), of_bus)


def split_areas(grid: PowerGrid, count: int) -> Areas:
    """`count` areas with few lines between them, by greedy modularity. They are numbered from 1."""
    import networkx as nx  # slow to import, and most runs need none of it

    buses = grid.loads.size
    if count > buses:
        raise InputError(f"the grid has only {buses} buses in service; use at most that many areas")
    graph: Any = nx.empty_graph(buses)
    graph.add_edges_from((a, b) for a, b in grid.links.tolist() if a != b)
    groups: list[Any] = [{bus} for bus in graph]
    if count < buses and graph.size():
        groups = nx.community.greedy_modularity_communities(graph, cutoff=count, best_n=count)
    of_bus = np.empty(buses, np.intp)
    for area, members in enumerate(sorted(groups, key=min)):
        of_bus[list(members)] = area % count
    return Areas(range(1, count + 1), of_bus)


def tie_line_layout(grid: PowerGrid, areas: Areas) -> Layout:
    """The mesh with a link wherever a line joins two areas. Raises InputError if it is in parts."""
    layout = Layout(
        areas.names, sorted_edges(pair for pair in areas.of_bus[grid.links] if pair[0] != pair[1])
    )
    if unreachable := layout.cut_off(layout.edges):
        raise InputError(
            f"no line in service joins area {listed(unreachable, most=8)} to the others; give a "
            "topology that links the areas"
        )
    return layout
