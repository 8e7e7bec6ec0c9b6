"""The kinds of `topology` that are generated from a number of devices."""

from itertools import combinations, pairwise
from typing import Annotated, Literal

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
        ids = range(self.nodes)
        pairs = {
            "ring": pairwise([*ids, 0]),
            "line": pairwise(ids),
            "star": ((0, id) for id in ids),
            "complete": combinations(ids, 2),
        }
        return Layout(ids, sorted_edges((a, b) for a, b in pairs[self.kind] if a != b))


class Grid(Topology):
    """A rectangular grid, numbered row by row."""

    kind: Literal["grid"]
    rows: Nodes
    """The number of rows."""
    columns: Nodes
    """The number of columns."""

    def graph(self, rng: np.random.Generator) -> Layout:
        limits.check_devices(self.rows * self.columns, "sim")
        ids = np.arange(self.rows * self.columns).reshape(self.rows, self.columns)
        lines = [*ids.tolist(), *ids.T.tolist()]
        edges = sorted_edges(pair for line in lines for pair in pairwise(line))
        drawing = np.array([(column, -row) for row, column in np.ndindex(ids.shape)], float)
        return Layout(range(ids.size), edges, drawing=drawing)
