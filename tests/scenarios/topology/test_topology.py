"""The graph that each kind of `topology` builds, compared with networkx's."""

import json
from pathlib import Path

import networkx as nx
import pytest

from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import refusal, small


def graph_of(topology, **keys):
    """The links that the devices are given, by name, with their delay in ms and their loss."""
    plan = open_scenario(small(topology=topology, **keys)).plan
    graph = nx.DiGraph()
    names = plan.layout.names
    for id, device in enumerate(plan.devices):
        for other, link in device.neighbor.outgoing.items():
            delay_ms = round(1e3 * link.delay_s, 9)
            graph.add_edge(names[id], names[other], ms=delay_ms, loss=round(link.loss, 9))
    assert plan.layout.diameter == nx.diameter(graph)
    return graph


@pytest.mark.parametrize(
    ("topology", "expected"),
    [
        ({"kind": "ring", "nodes": 5}, nx.cycle_graph(5)),
        ({"kind": "line", "nodes": 5}, nx.path_graph(5)),
        ({"kind": "star", "nodes": 5}, nx.star_graph(4)),
        ({"kind": "complete", "nodes": 5}, nx.complete_graph(5)),
        ({"kind": "grid", "rows": 2, "columns": 3}, nx.grid_2d_graph(2, 3)),
        ({"kind": "small_world", "nodes": 7, "edges": 7}, nx.cycle_graph(7)),
        (
            {"kind": "positions", "positions": [[0, 0], [3, 4], [6, 8]], "range": "5m"},
            nx.path_graph(3),
        ),
        (nx.grid_2d_graph(2, 2), nx.cycle_graph(4)),
    ],
)
def test_generated_graph_has_its_shape(topology, expected):
    assert nx.is_isomorphic(graph_of(topology).to_undirected(), expected)


@pytest.mark.parametrize("kind", ["small_world", "random_geometric"])
def test_random_graph_depends_on_the_seed_alone(kind):
    first = graph_of({"kind": kind}).edges
    assert first == graph_of({"kind": kind}, problem={"kind": "qp"}, neighbor={"loss": 0.1}).edges
    assert first != graph_of({"kind": kind}, seed=2).edges


def test_small_world_has_twice_as_many_links_as_devices_by_default():
    graph = graph_of({"kind": "small_world"}).to_undirected()
    assert len(graph) == 12
    assert len(graph.edges) == 24


TOWNS = nx.Graph()
TOWNS.add_edge("Köln", "Bad Ems", latency=2.5, quality=0.9)
TOWNS.add_edge("Bad Ems", "Ulm", latency=4.0, quality=1.0)
LINKS = [{"source": a, "target": b, "properties": data} for a, b, data in TOWNS.edges(data=True)]
FILES = {
    "graphml": "\n".join(nx.generate_graphml(TOWNS)),
    "gml": "\n".join(nx.generate_gml(TOWNS)),
    "node-link": json.dumps(nx.node_link_data(TOWNS, edges="edges")),
    "netjson": json.dumps(
        {"type": "NetworkGraph", "nodes": [{"id": n} for n in TOWNS], "links": LINKS}
    ),
    "csv": "Links;;;\nFrom;To;Latency;Quality\nKöln;Bad Ems;2,5;90%\nBad Ems;Ulm;4;1\n",
    "edgelist": '"Köln" "Bad Ems" {"latency": 2.5, "quality": 0.9}\n'
    '# a comment\n"Bad Ems" Ulm {"latency": 4, "quality": 1}',
}
MEASURED = {"delay": {"attribute": "latency", "unit": "ms"}, "quality": "quality"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", [*FILES, "networkx"])
def test_every_format_gives_the_same_links(form, encoding):
    topology = {"kind": "edges", "edges": TOWNS}
    if form in FILES:
        Path("graph").write_text(FILES[form], encoding)
        topology = {"kind": "file", "path": "graph"}
    graph = graph_of(topology | MEASURED)
    assert len(graph.edges) == 4
    assert graph.edges["Bad Ems", "Köln"] == {"ms": 2.5, "loss": 0.1}
    assert graph.edges["Bad Ems", "Ulm"] == {"ms": 4, "loss": 0}


def test_each_direction_may_have_its_own_attribute():
    Path("graph").write_text("a b 255 204\nb c 51 255\n")
    graph = graph_of(
        {"kind": "file", "path": "graph", "quality": {"attribute": 3, "reverse": 4, "full": 255}}
    )
    losses = nx.get_edge_attributes(graph, "loss")
    assert losses == {("a", "b"): 0, ("b", "a"): 0.2, ("b", "c"): 0.8, ("c", "b"): 0}


def test_positions_come_from_a_table():
    Path("sites.csv").write_text("Name,Y,X\nmast,0,0\nbarn,0,900\nwell,0,1800\n")
    topology = {"kind": "positions", "path": "sites.csv", "range": "1km"}
    layout = open_scenario(small(topology=topology)).plan.layout
    assert layout.positions.tolist() == [[0, 0], [900, 0], [1800, 0]]
    graph = graph_of(topology)
    assert set(graph["barn"]) == {"mast", "well"}
    assert set(graph["mast"]) == {"barn"}


def test_a_row_of_totals_is_refused():
    Path("sites.csv").write_text("name,x,y\nmast,1,2\nbarn,3,4\nTotal,4,6\n")
    message = refusal(small(topology={"kind": "positions", "path": "sites.csv", "range": "1km"}))
    assert "row 4, column name: this row is the sum of the others" in message


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "from,to,quality\na,b,1\nb,c,\n",
            "graph:3: topology: the link from b to c: it has no quality",
        ),
        ("from,to,quality\na,b,0\n", "the graph is disconnected: b cannot reach"),
        ('{"nodes": [{"id": 1}, ', "graph:1: topology: this is not valid JSON"),
        ("<graphml><graph>", "cannot read the graph"),
    ],
)
def test_bad_graph_file_is_refused(content, message):
    Path("graph").write_text(content)
    assert message in refusal(
        small(topology={"kind": "file", "path": "graph", "quality": "quality"})
    )
