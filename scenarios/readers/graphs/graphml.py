"""GraphML, which networkx parses once the document is adjusted to what it reads correctly."""

import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

from saddlemesh.scenarios.process_state import warnings_muted
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.keys import GraphKeys
from saddlemesh.scenarios.readers.graphs.listing import ListedGraph, from_networkx, labels_of

_NAMESPACE = "{http://graphml.graphdrawing.org/xmlns}"


def parse_graphml(text: str, path: Path, keys: GraphKeys) -> ListedGraph:
    """The nodes are named by their ids, and shown by their labels."""
    if "<!ENTITY" in text:  # entities can expand without limit
        raise ValueError("it declares XML entities")
    # The text is decoded already, so the encoding in its XML declaration no longer applies.
    root = fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))
    if not root.tag.endswith("graphml"):
        raise ValueError("it is XML, but not GraphML")
    graphs = root.findall("{*}graph")
    graph = graphs[keys.choose_network(graphs, path)]
    is_directed = graph.get("edgedefault") == "directed" or any(
        edge.get("directed") == "true" for edge in graph.iterfind(".//{*}edge")
    )
    document = _plain_document(root.findall("{*}key"), graph)

    import networkx as nx  # slow to import, and most runs need none of it

    with warnings_muted():  # networkx warns of ports, which do not matter here
        parsed = nx.parse_graphml(tostring(document, "unicode"), force_multigraph=True)
    listed = from_networkx(parsed, str(path))
    labels = labels_of(listed.node_attributes, "label")
    remarks.describe(path, "GraphML")
    return replace(
        listed,
        other_names=labels or labels_of(listed.node_attributes, "name"),
        shows_other_names=bool(labels),
        undirected=not is_directed,
        has_undeclared_nodes=len(listed.nodes) > len(document.findall(".//{*}node")),
    )


def _plain_document(keys: list[Element], graph: Element) -> Element:
    """One directed graph with the nodes and links at any depth, each with its default values.

    networkx applies no defaults, skips most nested graphs, and in an undirected graph forgets which
    end is the source.
    """
    document = Element(f"{_NAMESPACE}graphml")
    defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
    for key in keys:
        id = key.attrib["id"]
        name = key.get("attr.name", id)
        # networkx would merge parallel links that agree in an attribute named `key`.
        as_text = {"id": id, "attr.name": "Key" if name == "key" else name, "attr.type": "string"}
        SubElement(document, f"{_NAMESPACE}key", as_text)
        for kind, own in defaults.items():
            if key.get("for", "all") in (kind, "all") and (default := key.findtext("{*}default")):
                own[id] = default
    if graph.find(".//{*}hyperedge") is not None:
        raise ValueError("it has hyperedges, and a link joins two devices")

    plain = SubElement(document, f"{_NAMESPACE}graph", edgedefault="directed")
    ends = {edge.get(end) for edge in graph.iterfind(".//{*}edge") for end in ("source", "target")}
    for kind, required in {"node": ("id",), "edge": ("source", "target")}.items():
        for element in graph.iterfind(f".//{{*}}{kind}"):
            if element.find("{*}graph") is not None and element.get("id") not in ends:
                continue  # it only groups other nodes
            attributes = {name: element.attrib[name] for name in required}
            copy = SubElement(plain, f"{_NAMESPACE}{kind}", attributes)
            given = {data.get("key"): data for data in element.iterfind("{*}data")}
            for id, default in defaults[kind].items():
                if id not in given:
                    SubElement(copy, f"{_NAMESPACE}data", key=id).text = default
            for data in given.values():
                data.tag = f"{_NAMESPACE}data"
                copy.append(data)
    return document
