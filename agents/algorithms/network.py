"""The interface between an algorithm and the mesh: the topology and the collective operations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.placement.holders import Graph, spanning_tree
from saddlemesh.transport.records import record

EMPTY_MESSAGE: Vector = np.empty(0)


@record("tree")
class TreePosition(NamedTuple):
    """One device's position in the mesh's spanning tree. It names neighbours by their index."""

    parents: tuple[int, ...]  # one, or none at the root
    children: tuple[int, ...]
    height: int  # of the whole tree


@record("place")
@dataclass(frozen=True)
class Place:
    """One device's position in the graph, and the size of the graph. It is `net.place`."""

    id: int  # from 0 to `devices` − 1
    neighbors: tuple[int, ...]  # ascending; `Network` takes and returns vectors in this order
    devices: int
    edges: int
    max_degree: int
    diameter: int  # the most hops between two devices
    tree: TreePosition | None = None  # None in a bundle of release 0.1.0


def places_in(graph: Graph, eccentricities: Sequence[int]) -> list[Place]:
    """Each device's place. The tree's root is a centre of the graph, which makes it lowest."""
    radius = min(eccentricities)
    diameter = max(eccentricities)
    parent_of = spanning_tree(range(len(graph)), graph, eccentricities.index(radius)).parent
    degrees = list(map(len, graph))
    sizes = (len(graph), sum(degrees) // 2, max(degrees), diameter)
    places = []
    for id, neighbors in enumerate(graph):
        parents = tuple(k for k, other in enumerate(neighbors) if parent_of.get(id) == other)
        children = tuple(k for k, other in enumerate(neighbors) if parent_of.get(other) == id)
        places.append(Place(id, tuple(neighbors), *sizes, TreePosition(parents, children, radius)))
    return places


class Collectives(Protocol):
    """The operations of the mesh that a check may use.

    Every device must make the same calls in the same order. Retransmission and recovery from
    crashes happen below this interface.
    """

    @property
    def place(self) -> Place: ...

    def unheard(self) -> int:
        """The most rounds in a row, up to now, in which one neighbour's vector was guessed.

        It sends nothing, and is 0 unless the scenario has `delivery: predict`.
        """

    async def exchange_each(self, vectors: Sequence[Vector]) -> list[Vector]:
        """Send each neighbour its own vector in one round. Returns the one that each sent.

        A vector may have any length, from zero to eight times that of x. It is never guessed.
        """

    async def relay(
        self,
        senders: Sequence[int],
        receivers: Sequence[int],
        merge: Callable[[list[Vector]], Vector],
        hops: int,
    ) -> Vector:
        """One pass along a tree, which takes `hops` rounds. Neighbours are named by their index.

        Waits for the vectors of `senders`, and sends their `merge` to `receivers`. Returns that.
        """

    def new_secret(self) -> bytes:
        """Random bytes that no other device knows. They differ in each round.

        A device that repeats the round after a crash gets the same.
        """

    async def max(self, values: Sequence[float]) -> Vector:
        """The largest of each entry over all devices, which must give equally many."""


class Network(Collectives, Protocol):
    """All operations of the mesh. A user's algorithm gets it as its `net` argument."""

    def count_solve(self) -> None:
        """Add one to the result's `local_solves`, which takes the time of `compute.solve`."""

    async def exchange(self, vector: Vector, guess: Callable[[], Matrix] | None = None) -> Matrix:
        """Send `vector` to all neighbours in one round. Returns a read-only row from each.

        It must be equally long on every device, and at most eight times as long as x. Under
        `delivery: predict`, a row that is late is taken from `guess()`, which predicts the result.
        """

    async def max_count(self, count: int) -> int:
        """The largest over all devices of a count from 0 to 65,535 that is nearly always 0.

        The `speculative` protocol returns without waiting for the other devices. If its answer
        proves too small, the device rolls back and repeats the step with the right one.
        """
