"""Decides which devices hold which shared entries.

A device holds the entries that its problem uses. If an entry's users are not connected, devices on
paths between them hold it too, at no cost, and so relay it. This depends only on the graph and on
who uses what, as the graph's diameter depends only on the graph.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Indices
from saddlemesh.agents.problem.local import Scope
from saddlemesh.agents.problem.padding import padded
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.wording import listed

_MAX_LINES = 20  # of a description


class _Tree(NamedTuple):
    """A tree that spans some holders. Both fields are by device."""

    depth: dict[int, int]
    parent: dict[int, int]  # without the root


def place_entries(stated: Instance, layout: Layout, everywhere: bool) -> Instance:
    """The problem as the devices hold it. With `everywhere`, each holds all shared entries.

    A device's shared entries come in ascending order.
    """
    if stated.entries is None:
        return stated
    limits.check_dense(len(layout) * stated.shared, "the result's table of devices by entries")
    everyone = range(len(layout))
    users = devices_by_entry(stated.entries, stated.shared)
    holders = {
        group: everyone if everywhere else with_relays(group, layout) for group in set(users)
    }
    held_lists: list[list[int]] = [[] for _ in everyone]
    for entry, group in enumerate(users):
        for device in holders[group]:
            held_lists[device].append(entry)
    held = [np.array(entries, np.intp) for entries in held_lists]

    start = stated.average([problem.start for problem in stated.problems])
    problems = []
    for problem, used, own in zip(stated.problems, stated.entries, held, strict=True):
        if not np.array_equal(used, own):
            private_start = problem.start[problem.shared :]
            private = own.size + np.arange(private_start.size)
            positions = np.concatenate((np.searchsorted(own, used), private))
            problem = padded(problem, positions, np.append(start[own], private_start), own.size)
        problems.append(problem)
    placed = replace(stated, problems=problems, entries=None, stated=stated)
    if all(own.size == stated.shared for own in held):
        return placed

    trees = {group: _spanning_tree(members, layout) for group, members in holders.items()}
    scopes = _scopes(held, [trees[group] for group in users], layout)
    problems = [replace(own, scope=scope) for own, scope in zip(problems, scopes, strict=True)]
    return replace(placed, problems=problems, entries=held)


def devices_by_entry(entries: Sequence[Indices], count: int) -> list[tuple[int, ...]]:
    """For each of `count` entries, the devices whose list has it, in ascending order."""
    devices: list[list[int]] = [[] for _ in range(count)]
    for device, own in enumerate(entries):
        for entry in own.tolist():
            devices[entry].append(device)
    return list(map(tuple, devices))


def with_relays(users: Collection[int], layout: Layout) -> set[int]:
    """The users, and few enough other devices to connect them.

    A shortest path to the nearest other user is added until all are connected.
    """
    members = set(users)
    while len(connected := _spanning_tree(members, layout).depth) < len(members):
        came_from = dict.fromkeys(connected, -1)
        queue = sorted(connected)
        for device in queue:
            if device in members and device not in connected:
                break
            new = [neighbor for neighbor in layout.neighbors[device] if neighbor not in came_from]
            came_from.update(dict.fromkeys(new, device))
            queue += new
        while device not in connected:
            members.add(device)
            device = came_from[device]
    return members


def describe_sharing(instance: Instance, layout: Layout) -> list[str]:
    """Who uses and who relays the shared entries, with a line for each run of like ones."""
    stated = instance.stated
    if stated is None or stated.entries is None:
        return []
    users = devices_by_entry(stated.entries, stated.shared)
    holders = [tuple(range(len(layout)))] * stated.shared
    if instance.entries is not None:
        holders = devices_by_entry(instance.entries, stated.shared)
    labels = stated.labels or [f"x[{entry}]" for entry in range(stated.shared)]

    def names(devices: Collection[int]) -> str:
        if len(devices) == len(layout) > 2:
            return "all devices"
        return listed((layout.names[device] for device in sorted(devices)), most=8)

    def kind(entry: int) -> tuple[str, tuple[int, ...]]:
        return labels[entry].partition("[")[0], users[entry]

    runs = [list(run) for _, run in groupby(range(stated.shared), kind)]
    # Lines about relays come first, since the list may be cut short.
    runs.sort(key=lambda run: holders[run[0]] == users[run[0]])
    lines = []
    for run in runs[:_MAX_LINES]:
        first = run[0]
        span = labels[first] if len(run) == 1 else f"{labels[first]} to {labels[run[-1]]}"
        line = f"{span}: used by {names(users[first])}"
        if relays := set(holders[first]) - set(users[first]):
            line += f"; relayed by {names(relays)}"
        lines.append(line)
    if len(runs) > _MAX_LINES:
        lines.append(f"and {len(runs) - _MAX_LINES:,} more such groups")
    return lines


def _spanning_tree(members: Collection[int], layout: Layout) -> _Tree:
    """The breadth-first tree from the lowest member, through members only."""
    root = min(members)
    tree = _Tree({root: 0}, {})
    queue = [root]
    for device in queue:
        for neighbor in layout.neighbors[device]:
            if neighbor in members and neighbor not in tree.depth:
                tree.depth[neighbor] = tree.depth[device] + 1
                tree.parent[neighbor] = device
                queue.append(neighbor)
    return tree


def _scopes(held: Sequence[Indices], trees: Sequence[_Tree], layout: Layout) -> list[Scope]:
    """Each device's scope. `trees` has the tree of each entry."""
    depths = [np.array([trees[j].depth[id] for j in own], np.intp) for id, own in enumerate(held)]
    height = max(int(depth.max(initial=0)) for depth in depths)
    scopes = []
    for device, (own, neighbors) in enumerate(zip(held, layout.neighbors, strict=True)):
        index_of = defaultdict(lambda: -1, {id: index for index, id in enumerate(neighbors)})
        own_trees = [trees[entry] for entry in own]
        parents = [index_of[tree.parent.get(device, -1)] for tree in own_trees]
        is_child = [[tree.parent.get(id) == device for tree in own_trees] for id in neighbors]
        scope = Scope(
            carried=tuple(np.flatnonzero(np.isin(own, held[id])) for id in neighbors),
            holders=np.array([len(tree.depth) for tree in own_trees], float),
            depth=depths[device],
            parent=np.array(parents, np.intp),
            children=tuple(map(np.flatnonzero, is_child)),
            height=height,
        )
        scopes.append(scope)
    return scopes
