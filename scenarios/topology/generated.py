"""The `topology` section: graphs that are generated, or that follow from positions."""

from typing import Annotated, Literal

import networkx as nx
import numpy as np
from pydantic import Field

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.topology.base import Nodes, Topology
from saddlemesh.scenarios.topology.layout import Layout, check_links, ordered


class SmallWorld(Topology):
    """The paper's graph: a random cycle through all devices, and random links up to `edges`."""

    kind: Literal["small_world"]
    nodes: Nodes = 12
    """The number of devices."""
    edges: Annotated[int, Field(ge=0, le=limits.LINKS)] | None = None
    """The number of links. By default twice the devices, or all that there can be."""

    def graph(self, rng: np.random.Generator) -> Layout:
        count = self.nodes
        most = self.nodes * (self.nodes - 1) // 2
        wanted = min(2 * count, most) if self.edges is None else self.edges
        if not min(count, most) <= wanted <= most:
            fault = f"{count} devices have from {min(count, most)} to {most} links, not {wanted}"
            raise InputError(f"{fault}; change it, or leave it out", ("edges",))
        cycle = rng.permutation(count)
        edges = set(ordered(zip(cycle, np.roll(cycle, 1), strict=True))) if count > 1 else set()
        while len(edges) < wanted:
            a, b = sorted(rng.integers(count, size=2).tolist())
            edges |= {(a, b)} if a != b else set()
        return Layout(range(count), ordered(edges))


class Shape(Topology):
    """A regular graph. A star's centre is device 0."""

    kind: Literal["ring", "line", "star", "complete"]
    nodes: Nodes = 12
    """The number of devices."""

    def graph(self, rng: np.random.Generator) -> Layout:
        if self.kind == "complete":
            check_links(self.nodes * (self.nodes - 1) // 2)
        shapes = {
            "ring": nx.cycle_graph,
            "line": nx.path_graph,
            "star": nx.star_graph,
            "complete": nx.complete_graph,
        }
        graph = shapes[self.kind](range(self.nodes))
        return Layout(range(self.nodes), ordered(e for e in graph.edges if e[0] != e[1]))


class Grid(Topology):
    """A rectangular grid, numbered row by row."""

    kind: Literal["grid"]
    rows: Nodes
    """The number of rows."""
    columns: Nodes
    """The number of columns."""

    def graph(self, rng: np.random.Generator) -> Layout:
        limits.check_devices(self.rows * self.columns, "sim")
        grid = nx.grid_2d_graph(self.rows, self.columns)
        edges = ordered(nx.convert_node_labels_to_integers(grid).edges)
        return Layout(range(len(grid)), edges, drawing=np.array([(x, -y) for y, x in grid], float))
