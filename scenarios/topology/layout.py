"""A mesh's graph, once built: devices numbered from 0, with the names that the user gave."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csgraph

from saddlemesh.agents.algorithms.network import Place
from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.agents.problem.spectral import spectral_norm
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.wording import listed, shown, suggestion

Pair = tuple[int, int]


@dataclass(frozen=True)
class Layout:
    names: Sequence[int | str]
    edges: tuple[Pair, ...]  # ascending, each with its lower end first
    measured: dict[Pair, dict[str, Any]] = field(default_factory=dict)  # impairments, by direction
    positions: Matrix | None = None  # metres
    drawing: Matrix | None = None  # where to draw the devices, if their positions are unknown

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def neighbors(self) -> tuple[tuple[int, ...], ...]:
        found: list[list[int]] = [[] for _ in self.names]
        for a, b in self.edges:
            found[a].append(b)
            found[b].append(a)
        return tuple(tuple(sorted(ids)) for ids in found)

    @cached_property
    def diameter(self) -> int:
        graph = _adjacency(len(self), self.edges)
        count = len(self)
        batches = np.array_split(np.arange(count), count // 500 + 1)  # to bound the memory
        hops = (csgraph.dijkstra(graph, False, batch, unweighted=True) for batch in batches)
        return int(max(table.max() for table in hops))

    def places(self) -> list[Place]:
        whole = len(self), len(self.edges), max(map(len, self.neighbors)), self.diameter
        return [Place(id, neighbors, *whole) for id, neighbors in enumerate(self.neighbors)]

    def lambda_min(self) -> float:
        """The least eigenvalue of the gossip matrix I − Laplacian/(d_max + 1)."""
        graph = _adjacency(len(self), self.edges)
        largest = spectral_norm(csgraph.laplacian(graph + graph.T).tocsr())
        return 1 - largest / (max(map(len, self.neighbors)) + 1)

    def id_of(self, name: int | str, *key: str | int) -> int:
        if str(name) not in self._ids:
            raise InputError(
                f"no device is named {shown(name)}; {suggestion(name, self.names)}", key
            )
        return self._ids[str(name)]

    def link(self, a: int | str, b: int | str, *key: str | int) -> Pair:
        first = self.id_of(a, *key)
        second = self.id_of(b, *key)
        if second not in self.neighbors[first]:
            own = listed(self.names[id] for id in self.neighbors[first]) or "none"
            raise InputError(f"{a} and {b} share no link; the neighbours of {a} are {own}", key)
        return first, second

    def cut_off(self, edges: Iterable[Pair]) -> list[int | str]:
        """The devices outside the largest part that `edges` connect."""
        _, parts = csgraph.connected_components(_adjacency(len(self), list(edges)), directed=False)
        return [
            self.names[id] for id in np.flatnonzero(parts != np.bincount(parts).argmax()).tolist()
        ]

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {str(name): id for id, name in enumerate(self.names)}


def ordered(pairs: Iterable[Sequence[int]]) -> tuple[Pair, ...]:
    return tuple(sorted({(int(min(pair)), int(max(pair))) for pair in pairs}))


def check_links(count: int) -> None:
    if count > limits.LINKS:
        raise InputError(f"{count:,} links are over the limit of {limits.LINKS:,}; use fewer")


def _adjacency(count: int, edges: Sequence[Pair]) -> Any:
    ends = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    return coo_array((np.ones(len(edges)), ends), shape=(count, count)).tocsr()
