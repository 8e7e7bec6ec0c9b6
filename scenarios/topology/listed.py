"""The kinds of `topology` whose links are listed: inline, in a file or as a networkx graph."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal

import networkx as nx
import numpy as np
from pydantic import PlainValidator, model_validator

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import File, Name, json_forms, parse_name
from saddlemesh.scenarios.readers.graphs import (
    Edge,
    ListedGraph,
    NodeName,
    from_networkx,
    node_name,
    read_graph,
)
from saddlemesh.scenarios.topology.attributes import DelayAttribute, ShareAttribute
from saddlemesh.scenarios.topology.base import Topology
from saddlemesh.scenarios.topology.layout import Layout, Pair, sorted_edges
from saddlemesh.scenarios.wording import describe_value, suggestion


class _ListedTopology(Topology):
    delay: DelayAttribute | None = None
    """Take each link's delay from an attribute."""
    loss: ShareAttribute | None = None
    """Take each link's loss from an attribute."""
    quality: ShareAttribute | None = None
    """Take each link's loss from an attribute that gives the share delivered."""

    def listed_graph(self) -> ListedGraph:
        """The nodes and links as the user gave them."""
        raise NotImplementedError

    def graph(self, rng: np.random.Generator) -> Layout:
        if self.loss and self.quality:
            raise InputError("loss and quality say the same; keep one", ("quality",))
        nodes, edges = self.listed_graph()
        names = _device_names(nodes, edges)
        ids = {name: id for id, name in enumerate(names)}
        forward: dict[Pair, dict[str, Any]] = {}
        backward: dict[Pair, dict[str, Any]] = {}
        for index, edge in enumerate(edges):
            try:
                a, b = _end_ids(edge, ids)
                impairments = self._read_impairments(edge, reverse=False)
                if forward.setdefault((a, b), impairments) != impairments:
                    raise ValueError("it is listed twice with different values; keep one")
                backward[b, a] = self._read_impairments(edge, reverse=True)
            except ValueError as error:
                message = f"the link from {edge.source} to {edge.target}: {error}"
                key = () if edge.place else ("edges", index)
                raise InputError(message, key, edge.place) from None
        # A direction that is listed itself wins over the reverse of the other.
        return Layout(names, sorted_edges(forward), backward | forward)

    def _read_impairments(self, edge: Edge, reverse: bool) -> dict[str, Any]:
        impairments = {}
        if self.delay:
            impairments["delay_s"] = self.delay.read(edge, reverse)
        if self.loss:
            impairments["loss"] = self.loss.read(edge, reverse)
        elif self.quality:
            impairments["loss"] = 1 - self.quality.read(edge, reverse)
        if impairments.get("loss", 0) >= 1:
            raise ValueError("it loses every packet; remove the link")
        return impairments


def _device_names(nodes: list[NodeName], edges: list[Edge]) -> list[NodeName]:
    """The names in the order of the ids: ascending if all are numbers, or else as listed."""
    mentioned = nodes or [end for edge in edges for end in (edge.source, edge.target)]
    names = list(dict.fromkeys(mentioned))
    if not names:
        raise InputError("the graph has no devices; list its links")
    if len(names) < len(nodes):
        duplicate = next(name for name in names if nodes.count(name) > 1)
        raise InputError(f"two devices are named {duplicate}; rename one")
    if all(isinstance(name, int) for name in names):
        names.sort()
    return names


def _end_ids(edge: Edge, ids: Mapping[NodeName, int]) -> Pair:
    for end in (edge.source, edge.target):
        if end not in ids:
            raise ValueError(f"{end} is not among the nodes; {suggestion(end, ids)}")
    if edge.source == edge.target:
        raise ValueError("a device cannot be its own neighbour; remove the link")
    return ids[edge.source], ids[edge.target]


def _parse_link(value: object) -> list[Any]:
    """`[a, b]` or `[a, b, attributes]`, with the two names normalised."""
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    has_attributes = len(items) == 3 and isinstance(items[2], Mapping)
    if len(items) != 2 and not has_attributes:
        raise ValueError(f"{describe_value(value)} is not a link; write its two ends, like [0, 1]")
    ends = [node_name(parse_name(end)) for end in items[:2]]
    return ends + items[2:]


class Edges(_ListedTopology):
    """Links listed inline. From Python, `edges` may be a networkx graph."""

    kind: Literal["edges"]
    edges: list[Annotated[Any, PlainValidator(_parse_link), json_forms("link", {"type": "array"})]]
    """Pairs of names, like `[a, b]`, or `[a, b, {attribute: value}]`."""
    nodes: list[Name] | None = None
    """The devices in order. By default numbers ascend, and other names come as they appear."""

    @model_validator(mode="before")
    @classmethod
    def _expand_networkx_graph(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or not isinstance(data.get("edges"), nx.Graph):
            return data
        nodes, edges = from_networkx(data["edges"])
        links = []
        for edge in edges:
            # Other values could not be saved in a scenario file.
            attributes = {
                str(key): value
                for key, value in edge.attributes.items()
                if isinstance(value, str | Real)
            }
            links.append([edge.source, edge.target, attributes])
        return {"nodes": nodes, **data, "edges": links}

    def listed_graph(self) -> ListedGraph:
        nodes = [node_name(node) for node in self.nodes or ()]
        edges = [Edge(a, b, dict(*attributes)) for a, b, *attributes in self.edges]
        return ListedGraph(nodes, edges)


class GraphFile(_ListedTopology):
    """An edge list, GraphML, GML, node-link JSON or NetJSON."""

    kind: Literal["file"]
    path: File
    """The file. Its format is detected from its content."""

    def listed_graph(self) -> ListedGraph:
        names = []
        for section in (self.delay, self.loss, self.quality):
            if section:
                names += [section.attribute, section.reverse]
        given = [str(name) for name in names if name is not None]
        # A column's number must not mark a row of data as the header.
        return read_graph(self.path, [name for name in given if not name.isdecimal()])
