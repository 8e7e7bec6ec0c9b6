"""Diameters against networkx, and drawings against the shapes that they should have."""

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from saddlemesh.scenarios.topology.drawing import drawing_positions
from saddlemesh.scenarios.topology.layout import Layout, sorted_edges

GRAPHS = {
    "one": nx.empty_graph(1),
    "two": nx.path_graph(2),
    "line": nx.path_graph(3),
    "star": nx.star_graph(320),
    "complete": nx.complete_graph(7),
    "bipartite": nx.complete_bipartite_graph(3, 3),
    "tree": nx.balanced_tree(3, 4),
    "small world": nx.connected_watts_strogatz_graph(400, 4, 0.3, seed=1),
    "lollipop": nx.lollipop_graph(5, 30),
}


def layout_of(graph):
    return Layout(range(len(graph)), sorted_edges(nx.convert_node_labels_to_integers(graph).edges))


@pytest.mark.parametrize("name", GRAPHS)
def test_diameter_is_that_of_networkx(name):
    assert layout_of(GRAPHS[name]).diameter == nx.diameter(GRAPHS[name])


@pytest.mark.parametrize("name", GRAPHS)
def test_no_two_devices_are_drawn_at_one_place(name):
    positions = drawing_positions(layout_of(GRAPHS[name]))
    assert np.abs(positions).max() == pytest.approx(1)
    assert pdist(positions).min(initial=1) > 1e-5


@pytest.mark.parametrize("side", [5, 30])
def test_grid_without_positions_is_drawn_as_a_grid(side):
    graph = nx.grid_2d_graph(side, side)
    drawn = pdist(drawing_positions(layout_of(graph)))
    assert np.corrcoef(drawn, pdist(list(graph)))[0, 1] > 0.97
