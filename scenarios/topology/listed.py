"""The `topology` section for graphs whose links are listed: inline, in a file or by networkx."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Annotated, Any, Literal

import networkx as nx
import numpy as np
from pydantic import PlainValidator, model_validator

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import File, Name, accepts, parse_name
from saddlemesh.scenarios.readers.graphs import Edge, Listing, from_networkx, node_name, read_graph
from saddlemesh.scenarios.topology.attributes import Attribute, DelayAttribute, ShareAttribute
from saddlemesh.scenarios.topology.base import Topology
from saddlemesh.scenarios.topology.layout import Layout, Pair, ordered
from saddlemesh.scenarios.wording import folded, shown, suggestion


class _Listed(Topology):
    delay: DelayAttribute | None = None
    """Take each link's delay from an attribute."""
    loss: ShareAttribute | None = None
    """Take each link's loss from an attribute."""
    quality: ShareAttribute | None = None
    """Take each link's loss from an attribute that gives the share delivered."""

    def listing(self) -> Listing:
        raise NotImplementedError

    def graph(self, rng: np.random.Generator) -> Layout:
        if self.loss and self.quality:
            raise InputError("loss and quality say the same; keep one", ("quality",))
        nodes, edges = self.listing()
        names = list(dict.fromkeys(nodes or (end for edge in edges for end in edge[:2])))
        if not names:
            raise InputError("the graph has no devices; list its links")
        if len(names) < len(nodes):
            twice = next(name for name in names if nodes.count(name) > 1)
            raise InputError(f"two devices are named {twice}; rename one")
        if all(isinstance(name, int) for name in names):
            names.sort()
        ids = {name: id for id, name in enumerate(names)}
        forth: dict[Pair, dict[str, Any]] = {}
        back: dict[Pair, dict[str, Any]] = {}
        for index, edge in enumerate(edges):
            try:
                a, b = _ends(edge, ids)
                found = self._measure(edge, reverse=False)
                if forth.setdefault((a, b), found) != found:
                    raise ValueError("it is listed twice with different values; keep one")
                back[b, a] = self._measure(edge, reverse=True)
            except ValueError as error:
                fault = f"the link from {edge.source} to {edge.target}: {error}"
                raise InputError(
                    fault, () if edge.place else ("edges", index), edge.place
                ) from None
        return Layout(names, ordered(forth), back | forth)

    def attributes(self) -> list[str]:
        named = [a for a in (self.delay, self.loss, self.quality) if a]
        return [str(name) for a in named for name in (a.attribute, a.reverse) if name is not None]

    def _measure(self, edge: Edge, reverse: bool) -> dict[str, Any]:
        def read(source: Attribute, parse: Callable[[object], float]) -> float:
            name = source.reverse if reverse and source.reverse is not None else source.attribute
            known = {folded(key): value for key, value in edge.attributes.items()}
            if (value := known.get(folded(name))) in (None, ""):
                unknown = known and folded(name) not in known
                fix = suggestion(name, known) if unknown else "give every link one"
                raise ValueError(f"it has no {name}; {fix}")
            return parse(value.replace(",", ".") if isinstance(value, str) else value)

        found = {"delay_s": read(self.delay, self.delay.parse)} if self.delay else {}
        if share := self.loss or self.quality:
            found["loss"] = read(share, share.parse) if self.loss else 1 - read(share, share.parse)
            if found["loss"] >= 1:
                raise ValueError("it loses every packet; remove the link")
        return found


def _ends(edge: Edge, ids: Mapping[int | str, int]) -> Pair:
    for end in (edge.source, edge.target):
        if end not in ids:
            raise ValueError(f"{end} is not among the nodes; {suggestion(end, ids)}")
    if edge.source == edge.target:
        raise ValueError("a device cannot be its own neighbour; remove the link")
    return ids[edge.source], ids[edge.target]


def _edge(value: object) -> list[Any]:
    items = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    if len(items) != 2 and not (len(items) == 3 and isinstance(items[2], Mapping)):
        raise ValueError(f"{shown(value)} is not a link; write its two ends, like [0, 1]")
    return [*(node_name(parse_name(end)) for end in items[:2]), *items[2:]]


class Edges(_Listed):
    """Links listed inline. From Python, `edges` may be a networkx graph."""

    kind: Literal["edges"]
    edges: list[Annotated[Any, PlainValidator(_edge), accepts("link", {"type": "array"})]]
    """Pairs of names, like `[a, b]`, or `[a, b, {attribute: value}]`."""
    nodes: list[Name] | None = None
    """The devices in order. By default numbers ascend, and other names come as they appear."""

    @model_validator(mode="before")
    @classmethod
    def _unpack(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or not isinstance(data.get("edges"), nx.Graph):
            return data
        nodes, edges = from_networkx(data["edges"])
        links = [
            [a, b, {str(k): v for k, v in own.items() if isinstance(v, str | Real)}]
            for a, b, own, _ in edges
        ]
        return {"nodes": nodes, **data, "edges": links}

    def listing(self) -> Listing:
        edges = [Edge(a, b, dict(*rest)) for a, b, *rest in self.edges]
        return Listing([node_name(node) for node in self.nodes or ()], edges)


class GraphFile(_Listed):
    """An edge list, GraphML, GML, node-link JSON or NetJSON."""

    kind: Literal["file"]
    path: File
    """The file. Its format is told from its content."""

    def listing(self) -> Listing:
        return read_graph(self.path, [name for name in self.attributes() if not name.isdecimal()])
