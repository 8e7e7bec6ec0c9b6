"""The kinds of `topology` that are generated from a number of devices."""

from typing import Annotated, Literal

import networkx as nx
import numpy as np
from pydantic import Field

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.topology.base import Nodes, Topology
from saddlemesh.scenarios.topology.layout import Layout, Pair, sorted_edges


class SmallWorld(Topology):
    """The paper's graph: a random cycle through all devices, and random links up to `edges`."""

    kind: Literal["small_world"]
    nodes: Nodes = 12
    """The number of devices."""
    edges: Annotated[int, Field(ge=0, le=limits.LINKS)] | None = None
    """The number of links. By default twice the devices, or all that there can be."""

    def graph(self, rng: np.random.Generator) -> Layout:
        count = self.nodes
        most = count * (count - 1) // 2
        fewest = min(count, most)
        wanted = min(2 * count, most) if self.edges is None else self.edges
        if not fewest <= wanted <= most:
            raise InputError(
                f"{count} devices have from {fewest} to {most} links, not {wanted}; "
                "change it, or leave it out",
                ("edges",),
            )
        cycle = rng.permutation(count)
        edges: set[Pair] = set()
        if count > 1:
            edges.update(sorted_edges(zip(cycle, np.roll(cycle, 1), strict=True)))
        while len(edges) < wanted:
            a, b = sorted(rng.integers(count, size=2).tolist())
            if a != b:
                edges.add((a, b))
        return Layout(range(count), sorted_edges(edges))


class Shape(Topology):
    """A regular graph. A star's centre is device 0."""

    kind: Literal["ring", "line", "star", "complete"]
    nodes: Nodes = 12
    """The number of devices."""

    def graph(self, rng: np.random.Generator) -> Layout:
        if self.kind == "complete":
            limits.check_links(self.nodes * (self.nodes - 1) // 2)
        generators = {
            "ring": nx.cycle_graph,
            "line": nx.path_graph,
            "star": nx.star_graph,
            "complete": nx.complete_graph,
        }
        graph = generators[self.kind](range(self.nodes))
        edges = [(a, b) for a, b in graph.edges if a != b]  # a ring of one device has a loop
        return Layout(range(self.nodes), sorted_edges(edges))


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
        edges = sorted_edges(nx.convert_node_labels_to_integers(grid).edges)
        drawing = np.array([(column, -row) for row, column in grid], float)
        return Layout(range(len(grid)), edges, drawing=drawing)
