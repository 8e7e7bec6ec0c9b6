"""A graph as its file lists it, before its nodes and links are checked."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

NodeName = int | str
Attributes = dict[str, Any]

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class Edge(NamedTuple):
    """One link as it is listed."""

    source: NodeName
    target: NodeName
    attributes: Attributes
    place: str = ""  # the file, with the line if known, for error messages


@dataclass(frozen=True)
class ListedGraph:
    """The nodes and links of a file."""

    nodes: list[NodeName]  # in the declared order; empty if only links are listed
    edges: list[Edge]
    node_attributes: Mapping[NodeName, Attributes] = field(default_factory=dict)
    other_names: Mapping[NodeName, NodeName] = field(default_factory=dict)  # such as labels
    shows_other_names: bool = False
    # If so, a to b and b to a are parallel links. Otherwise they are the directions of one.
    undirected: bool = False
    may_begin_with_header: bool = False  # it is a table in which none was found
    has_undeclared_nodes: bool = False  # some of `nodes` are there only since a link names them
    keeps_order: bool = False  # even of nodes that are numbers, since a run stored them
    titles: Mapping[int | str, str] = field(default_factory=dict)  # of a table's columns, from 1
    end_columns: str = ""  # an edge list's, such as `source and target`


def node_name(name: object) -> NodeName:
    """The name as an int if it is a plain integer, so that 7 and "7" are one node; else as text."""
    text = str(name).strip()
    if not text.isascii():  # spellings that look the same are the same
        text = unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\xa0", " ")
    return int(text) if _INTEGER.fullmatch(text) else text


def from_networkx(graph: Any, place: str = "") -> ListedGraph:
    """The nodes and links of a networkx graph. `place` is the file that it came from."""
    names = {node: node_name(node) for node in graph}
    edges = [Edge(names[a], names[b], data, place) for a, b, data in graph.edges(data=True)]
    attributes = {names[node]: data for node, data in graph.nodes(data=True)}
    return ListedGraph(list(names.values()), edges, attributes)


def labels_of(nodes: Mapping[NodeName, Attributes], *keys: str) -> dict[NodeName, NodeName]:
    """For each node that has one of these attributes in any letter case, the first as a name."""
    labels = {}
    for node, attributes in nodes.items():
        values = {str(key).lower(): value for key, value in attributes.items()}
        given = [values[key] for key in keys if values.get(key) is not None]
        if filled := [node_name(own) for own in given if str(own).strip()]:
            labels[node] = filled[0]
    return labels
