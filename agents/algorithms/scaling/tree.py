"""Sums and maxima of vectors over the mesh, along a spanning tree.

A device combines its own vector with its children's in id order, and the root's result comes back
down. So every device gets the same bits, whatever the network does. Each way takes as many rounds
as the diameter.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record

EMPTY_MESSAGE: Vector = np.empty(0)
Combine = Callable[[Vector, Vector], Vector]
Finish = Callable[[Vector], Vector]


class Reducer(Protocol):
    """An all-reduce over the devices."""

    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        """Every device's `own` vector, combined pairwise by `combine`.

        One device applies `finish` to the total, and all get its result.
        """


@record("tree_position")
class TreePosition(NamedTuple):
    """One device's position in the spanning tree, whose root is device 0."""

    depth: int
    parent: int | None  # an index into the neighbours; None at the root


async def find_position(net: Network) -> TreePosition:
    """Build the tree by breadth-first search. Of equally near parents, the lowest id is taken."""
    position = TreePosition(0, None) if net.place.id == 0 else None
    for depth in range(net.place.diameter):
        in_frontier = position is not None and position.depth == depth
        message = np.ones(1) if in_frontier else EMPTY_MESSAGE
        received = await net.exchange_each([message] * len(net.place.neighbors))
        senders = [index for index, vector in enumerate(received) if vector.size]
        if position is None and senders:
            position = TreePosition(depth + 1, senders[0])
    assert position is not None  # the graph is connected
    return position


class SpanningTree:
    """The `Reducer` that sends along the tree."""

    def __init__(self, net: Network, position: TreePosition) -> None:
        self._net = net
        self._position = position

    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        own_depth, parent = self._position
        diameter = self._net.place.diameter
        total = own
        parents = [] if parent is None else [parent]
        children = []
        # Up the tree, one level in each round.
        for depth in range(diameter, 0, -1):
            received = await self._send(total, parents if depth == own_depth else [])
            for index, vector in enumerate(received):
                if vector.size:
                    total = combine(total, vector)
                    children.append(index)
        if parent is None and finish:
            total = finish(total)
        # Down the tree.
        for depth in range(diameter):
            received = await self._send(total, children if depth == own_depth else [])
            if parent is not None and depth == own_depth - 1:
                total = received[parent].copy()
        return total

    async def _send(self, vector: Vector, receivers: list[int]) -> list[Vector]:
        """One round, in which the neighbours that are not `receivers` get an empty message."""
        indices = range(len(self._net.place.neighbors))
        messages = [vector if index in receivers else EMPTY_MESSAGE for index in indices]
        return await self._net.exchange_each(messages)


async def sums_and_maxima(
    reducer: Reducer, sums: list[Vector | float], maxima: list[Vector | float]
) -> tuple[list[Vector], list[Vector]]:
    """The sum over the devices of each of `sums`, and the largest of each of `maxima`."""
    parts = [np.atleast_1d(part) for part in (*sums, *maxima)]
    ends = np.cumsum([part.size for part in parts])
    sums_end = sum(part.size for part in parts[: len(sums)])

    def combine(a: Vector, b: Vector) -> Vector:
        added = a[:sums_end] + b[:sums_end]
        larger = np.maximum(a[sums_end:], b[sums_end:])
        return np.concatenate((added, larger))

    total = await reducer.reduce(np.concatenate(parts, dtype=float), combine)
    results = np.split(total, ends[:-1])
    return results[: len(sums)], results[len(sums) :]
