"""Decides which devices hold which shared entries.

A device holds the entries that its problem uses. If an entry's users are not connected, devices on
paths between them hold it too, at no cost, and so relay it. This depends only on the graph and on
who uses what, as the graph's diameter depends only on the graph.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.local import LocalProblem, Scope
from saddlemesh.agents.problem.padding import padded

Graph = Sequence[Sequence[int]]  # for each device, its neighbours in ascending order


class Tree(NamedTuple):
    """A tree that spans some holders. Both fields are by device."""

    depth: dict[int, int]
    parent: dict[int, int]  # without the root


class Holders:
    """`uses` has each device's entries, out of `count` that all have a user.

    With `everywhere`, each device holds all of them.
    """

    def __init__(self, uses: Sequence[Indices], count: int, graph: Graph, everywhere: bool) -> None:
        self._graph = graph
        everyone = range(len(graph))
        users = devices_by_entry(uses, count)
        holders = {
            group: everyone if everywhere else with_relays(group, graph) for group in set(users)
        }
        held_lists: list[list[int]] = [[] for _ in everyone]
        for entry, group in enumerate(users):
            for device in holders[group]:
                held_lists[device].append(entry)
        self.held = [np.array(entries, np.intp) for entries in held_lists]  # ascending
        self.all_hold_all = all(own.size == count for own in self.held)
        if self.all_hold_all:
            return  # only a scope needs the trees

        trees = {group: spanning_tree(members, graph) for group, members in holders.items()}
        self._trees = [trees[group] for group in users]  # by entry
        self._height = max((max(tree.depth.values()) for tree in trees.values()), default=0)

    def placed(
        self, device: int, problem: LocalProblem, used: Indices, start: Vector
    ) -> LocalProblem:
        """The problem in the entries that the device holds.

        Its x so far begins with the entries `used`. `start` has a first value for every entry.
        """
        own = self.held[device]
        if not np.array_equal(used, own):
            private_start = problem.start[problem.shared :]
            private = own.size + np.arange(private_start.size)
            positions = np.concatenate((np.searchsorted(own, used), private))
            problem = padded(problem, positions, np.append(start[own], private_start), own.size)
        return problem if self.all_hold_all else replace(problem, scope=self._scope(device))

    def _scope(self, device: int) -> Scope:
        own = self.held[device]
        neighbors = self._graph[device]
        index_of = defaultdict(lambda: -1, {id: index for index, id in enumerate(neighbors)})
        trees = [self._trees[entry] for entry in own]
        parents = [index_of[tree.parent.get(device, -1)] for tree in trees]
        is_child = [[tree.parent.get(id) == device for tree in trees] for id in neighbors]
        return Scope(
            carried=tuple(np.flatnonzero(np.isin(own, self.held[id])) for id in neighbors),
            holders=np.array([len(tree.depth) for tree in trees], float),
            depth=np.array([tree.depth[device] for tree in trees], np.intp),
            parent=np.array(parents, np.intp),
            children=tuple(map(np.flatnonzero, is_child)),
            height=self._height,
        )


def devices_by_entry(entries: Sequence[Indices], count: int) -> list[tuple[int, ...]]:
    """For each of `count` entries, the devices whose list has it, in ascending order."""
    sizes = [own.size for own in entries]
    listed = np.concatenate(entries)
    devices = np.repeat(np.arange(len(entries)), sizes)[np.argsort(listed, kind="stable")]
    ends = np.cumsum(np.bincount(listed, minlength=count)).tolist()
    groups: dict[tuple[int, ...], tuple[int, ...]] = {}  # equal ones are stored once
    found = (tuple(devices[start:end].tolist()) for start, end in pairwise([0, *ends]))
    return [groups.setdefault(group, group) for group in found]


def with_relays(users: Collection[int], graph: Graph) -> set[int]:
    """The users, and few enough other devices to connect them.

    A shortest path to the nearest other user is added until all are connected.
    """
    members = set(users)
    while len(connected := spanning_tree(members, graph).depth) < len(members):
        came_from = dict.fromkeys(connected, -1)
        queue = sorted(connected)
        for device in queue:
            if device in members and device not in connected:
                break
            new = [neighbor for neighbor in graph[device] if neighbor not in came_from]
            came_from.update(dict.fromkeys(new, device))
            queue += new
        while device not in connected:
            members.add(device)
            device = came_from[device]
    return members


def spanning_tree(members: Collection[int], graph: Graph, root: int | None = None) -> Tree:
    """The breadth-first tree through members only. By default its root is the lowest."""
    root = min(members) if root is None else root
    tree = Tree({root: 0}, {})
    queue = [root]
    for device in queue:
        for neighbor in graph[device]:
            if neighbor in members and neighbor not in tree.depth:
                tree.depth[neighbor] = tree.depth[device] + 1
                tree.parent[neighbor] = device
                queue.append(neighbor)
    return tree
