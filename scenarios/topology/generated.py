"""The `topology` section: graphs that are generated, or that follow from positions."""

from dataclasses import replace
from math import log, pi, sqrt
from pathlib import Path
from typing import Annotated, Literal

import networkx as nx
import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Distance, File, Positive
from saddlemesh.scenarios.readers.arrays import Array, shaped
from saddlemesh.scenarios.readers.graphs import Node, node_name
from saddlemesh.scenarios.readers.table import Table
from saddlemesh.scenarios.streams import stream
from saddlemesh.scenarios.topology.layout import Layout, Pair, check_links, ordered
from saddlemesh.scenarios.wording import folded, listed

Nodes = Annotated[int, Field(ge=1, le=limits.DEVICES["sim"])]
_DRAWS = 200


class Topology(Section):
    positions: Array | None = None
    """A row of x and y in metres for each device. They give the radio its range and capture."""

    def build(self, seed: int) -> Layout:
        layout = self.graph(stream(seed, "topology"))
        limits.check_devices(len(layout), "sim")
        check_links(len(layout.edges))
        if self.positions is not None:
            layout = replace(
                layout, positions=shaped(self.positions, (len(layout), 2), "positions")
            )
        if apart := layout.cut_off(layout.edges):
            raise InputError(
                f"the graph is disconnected: {listed(apart, most=8)} cannot reach the other "
                f"devices; {self.how_to_connect()}"
            )
        return layout

    def graph(self, rng: np.random.Generator) -> Layout:
        raise NotImplementedError

    def how_to_connect(self) -> str:
        return "add a link"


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


class RandomGeometric(Topology):
    """Devices scattered on a square, linked when close. It is drawn again until it is connected."""

    kind: Literal["random_geometric"]
    nodes: Nodes = 12
    """The number of devices."""
    radius: Positive | None = None
    """The longest link, as a share of the side. By default a little more than connects them."""
    side: Distance | None = None
    """The side of the square. With it, the devices have positions."""

    def graph(self, rng: np.random.Generator) -> Layout:
        radius = self.radius or sqrt(2 * log(self.nodes + 1) / (pi * self.nodes))
        for _ in range(_DRAWS):
            at = rng.random((self.nodes, 2))
            positions = at * self.side if self.side else None
            layout = Layout(range(self.nodes), within(at, radius), {}, positions, at)
            if not layout.cut_off(layout.edges):
                break
        return layout

    def how_to_connect(self) -> str:
        return f"none of {_DRAWS} draws was connected, so raise the radius"


class InRange(Topology):
    """Devices at given positions, linked when within range. Give `positions` or `path`."""

    kind: Literal["positions"]
    path: File | None = None
    """A table with the columns x and y in metres, and optionally a column of names."""
    range: Distance
    """The longest link."""

    def graph(self, rng: np.random.Generator) -> Layout:
        if (self.path is None) == (self.positions is None):
            raise InputError("give either positions or path")
        if self.path:
            names, at = _read_positions(self.path)
        else:
            at = shaped(self.positions, (None, 2), "positions")
            names = list(range(len(at)))
        limits.check_devices(len(at), "sim")
        return Layout(names, within(at, self.range), positions=at)

    def how_to_connect(self) -> str:
        return "raise the range"


def within(positions: Matrix, distance: float) -> tuple[Pair, ...]:
    tree = KDTree(positions)
    check_links((tree.count_neighbors(tree, distance) - len(positions)) // 2)
    return ordered(tree.query_pairs(distance))


def _read_positions(path: Path) -> tuple[list[Node], Matrix]:
    table = Table(path, ["x"])
    if table.width < 2:
        raise InputError("the table needs the columns x and y", place=str(path))
    axes = [table.width - 2, table.width - 1]
    if table.header or table.width > 3:
        axes = [table.column("x"), table.column("y")]
    at = table.numbers(axes)
    others = [column for column in range(table.width) if column not in axes]
    named = [column for column in others if folded(table.name(column)) in ("name", "id")] or others
    if not named:
        return list(range(len(at))), at
    names: dict[Node, int] = {}
    for line, cells in table.rows():
        if not cells[named[0]] or names.setdefault(node_name(cells[named[0]]), line) != line:
            raise table.fault(line, named[0], "the name is empty or taken; give each its own")
    last, line = list(names.items())[-1]
    if folded(last) in ("total", "sum") and np.allclose(at[-1], at[:-1].sum(axis=0)):
        raise table.fault(line, named[0], "this row is the sum of the others; remove it")
    return list(names), at
