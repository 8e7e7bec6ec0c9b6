"""The kinds of `topology` whose links follow from the devices' positions."""

from math import log, pi, sqrt
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import Distance, File, Positive
from saddlemesh.scenarios.readers.arrays import shaped
from saddlemesh.scenarios.readers.positions import read_positions
from saddlemesh.scenarios.topology.base import Nodes, Topology
from saddlemesh.scenarios.topology.layout import Layout, Pair, check_links, ordered

_DRAWS = 200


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
            names, at = read_positions(self.path)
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
