"""Sums and maxima of vectors over the mesh, along a spanning tree.

A device combines its own vector with its children's in id order, and the root's result comes back
down. So every device gets the same bits, whatever the network does. Each way takes as many rounds
as the diameter. An entry that only some devices hold goes along its own tree, which spans them.
"""

from collections.abc import Awaitable
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.scaling.reducer import Combine, Finish
from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
from saddlemesh.agents.problem.local import Scope
from saddlemesh.transport.records import record

EMPTY_MESSAGE: Vector = np.empty(0)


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

    def __init__(self, net: Network, position: TreePosition, scope: Scope | None) -> None:
        self._net = net
        self._position = position
        self.entries = EntryTrees(net, scope) if scope else None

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

    def _send(self, vector: Vector, receivers: list[int]) -> Awaitable[list[Vector]]:
        """One round, in which the neighbours that are not `receivers` get an empty message."""
        messages = [EMPTY_MESSAGE] * len(self._net.place.neighbors)
        for index in receivers:
            messages[index] = vector
        return self._net.exchange_each(messages)


class EntryTrees:
    """The `EntryReducer` that sends along the trees of a `Scope`, all in the same rounds."""

    def __init__(self, net: Network, scope: Scope) -> None:
        self._net = net
        self._scope = scope
        self.holders = scope.holders
        self.counted: Vector = (scope.depth == 0).astype(float)

    async def reduce(self, own: Matrix, combine: Combine) -> Matrix:
        total = own.copy()
        levels = range(1, self._scope.height + 1)
        for level in reversed(levels):
            to_parents, to_children = self._edges(level)
            received = await self._send(total, to_parents)
            for entries, values in zip(to_children, received, strict=True):
                total[:, entries] = combine(total[:, entries], values)
        for level in levels:
            to_parents, to_children = self._edges(level)
            received = await self._send(total, to_children)
            for entries, values in zip(to_parents, received, strict=True):
                total[:, entries] = values
        return total

    def _edges(self, level: int) -> tuple[list[Indices], list[Indices]]:
        """The trees' edges whose lower end has this depth.

        For each neighbour, the entries for which it is this device's parent, and then its child.
        """
        _, _, depth, parent, children, _ = self._scope
        at_level = depth == level
        to_parents = [np.flatnonzero(at_level & (parent == k)) for k in range(len(children))]
        return to_parents, [entries[depth[entries] == level - 1] for entries in children]

    async def _send(self, values: Matrix, columns: list[Indices]) -> list[Matrix]:
        """One round, in which each neighbour gets its `columns` of `values`."""
        received = await self._net.exchange_each([values[:, own].ravel() for own in columns])
        return [message.reshape(len(values), message.size // len(values)) for message in received]
