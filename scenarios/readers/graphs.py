"""Graph files: edge lists, GraphML, GML, node-link JSON and NetJSON."""

import ast
import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import networkx as nx

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.table import Table
from saddlemesh.scenarios.readers.text import read_text
from saddlemesh.scenarios.wording import folded, shown

Node = int | str
_SOURCES = ("source", "from", "src", "node1")
_TARGETS = ("target", "to", "dst", "node2")


class Edge(NamedTuple):
    source: Node
    target: Node
    attributes: dict[str, Any]
    place: str = ""


class Listing(NamedTuple):
    nodes: list[Node]  # those that the file declares, in its order
    edges: list[Edge]


def node_name(name: object) -> Node:
    """A name is the same whether a format stores it as a number or as text."""
    text = str(name).strip()
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text


def from_networkx(graph: Any, place: str = "") -> Listing:
    edges = [Edge(node_name(a), node_name(b), data, place) for a, b, data in graph.edges(data=True)]
    return Listing([node_name(node) for node in graph], edges)


def read_graph(path: Path, attributes: Collection[str]) -> Listing:
    """The format is told from the text, so the file's suffix does not matter."""
    text = read_text(path, limits.TOPOLOGY_BYTES).replace("\xa0", " ")
    try:
        if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
            return _node_link(json.loads(text), str(path))
        if text.lstrip().startswith("<"):
            if "<!ENTITY" in text:
                raise ValueError("it declares XML entities")
            undeclared = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)  # the text is decoded already
            return from_networkx(nx.parse_graphml(undeclared, force_multigraph=True), str(path))
        if re.search(r"(?m)^\s*graph\s*\[", text):
            return _gml(text, str(path))
    except json.JSONDecodeError as error:
        fault = f"this is not valid JSON ({error.msg}); correct it"
        raise InputError(fault, place=f"{path}:{error.lineno}") from None
    except InputError:
        raise
    except (
        nx.NetworkXError,
        ParseError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
    ) as error:
        raise InputError(
            f"cannot read the graph ({error}); export it again", place=str(path)
        ) from None
    return _edge_list(text, path, attributes)


def _node_link(data: dict[str, Any], place: str) -> Listing:
    """NetJSON's NetworkGraph is node-link JSON with the attributes under `properties`."""
    data = _by_folded_key(data)
    if len(data.get("collection", ())) == 1:
        data = _by_folded_key(data["collection"][0])
    links = data.get("links", data.get("edges"))
    if not isinstance(links, list):
        raise InputError("the graph has no list of `links` or `edges`; add one", place=place)
    nodes = [
        node_name(_by_folded_key(node).get("id", index) if isinstance(node, dict) else node)
        for index, node in enumerate(data.get("nodes", []))
    ]
    edges = []
    for index, link in enumerate(map(_by_folded_key, links)):
        if link.get("source") is None or link.get("target") is None:
            raise InputError(f"link {index} needs a source and a target", place=place)
        ends = node_name(link["source"]), node_name(link["target"])
        edges.append(Edge(*ends, {**(link.get("properties") or {}), **link}, place))
    return Listing(nodes, edges)


def _by_folded_key(section: dict[str, Any]) -> dict[str, Any]:
    return {folded(key): value for key, value in section.items()}


def _gml(text: str, place: str) -> Listing:
    text = re.sub(r"(?m)^\s*graph\s*\[", "graph [ multigraph 1 ", text, count=1)
    graph = nx.parse_gml(text, label="id")
    labels = nx.get_node_attributes(graph, "label")
    if len(set(labels.values())) == len(graph):  # otherwise only the ids tell nodes apart
        graph = nx.relabel_nodes(graph, labels)
    return from_networkx(graph, place)


def _edge_list(text: str, path: Path, attributes: Collection[str]) -> Listing:
    extras: dict[int, dict[str, Any]] = {}
    lines = text.split("\n")
    for index, line in enumerate(lines):  # networkx ends a line with a dict of attributes
        if found := re.search(r"\s(\{.*\})\s*$", line):
            try:
                extras[index + 1] = dict(ast.literal_eval(found[1]))
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                fault = f"{shown(found[1])} is not a dict of plain values; correct it"
                raise InputError(fault, place=f"{path}:{index + 1}") from None
            lines[index] = line[: found.start()]
    table = Table(path, [*_SOURCES, *attributes], "\n".join(lines) + "\n")
    if table.width < 2:
        raise InputError("each line must name the two ends of a link, like `a b`", place=str(path))
    names = [folded(table.name(column)) for column in range(table.width)]
    ends = [next((names.index(n) for n in own if n in names), None) for own in (_SOURCES, _TARGETS)]
    source, target = (0, 1) if ends[0] is None or ends[1] is None else (ends[0], ends[1])
    edges = []
    for number, cells in table.rows():
        for column in (source, target):
            if not cells[column]:
                raise table.fault(number, column, "the cell is empty; name a device")
        data = dict(zip(names, cells, strict=True)) | extras.get(number, {})
        edges.append(
            Edge(node_name(cells[source]), node_name(cells[target]), data, f"{path}:{number}")
        )
    return Listing([], edges)
