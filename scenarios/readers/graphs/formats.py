"""Detects the format of a graph file, and calls its reader."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from xml.etree.ElementTree import ParseError

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.content import content_suffix, is_workbook, read_unpacked
from saddlemesh.scenarios.readers.graphs.edge_list import read_edge_table
from saddlemesh.scenarios.readers.graphs.gml import GML_START, parse_gml
from saddlemesh.scenarios.readers.graphs.graphml import parse_graphml
from saddlemesh.scenarios.readers.graphs.keys import GraphKeys
from saddlemesh.scenarios.readers.graphs.listing import ListedGraph
from saddlemesh.scenarios.readers.graphs.node_link import parse_node_link

_SAMPLE_CHARS = 10_000
_TO_GRAPHML = "convert it to GraphML, as networkx does with write_graphml({}(path), new_path)"
# Formats that are not read, by a pattern near their start, each with the way out.
_OTHER_FORMATS = {
    r'(?im)^\s*(strict\s+)?(di)?graph(\s+("[^"\n]*"|\w+))?\s*\{': (
        "Graphviz's DOT; keep only the lines of its links, such as `a -- b`, or convert it to GML "
        "with Graphviz's gv2gml"
    ),
    r"(?im)^\*vertices\s": f"Pajek's format; {_TO_GRAPHML.format('read_pajek')}",
    r"<gexf[\s>]": f"GEXF; {_TO_GRAPHML.format('read_gexf')}",
    r"\A>>graph6<<": f"graph6; {_TO_GRAPHML.format('read_graph6')}",
    r"\A>>sparse6<<": f"sparse6; {_TO_GRAPHML.format('read_sparse6')}",
    r"\A\s*\[\s*\(": "a list as Python prints it; give each link its own line",
    r"(?m)^p (edge|col|sp) [0-9]+ [0-9]+": "DIMACS; keep only its links, and set columns: [2, 3]",
}
# What the parsers raise for a malformed file.
_PARSE_ERRORS = (
    ParseError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    RecursionError,
)


def read_graph(path: Path, keys: GraphKeys, attributes: Collection[int | str]) -> ListedGraph:
    """Read a graph file. `attributes` are those of the links that the scenario uses."""
    content = read_unpacked(path, limits.TOPOLOGY_BYTES)
    if is_workbook(content):
        return read_edge_table(content, path, keys, attributes)
    text = keys.decode(content, path).replace("\xa0", " ")
    for pattern, explanation in _OTHER_FORMATS.items():
        if re.search(pattern, text[:_SAMPLE_CHARS]):
            raise InputError(f"this is {explanation}", place=str(path))
    try:
        if re.match(r"\s*(\{|\[\s*[\[{])", text) or content_suffix(path) == ".json":
            return parse_node_link(json.loads(text), path, keys)
        if re.match(r"\s*<", text):
            return parse_graphml(text, path, keys)
        if "[" in text and GML_START.search(text):
            return parse_gml(text, path)
    except json.JSONDecodeError as error:
        message = f"this is not valid JSON ({error.msg}); correct it"
        raise InputError(message, place=f"{path}:{error.lineno}") from None
    except InputError:
        raise
    except (_networkx_error(), *_PARSE_ERRORS) as error:
        message = f"cannot read the graph ({error}); export it again"
        raise InputError(message, place=str(path)) from None
    return read_edge_table(text, path, keys, attributes)


def _networkx_error() -> type[Exception]:
    from networkx import NetworkXError

    return NetworkXError
