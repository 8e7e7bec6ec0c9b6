"""The kinds of `topology` whose links are listed: inline, in a file or as a networkx graph."""

import sys
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator, model_validator

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import File, Name, json_forms, parse_name
from saddlemesh.scenarios.process_state import collector_paused
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.columns import GraphColumns
from saddlemesh.scenarios.readers.graphs.formats import read_graph
from saddlemesh.scenarios.readers.graphs.keys import GraphKeys
from saddlemesh.scenarios.readers.graphs.listing import Edge, ListedGraph, from_networkx, node_name
from saddlemesh.scenarios.topology.attributes import DelayAttribute, ShareAttribute
from saddlemesh.scenarios.topology.base import MappedTopology
from saddlemesh.scenarios.topology.layout import Layout, sorted_edges
from saddlemesh.scenarios.topology.links import usable_links
from saddlemesh.scenarios.topology.names import device_names, with_other_names
from saddlemesh.scenarios.topology.places import place_devices, with_coordinates
from saddlemesh.scenarios.wording import describe_value, format_count, listed


class _ListedTopology(MappedTopology):
    delay: DelayAttribute | None = None
    """Take each link's delay from an attribute."""
    loss: ShareAttribute | None = None
    """Take each link's loss from an attribute."""
    quality: ShareAttribute | None = None
    """Take each link's loss from an attribute that gives the share delivered."""

    def _layout_of(self, graph: ListedGraph, path: Path | None) -> Layout:
        """The devices and the usable links of a graph. `path` is its file."""
        if self.loss and self.quality:
            raise InputError("loss and quality say the same; keep one", ("quality",))
        names = device_names(graph, path)
        if self.keep != "largest":
            limits.check_devices(len(names), "sim")
        ids = {name: id for id, name in enumerate(names)}
        links = usable_links(graph, ids, self._read_impairments, path, self.keep == "largest")
        return Layout(names, sorted_edges(links), links)

    def _read_impairments(self, edge: Edge, reverse: bool) -> dict[str, Any]:
        impairments = {}
        if self.delay:
            impairments["delay_s"] = self.delay.read(edge, reverse)
        if self.loss:
            impairments["loss"] = self.loss.read(edge, reverse)
        elif self.quality:
            impairments["loss"] = 1 - self.quality.read(edge, reverse)
        return impairments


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
        nx = sys.modules.get("networkx")  # whoever has a graph has imported it
        if not (nx and isinstance(data, Mapping) and isinstance(data.get("edges"), nx.Graph)):
            return data
        graph = from_networkx(data["edges"])
        links = []
        for edge in graph.edges:
            # Other values could not be saved in a scenario file.
            attributes = {
                str(key): value
                for key, value in edge.attributes.items()
                if isinstance(value, str | Real)
            }
            links.append([edge.source, edge.target, attributes])
        return {"nodes": graph.nodes, **data, "edges": links}

    def graph(self, rng: np.random.Generator) -> Layout:
        names = [node_name(node) for node in self.nodes or ()]
        edges = [Edge(a, b, dict(*attributes)) for a, b, *attributes in self.edges]
        return self._layout_of(ListedGraph(names, edges), None)


class GraphFile(GraphKeys, _ListedTopology):
    """An edge list, an adjacency list or matrix, GraphML, GML, or JSON with nodes and links."""

    kind: Literal["file"]
    path: File
    """The file. Its format is detected from its content."""
    use_positions: bool | None = None
    """Let the nodes' coordinates decide the radio's range. By default they are only drawn."""

    @collector_paused()
    def build(self, seed: int) -> Layout:
        layout = super().build(seed)
        if self.positions is None:
            return place_devices(layout, self.path, bool(self.use_positions))
        if self.use_positions:
            raise InputError("positions are given already; remove one", ("use_positions",))
        return layout

    def graph(self, rng: np.random.Generator) -> Layout:
        sections = [own for own in (self.delay, self.loss, self.quality) if own]
        used = [name for own in sections for name in (own.attribute, own.reverse)]
        graph = read_graph(self.path, self, [name for name in used if name is not None])
        layout = self._layout_of(graph, self.path)
        layout = with_coordinates(layout, graph, self.columns or GraphColumns())
        layout = with_other_names(layout, graph)
        if self.header is None and self.keep != "largest" and graph.may_begin_with_header:
            _check_first_link(layout, graph.edges[0])
        size = f"{format_count(len(layout.edges), 'link')}, {format_count(len(layout), 'device')}"
        remarks.describe(self.path, f"{size}: {listed(layout.names, most=8)}")
        return layout


def _check_first_link(layout: Layout, first: Edge) -> None:
    """A header whose words are unknown becomes a link that is cut off from all others."""
    if set(layout.cut_off(layout.edges)) == {first.source, first.target}:
        raise InputError(
            f"the graph is disconnected: {first.source} and {first.target} cannot reach the other "
            "devices; set header: true if they name the columns, or else keep: largest",
            place=first.place,
        )
