"""GraphML, GML and JSON: which nodes and which direction of each link are read."""

import json

import pytest

from saddlemesh import InputError
from tests.files import impairment, links, read_map

BOTH_WAYS = {"quality": {"attribute": "there", "reverse": "back"}}


def graphml(body, keys=""):
    for name in ("there", "back"):
        keys += f'<key id="{name}" for="edge" attr.name="{name}" attr.type="double"/>'
    keys += '<key id="label" for="node" attr.name="label" attr.type="string"/>'
    return f'<graphml>{keys}<graph edgedefault="undirected">{body}</graph></graphml>'


def graphml_edge(source, target, **values):
    data = "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())
    return f'<edge source="{source}" target="{target}">{data}</edge>'


def graphml_nodes(labels):
    return "".join(f'<node id="{id}"><data key="label">{own}</data></node>' for id, own in labels)


@pytest.mark.parametrize(
    "text",
    [
        "there,back,to,from\n0.75,0.5,a,b\n",
        "a <- b {'there': 0.75, 'back': 0.5}",
        json.dumps({"links": [{"target": "a", "source": "b", "there": 0.75, "back": 0.5}]}),
        json.dumps([["b", "a", {"there": "0,75", "back": "50%"}]]),
        'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] '
        "edge [ source 1 target 0 there 75e-2 back 5E-1 ] ]",
        graphml('<node id="a"/><node id="b"/>' + graphml_edge("b", "a", there=0.75, back=0.5)),
    ],
    ids=["named columns", "arrow", "json", "json list", "gml", "graphml"],
)
def test_link_keeps_its_direction(text):
    layout = read_map(text, **BOTH_WAYS).layout
    assert impairment(layout, "b", "a", "loss") == 0.25
    assert impairment(layout, "a", "b", "loss") == 0.5


def test_opposite_links_of_an_undirected_graph_are_parallel():
    edges = graphml_edge("a", "b", there=0.5, back=0.5) + graphml_edge("b", "a", there=1, back=0.75)
    reading = read_map(graphml(edges), **BOTH_WAYS)
    assert impairment(reading.layout, "a", "b", "loss") == 0.25
    assert "dropped 1 parallel link" in reading.notes
    directed = read_map(graphml(edges).replace("undirected", "directed"), **BOTH_WAYS)
    assert impairment(directed.layout, "a", "b", "loss") == 0.5


@pytest.mark.parametrize(("second_label", "expected"), [("5e3", ("a", "5e3")), ("a", (0, 1))])
def test_gml_labels_name_the_nodes_only_if_they_are_unique(second_label, expected):
    nodes = f'node [ id 0 label "a" ] node [ id 1 label "{second_label}" ]'
    layout = read_map(f"Version 1 graph [ {nodes} edge [ source 0 target 1 ] ]").layout
    assert tuple(layout.names) == expected
    assert layout.id_of(1) == 1


def test_graphml_labels_are_shown_without_taking_an_id_or_changing_the_order():
    nodes = graphml_nodes([(3, "Ulm"), (1, "Hub"), (2, "Hub"), (0, "3"), (4, "")])
    layout = read_map(graphml(nodes + "".join(graphml_edge(0, i) for i in range(1, 5)))).layout
    assert layout.names == ["3 (0)", "Hub (1)", "Hub (2)", "Ulm", 4]
    assert [layout.id_of(name) for name in (3, "Ulm", "Hub (2)", 0)] == [3, 3, 2, 0]


def test_graphml_default_for_all_and_nested_graphs_are_read():
    keys = '<key id="d" for="all" attr.name="ms"><default>5</default></key>'
    group = (
        f'<node id="g"><graph><node id="b"/><node id="c"/>{graphml_edge("b", "c")}</graph></node>'
    )
    text = graphml(f'<node id="a"/>{group}{graphml_edge("a", "b", d=2)}', keys)
    reading = read_map(text, delay={"attribute": "ms", "unit": "ms"})
    assert reading.links == links("ab", "bc")
    assert [impairment(reading.layout, *ends, "delay_s") for ends in ("ab", "bc")] == [0.002, 0.005]


def test_graphml_with_entities_is_refused():
    graph = graphml(graphml_edge("&a;", "b"))
    assert read_map(graph.replace("&a;", "a")).links == links("ab")
    with pytest.raises(InputError, match="it declares XML entities"):
        read_map(f'<!DOCTYPE graphml [<!ENTITY a "a">]>{graph}')


def test_network_key_chooses_among_graphml_graphs():
    text = graphml(f"{graphml_edge('a', 'b')}</graph><graph>{graphml_edge('c', 'd')}")
    with pytest.raises(InputError, match=r"network: .* holds 2 graphs"):
        read_map(text)
    assert read_map(text, network=2).links == links("cd")


@pytest.mark.parametrize(
    "graph",
    [
        {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": "a", "target": "b"}]},
        {"nodes": {"a": {}, "b": {}}, "edges": [{"from": "a", "to": "b"}]},
        {"batadv": {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 0, "target": 1}]}},
        {"elements": {"edges": [{"data": {"source": "a", "target": "b"}}]}},
    ],
    ids=["d3 by name", "nodes by id", "batman-adv", "cytoscape"],
)
def test_dialects_of_json(graph):
    assert read_map(json.dumps(graph)).links == links("ab")


def test_json_whose_ends_may_be_ids_or_positions_needs_the_key():
    text = json.dumps({"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 0, "target": 1}]})
    with pytest.raises(InputError, match="set ends: positions"):
        read_map(text)
    assert read_map(text, ends="positions").links == links((1, 2))
    with pytest.raises(InputError, match="0 is not among the nodes"):
        read_map(text, ends="ids")


def test_second_spelling_is_a_device_only_if_the_file_declares_it():
    edges = graphml_edge("a", "b") + graphml_edge("b", "A")
    nodes = '<node id="a"/><node id="b"/>'
    with pytest.raises(InputError, match="'a' and 'A' may be one device"):
        read_map(graphml(nodes + edges))
    assert read_map(graphml(f'{nodes}<node id="A"/>{edges}')).links == links("ab", "bA")


def test_comma_that_may_mark_thousands_is_refused_in_any_format():
    text = json.dumps([{"source": "a", "target": "b", "ms": "1,200 ms"}])
    with pytest.raises(InputError, match="the comma in 1,200 ms may mark decimals or thousands"):
        read_map(text, delay="ms")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("digraph {\n a -> b\n}", "this is Graphviz's DOT"),
        ("[[0, 1, 0], [1, 0, 1], [0, 1, 0]]", "this looks like an adjacency matrix"),
        ("0 -1 2\n-1 0 3\n2 3 0\n", "a negative entry may be a link or none"),
        ("*Vertices 2\n*Edges\n1 2\n", "this is Pajek's format"),
        ('<?xml version="1.0"?><gexf version="1.2"/>', "this is GEXF"),
        ('{"nodes": [], "adjacency": []}', "save the graph as node-link JSON"),
        ("#x\n# GMT today\n# \n0 1\n1 {}\n1 0\n", "multiline adjacency list"),
    ],
)
def test_format_that_is_not_read_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read_map(text)
