"""The reducers that send along spanning trees.

A device combines its own vector with its children's in id order, and the root's result comes back
down. Each way takes as many rounds as the tree is high. An entry that only some devices hold goes
along a tree of its own, which spans them.
"""

from collections.abc import Sequence
from functools import reduce
from operator import itemgetter

import numpy as np

from saddlemesh.agents.algorithms.network import EMPTY_MESSAGE, Collectives, TreePosition
from saddlemesh.agents.algorithms.reductions.masks import LinkStreams
from saddlemesh.agents.algorithms.reductions.sums import Combine, Finish, Masks
from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
from saddlemesh.agents.problem.local import Scope


class SpanningTree:
    """The `Reducer` that sends along the mesh's tree.

    Its seeds are in no checkpoint, so each start, check and final point makes its own.
    """

    def __init__(self, net: Collectives, scope: Scope | None) -> None:
        self._net = net
        self._position = net.place.tree
        self._streams = LinkStreams(net)
        self.devices = net.place.devices
        self.entries = EntryTrees(net, scope, self._streams) if scope else None

    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        self._position = self._position or await _find_position(self._net)
        parents, children, height = self._position
        relay = self._net.relay
        total = await relay(children, parents, lambda heard: reduce(combine, heard, own), height)
        if parents:
            return (await relay(parents, children, itemgetter(0), height)).copy()
        return await relay((), children, lambda _: finish(total) if finish else total, height)

    async def masks(self, rows: int) -> Masks:
        streams = await self._streams.draw([rows] * len(self._net.place.neighbors))
        return sum(streams, np.zeros(rows, np.uint64))


class TreeMaxima:
    """The `Collectives` of `net`, with the maxima along the tree so that they wait for no radio."""

    def __init__(self, net: Collectives) -> None:
        self.place = net.place
        self.unheard = net.unheard
        self.exchange_each = net.exchange_each
        self.relay = net.relay
        self.new_secret = net.new_secret
        self._tree = SpanningTree(net, None)

    async def max(self, values: Sequence[float]) -> Vector:
        return await self._tree.reduce(np.where(np.isnan(values), np.inf, values), np.maximum)


async def _find_position(net: Collectives) -> TreePosition:
    """A tree from device 0, by breadth-first search. The bundles of release 0.1.0 have none."""
    place = net.place
    neighbors = range(len(place.neighbors))
    depth = 0 if place.id == 0 else None
    parents: tuple[int, ...] = ()
    children: list[int] = []
    for level in range(place.diameter + 1):
        # A device that has just been reached tells each neighbour whether that is its parent.
        is_parent = [np.array([index in parents], float) for index in neighbors]
        silence = [EMPTY_MESSAGE for _ in neighbors]
        received = await net.exchange_each(is_parent if depth == level else silence)
        children += [index for index in neighbors if received[index].any()]
        if depth is None and (senders := [index for index in neighbors if received[index].size]):
            depth = level + 1
            parents = (senders[0],)
    return TreePosition(parents, tuple(children), place.diameter)


class EntryTrees:
    """The `EntryReducer` that sends along the trees of a `Scope`, all in the same rounds."""

    def __init__(self, net: Collectives, scope: Scope, streams: LinkStreams) -> None:
        self._net = net
        self._streams = streams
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

    async def masks(self, rows: int) -> Masks:
        carried = self._scope.carried
        streams = await self._streams.draw([rows * entries.size for entries in carried])
        masks = np.zeros((rows, self.holders.size), np.uint64)
        for entries, stream in zip(carried, streams, strict=True):
            masks[:, entries] += stream.reshape(rows, entries.size)
        return masks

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
