"""Graph files: which nodes and which direction of each link are read."""

import json
from pathlib import Path

import pytest

from saddlemesh import InputError
from saddlemesh.scenarios.readers.graphs import read_graph


def links_in(text):
    """The (source, target) of each link in a file with this text."""
    Path("graph").write_text(text)
    return [(edge.source, edge.target) for edge in read_graph(Path("graph"), []).edges]


@pytest.mark.parametrize(
    "text",
    [
        "a b\n",
        "weight,to,from\n3,b,a\n",
        json.dumps({"links": [{"target": "b", "source": "a"}]}),
    ],
    ids=["first two columns", "named columns", "json"],
)
def test_link_keeps_its_direction(text):
    assert links_in(text) == [("a", "b")]


def test_name_with_leading_zeros_differs_from_the_number():
    assert links_in("7 007\n0 -1\n") == [(7, "007"), (0, -1)]


@pytest.mark.parametrize(("second_label", "expected"), [("b", ("a", "b")), ("a", (0, 1))])
def test_gml_labels_name_the_nodes_only_if_they_are_unique(second_label, expected):
    nodes = f'node [ id 0 label "a" ] node [ id 1 label "{second_label}" ]'
    assert links_in(f"graph [ {nodes} edge [ source 0 target 1 ] ]") == [expected]


def test_graphml_with_entities_is_refused():
    graph = '<graphml><graph><edge source="&a;" target="b"/></graph></graphml>'
    assert links_in(graph.replace("&a;", "a")) == [("a", "b")]
    with pytest.raises(InputError, match="it declares XML entities"):
        links_in(f'<!DOCTYPE graphml [<!ENTITY a "a">]>{graph}')
