"""Views: which links are up, and which parts of the mesh they connect."""

import struct
from collections.abc import Iterable, Sequence
from functools import reduce
from hashlib import blake2s
from operator import or_

import numpy as np
from numpy.typing import NDArray

# The index and the version of each link whose version is not 0, in ascending order.
View = tuple[tuple[int, int], ...]

TAG_BYTES = 4
ENTRY = struct.Struct("<II")  # one pair of a view


def merged(view: View, versions: Iterable[tuple[int, int]]) -> View:
    """The view with the higher version of each link."""
    highest = dict(view)
    for link, version in versions:
        if version > highest.get(link, 0):
            highest[link] = version
    return tuple(sorted(highest.items()))


def is_up(version: int) -> bool:
    return version % 2 == 0


def changes_in(view: View) -> int:
    """How often links have gone down or up. Of two epochs, the later has the higher count."""
    return sum(version for _, version in view)


def packed(view: View) -> bytes:
    """The view as a beacon carries it."""
    return b"".join(ENTRY.pack(*entry) for entry in view)


def tag_of(view: View, period: int = 0) -> bytes:
    """The few bytes that name a view, or one period in it, in packets. They are never all zero."""
    tag = blake2s(packed(view), digest_size=TAG_BYTES, salt=period.to_bytes(8)).digest()
    return tag if any(tag) else b"\xff" * TAG_BYTES


class MeshPart:
    """Some devices that the links of a view connect. A device's rank is its index in `members`."""

    def __init__(self, members: Iterable[int], neighbors_by_id: Sequence[list[int]]) -> None:
        self.members = tuple(sorted(members))
        self.has_majority = 2 * len(self.members) > len(neighbors_by_id)
        self.ranks = {id: rank for rank, id in enumerate(self.members)}
        # For each rank, the ranks of its neighbours in ascending order.
        self.neighbors = tuple(
            tuple(sorted(self.ranks[other] for other in neighbors_by_id[id])) for id in self.members
        )
        self.link_count = sum(map(len, self.neighbors)) // 2

    def neighbor_ids(self, id: int) -> tuple[int, ...]:
        return tuple(self.members[rank] for rank in self.neighbors[self.ranks[id]])


def eccentricities_in(neighbors: Sequence[Sequence[int]]) -> list[int]:
    """For each device of a connected graph, the hops to the farthest other."""
    # For each device, a bit for each that it has reached. All search at once.
    reached = [1 << id for id in range(len(neighbors))]
    everyone = (1 << len(reached)) - 1
    hops = [0] * len(reached)
    while min(reached) != everyone:
        hops = [own + (bits != everyone) for own, bits in zip(hops, reached, strict=True)]
        pairs = zip(reached, neighbors, strict=True)
        reached = [reduce(or_, [reached[id] for id in ids], own) for own, ids in pairs]
    return hops


def parts_of(view: View, links: NDArray[np.intp], devices: int) -> list[MeshPart]:
    """The parts of a mesh of that many devices, with the largest first."""
    down = {link for link, version in view if not is_up(version)}
    neighbors: list[list[int]] = [[] for _ in range(devices)]
    for link, (a, b) in enumerate(links.tolist()):
        if link not in down:
            neighbors[a].append(b)
            neighbors[b].append(a)
    parts = []
    seen = set()
    for first in range(devices):
        if first in seen:
            continue
        seen.add(first)
        members = [first]
        for device in members:
            new = [neighbor for neighbor in neighbors[device] if neighbor not in seen]
            seen.update(new)
            members += new
        parts.append(MeshPart(members, neighbors))
    return sorted(parts, key=lambda part: -len(part.members))
