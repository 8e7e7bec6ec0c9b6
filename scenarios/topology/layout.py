"""A mesh's graph, once built: devices numbered from 0, with the names that the user gave."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csgraph

from saddlemesh.agents.algorithms.network import Place, places_in
from saddlemesh.agents.problem.arrays import Indices, Matrix
from saddlemesh.agents.problem.spectral import spectral_norm
from saddlemesh.scenarios.errors import InputError, describe_value, listed, suggestion
from saddlemesh.transport.membership.view import eccentricities_in

Pair = tuple[int, int]  # the ids of two devices

_SOURCES_PER_BATCH = 500  # bounds the memory of the table of hop counts
_COMPACT_SHARE = 0.05  # with fewer hops than this share of the devices, bit sets are quicker


@dataclass(frozen=True)
class Layout:
    """An undirected graph. A device's id is its index in `names`."""

    names: Sequence[int | str]
    edges: tuple[Pair, ...]  # ascending, each with its lower end first
    # Fields of `Impairments` that were read from the links' attributes, by (sender, receiver).
    link_impairments: dict[Pair, dict[str, Any]] = field(default_factory=dict)
    positions: Matrix | None = None  # a row of x and y in metres for each device
    drawing: Matrix | None = None  # where to draw the devices, if their positions are unknown
    geographic: bool = False  # `drawing` is from latitude and longitude, and so to scale
    aliases: Mapping[str, int] = field(default_factory=dict)  # ids by other names, such as labels

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def neighbors(self) -> tuple[tuple[int, ...], ...]:
        """For each device, the ids of its neighbours in ascending order."""
        adjacent: list[list[int]] = [[] for _ in self.names]
        for a, b in self.edges:
            adjacent[a].append(b)
            adjacent[b].append(a)
        return tuple(tuple(sorted(ids)) for ids in adjacent)

    @cached_property
    def max_degree(self) -> int:
        return max(map(len, self.neighbors))

    @cached_property
    def diameter(self) -> int:
        """The largest number of hops between two devices."""
        return max(self._eccentricities)

    @cached_property
    def _eccentricities(self) -> list[int]:
        count = len(self)
        if self.hops_from(0).max() < _COMPACT_SHARE * count:
            return eccentricities_in(self.neighbors)
        batches = np.array_split(np.arange(count), count // _SOURCES_PER_BATCH + 1)
        return [int(hops) for sources in batches for hops in self.hops_from(sources).max(axis=1)]

    def hops_from(self, sources: int | Indices) -> Matrix:
        """The hops to every device: a row for each of `sources`, or one vector for one source."""
        hops: Matrix = csgraph.dijkstra(
            self._graph, directed=False, indices=sources, unweighted=True
        )
        return hops

    def places(self) -> list[Place]:
        """For each device, what it is told about the graph."""
        return places_in(self.neighbors, self._eccentricities)

    @property
    def coordinates(self) -> Matrix | None:
        """The positions in metres, or else where the devices are drawn, if that is given."""
        return self.drawing if self.positions is None else self.positions

    def as_networkx(self) -> Any:
        """A new graph of the devices' names in order, with any `coordinates` as their `pos`."""
        import networkx  # slow to import

        graph: Any = networkx.Graph()
        graph.add_nodes_from(self.names)
        graph.add_edges_from((self.names[a], self.names[b]) for a, b in self.edges)
        if self.coordinates is not None:
            for name, position in zip(self.names, self.coordinates, strict=True):
                graph.nodes[name]["pos"] = position.copy()
        return graph

    def laplacian(self) -> Any:
        return csgraph.laplacian(self._graph + self._graph.T).tocsr()

    def lambda_min(self) -> float:
        """The least eigenvalue of the gossip matrix I − Laplacian/(d_max + 1)."""
        return 1 - spectral_norm(self.laplacian()) / (self.max_degree + 1)

    def id_of(self, name: int | str, *key: str | int) -> int:
        """The id of the device with this name. Raises InputError for `key` if there is none."""
        id = self.find(name)
        if id is None:
            raise InputError(
                f"no device is named {describe_value(name)}; {suggestion(name, self.names)}", key
            )
        return id

    def find(self, name: int | str) -> int | None:
        """The id of the device with this name or alias, or None."""
        return self._ids.get(unicodedata.normalize("NFC", str(name)))

    def link_between(self, a: int | str, b: int | str, *key: str | int) -> Pair:
        """The ids of two named devices. Raises InputError for `key` unless they are neighbours."""
        first = self.id_of(a, *key)
        second = self.id_of(b, *key)
        if second not in self.neighbors[first]:
            names = listed(self.names[id] for id in self.neighbors[first]) or "none"
            raise InputError(f"{a} and {b} share no link; the neighbours of {a} are {names}", key)
        return first, second

    def cut_off(self, edges: Iterable[Pair]) -> list[int | str]:
        """The names of the devices outside the largest component that `edges` connect."""
        outside = np.flatnonzero(~self._in_largest_component(list(edges)))
        return [self.names[id] for id in outside.tolist()]

    def largest_component(self) -> "Layout":
        """The layout of only the largest connected part. Of equal ones, it is the first."""
        kept = np.flatnonzero(self._in_largest_component(self.edges))
        ids = {old: new for new, old in enumerate(kept.tolist())}
        impairments = self.link_impairments.items()
        return replace(
            self,
            names=[self.names[id] for id in ids],
            edges=tuple((ids[a], ids[b]) for a, b in self.edges if a in ids),
            link_impairments={(ids[a], ids[b]): own for (a, b), own in impairments if a in ids},
            positions=None if self.positions is None else self.positions[kept],
            drawing=None if self.drawing is None else self.drawing[kept],
            aliases={alias: ids[id] for alias, id in self.aliases.items() if id in ids},
        )

    def _in_largest_component(self, edges: Sequence[Pair]) -> Any:
        graph = _adjacency(len(self), edges)
        _, components = csgraph.connected_components(graph, directed=False)
        return components == np.bincount(components).argmax()

    @cached_property
    def _graph(self) -> Any:
        return _adjacency(len(self), self.edges)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {**self.aliases, **{str(name): id for id, name in enumerate(self.names)}}


def sorted_edges(pairs: Iterable[Sequence[int]]) -> tuple[Pair, ...]:
    """The pairs as `Layout.edges` holds them: distinct, ascending, and with the lower end first."""
    edges = [(int(a), int(b)) if a < b else (int(b), int(a)) for a, b in pairs]
    return tuple(dict.fromkeys(sorted(edges)))


def _adjacency(count: int, edges: Sequence[Pair]) -> Any:
    ends = np.array(edges, dtype=np.int32).reshape(-1, 2).T
    return coo_array((np.ones(len(edges)), ends), shape=(count, count)).tocsr()
