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

NOTHING: Vector = np.empty(0)
Combine = Callable[[Vector, Vector], Vector]
Finish = Callable[[Vector], Vector]


class Reducer(Protocol):
    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        """All devices' vectors combined. One device applies `finish`, and all get its result."""


@record("tree_position")
class TreePosition(NamedTuple):
    depth: int
    parent: int | None  # an index into the neighbours


async def find_position(net: Network) -> TreePosition:
    """A breadth-first search from device 0. The parent is the first neighbour that it reaches."""
    position = TreePosition(0, None) if net.place.id == 0 else None
    for depth in range(net.place.diameter):
        announces = position is not None and position.depth == depth
        message = np.ones(1) if announces else NOTHING
        heard = await net.exchange_each([message] * len(net.place.neighbors))
        senders = [index for index, vector in enumerate(heard) if vector.size]
        if position is None and senders:
            position = TreePosition(depth + 1, senders[0])
    assert position is not None  # the graph is connected
    return position


class Tree:
    def __init__(self, net: Network, position: TreePosition) -> None:
        self._net = net
        self._position = position

    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        own_depth, parent = self._position
        diameter = self._net.place.diameter
        total = own
        children = []
        for depth in range(diameter, 0, -1):
            heard = await self._send(total, [parent] if depth == own_depth else [])
            for index, vector in enumerate(heard):
                if vector.size:
                    total = combine(total, vector)
                    children.append(index)
        if parent is None and finish:
            total = finish(total)
        for depth in range(diameter):
            heard = await self._send(total, [*children] if depth == own_depth else [])
            if parent is not None and depth == own_depth - 1:
                total = heard[parent].copy()
        return total

    async def _send(self, vector: Vector, receivers: list[int | None]) -> list[Vector]:
        indices = range(len(self._net.place.neighbors))
        return await self._net.exchange_each(
            [vector if index in receivers else NOTHING for index in indices]
        )


async def totals(
    reducer: Reducer, sums: list[Vector | float], maxima: list[Vector | float]
) -> tuple[list[Vector], list[Vector]]:
    """The sum over the devices of each of `sums`, and the largest of each of `maxima`."""
    parts = [np.atleast_1d(part) for part in (*sums, *maxima)]
    ends = np.cumsum([part.size for part in parts])
    summed = sum(part.size for part in parts[: len(sums)])

    def combine(a: Vector, b: Vector) -> Vector:
        return np.concatenate((a[:summed] + b[:summed], np.maximum(a[summed:], b[summed:])))

    total = await reducer.reduce(np.concatenate(parts, dtype=float), combine)
    found = np.split(total, ends[:-1])
    return found[: len(sums)], found[len(sums) :]
