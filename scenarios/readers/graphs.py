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
from saddlemesh.scenarios.wording import describe_value, normalize_name

NodeName = int | str
_SOURCE_COLUMNS = ("source", "from", "src", "node1")
_TARGET_COLUMNS = ("target", "to", "dst", "node2")
_GML_START = re.compile(r"(?m)^\s*graph\s*\[")
# What the parsers raise for a malformed file.
_PARSE_ERRORS = (
    nx.NetworkXError,
    ParseError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RecursionError,
)


class Edge(NamedTuple):
    """One link as it is listed, before its ends and attributes are checked."""

    source: NodeName
    target: NodeName
    attributes: dict[str, Any]
    place: str = ""  # the file, with the line if known, for error messages


class ListedGraph(NamedTuple):
    """A graph as it is listed."""

    nodes: list[NodeName]  # in the declared order; empty if only links are listed
    edges: list[Edge]


def node_name(name: object) -> NodeName:
    """The name as an int if it is a plain integer, so that 7 and "7" are one node; else as text."""
    text = str(name).strip()
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text


def from_networkx(graph: Any, place: str = "") -> ListedGraph:
    """The nodes and links of a networkx graph. `place` is the file that it came from."""
    edges = [Edge(node_name(a), node_name(b), data, place) for a, b, data in graph.edges(data=True)]
    return ListedGraph([node_name(node) for node in graph], edges)


def read_graph(path: Path, attributes: Collection[str]) -> ListedGraph:
    """Read a graph file, whose format is detected from its text.

    `attributes` are column names by which an edge list's header can be recognised.
    """
    text = read_text(path, limits.TOPOLOGY_BYTES).replace("\xa0", " ")
    try:
        if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
            return _parse_node_link(json.loads(text), str(path))
        if text.lstrip().startswith("<"):
            return _parse_graphml(text, str(path))
        if _GML_START.search(text):
            return _parse_gml(text, str(path))
    except json.JSONDecodeError as error:
        message = f"this is not valid JSON ({error.msg}); correct it"
        raise InputError(message, place=f"{path}:{error.lineno}") from None
    except InputError:
        raise
    except _PARSE_ERRORS as error:
        message = f"cannot read the graph ({error}); export it again"
        raise InputError(message, place=str(path)) from None
    return _parse_edge_list(text, path, attributes)


def _parse_node_link(data: dict[str, Any], place: str) -> ListedGraph:
    """NetJSON's NetworkGraph is node-link JSON with the attributes under `properties`."""
    data = _normalize_keys(data)
    if len(data.get("collection", ())) == 1:  # NetJSON's NetworkCollection
        data = _normalize_keys(data["collection"][0])
    links = data.get("links", data.get("edges"))
    if not isinstance(links, list):
        raise InputError("the graph has no list of `links` or `edges`; add one", place=place)
    nodes = []
    for index, node in enumerate(data.get("nodes", [])):
        name = _normalize_keys(node).get("id", index) if isinstance(node, dict) else node
        nodes.append(node_name(name))
    edges = []
    for index, link in enumerate(map(_normalize_keys, links)):
        if link.get("source") is None or link.get("target") is None:
            raise InputError(f"link {index} needs a source and a target", place=place)
        properties = link.get("properties") or {}
        attributes = {**properties, **link}
        edges.append(Edge(node_name(link["source"]), node_name(link["target"]), attributes, place))
    return ListedGraph(nodes, edges)


def _normalize_keys(section: dict[str, Any]) -> dict[str, Any]:
    return {normalize_name(key): value for key, value in section.items()}


def _parse_graphml(text: str, place: str) -> ListedGraph:
    if "<!ENTITY" in text:  # entities can expand without limit
        raise ValueError("it declares XML entities")
    # The text is decoded already, so the encoding in its XML declaration no longer applies.
    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", text)
    return from_networkx(nx.parse_graphml(text, force_multigraph=True), place)


def _parse_gml(text: str, place: str) -> ListedGraph:
    # networkx refuses a link that is listed twice, except in a multigraph.
    text = _GML_START.sub("graph [ multigraph 1 ", text, count=1)
    graph = nx.parse_gml(text, label="id")
    labels = nx.get_node_attributes(graph, "label")
    if len(set(labels.values())) == len(graph):  # otherwise only the ids are unique
        graph = nx.relabel_nodes(graph, labels)
    return from_networkx(graph, place)


def _parse_edge_list(text: str, path: Path, attributes: Collection[str]) -> ListedGraph:
    text, dicts_by_line = _split_off_dicts(text, path)
    table = Table(path, [*_SOURCE_COLUMNS, *attributes], text)
    if table.width < 2:
        raise InputError("each line must name the two ends of a link, like `a b`", place=str(path))
    columns = [normalize_name(table.column_name(column)) for column in range(table.width)]
    source, target = _end_columns(columns)
    edges = []
    for line, cells in table.rows():
        for column in (source, target):
            if not cells[column]:
                raise table.cell_error(line, column, "the cell is empty; name a device")
        data = dict(zip(columns, cells, strict=True)) | dicts_by_line.get(line, {})
        place = f"{path}:{line}"
        edges.append(Edge(node_name(cells[source]), node_name(cells[target]), data, place))
    return ListedGraph([], edges)


def _split_off_dicts(text: str, path: Path) -> tuple[str, dict[int, dict[str, Any]]]:
    """The text without the attribute dicts that networkx ends lines with, and those by line."""
    dicts_by_line = {}
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if match := re.search(r"\s(\{.*\})\s*$", line):
            try:
                dicts_by_line[number] = dict(ast.literal_eval(match[1]))
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                message = f"{describe_value(match[1])} is not a dict of plain values; correct it"
                raise InputError(message, place=f"{path}:{number}") from None
            line = line[: match.start()]
        lines.append(line)
    return "\n".join(lines) + "\n", dicts_by_line


def _end_columns(columns: list[str]) -> tuple[int, int]:
    """The columns of a link's source and target: by name if both have one, or the first two."""
    sources = [columns.index(name) for name in _SOURCE_COLUMNS if name in columns]
    targets = [columns.index(name) for name in _TARGET_COLUMNS if name in columns]
    if sources and targets:
        return sources[0], targets[0]
    return 0, 1
