"""GML, which networkx parses once the text is adjusted to what it reads correctly."""

import re
from dataclasses import replace
from pathlib import Path

from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import ListedGraph, from_networkx, labels_of

GML_START = re.compile(r'(?m)^((?:[ \t]*\w+[ \t]+(?:"[^"\n]*"|[0-9.]+))*[ \t]*)graph\s*\[')
# Strings and comments come first in this pattern, so that nothing within them is changed.
_ADJUSTED = re.compile(
    r"""(?x) "[^"]*" | \#[^\n]*
    | (?<![\w.]) (?P<digits>[0-9]+) (?P<exponent>[eE][+-]?[0-9]+) \b
    | \b directed \s+ (?P<directed>[01]) \b"""
)


def parse_gml(text: str, path: Path) -> ListedGraph:
    """The nodes are named by their labels if these are unique, and otherwise by their ids."""
    directed = []

    def adjust(match: re.Match[str]) -> str:
        if match["digits"]:  # networkx would read 5e-04 as 5, followed by a key `e`
            return f"{match['digits']}.0{match['exponent']}"
        if match["directed"]:
            directed.append(match["directed"] == "1")
        return match[0]

    # In an undirected graph networkx forgets which end is the source. It refuses a link that is
    # listed twice, except in a multigraph.
    text = _ADJUSTED.sub(adjust, text)
    text = GML_START.sub(r"\1graph [ directed 1 multigraph 1 ", text, count=1)

    import networkx as nx  # slow to import, and most runs need none of it

    graph = nx.parse_gml(text, label="id")
    labels = nx.get_node_attributes(graph, "label")
    if len(set(labels.values())) == len(graph):
        listed = from_networkx(nx.relabel_nodes(graph, labels), str(path))
        other_names = dict(zip(listed.nodes, graph, strict=True))
    else:
        listed = from_networkx(graph, str(path))
        other_names = labels_of(listed.node_attributes, "label", "name")
    remarks.describe(path, "GML")
    return replace(listed, other_names=other_names, undirected=not any(directed[:1]))
