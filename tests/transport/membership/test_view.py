"""Views and the parts of a mesh, against networkx."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from saddlemesh.transport.membership.monitor import Beacon, decode_beacon
from saddlemesh.transport.membership.view import (
    changes_in,
    eccentricities_in,
    merged,
    parts_of,
    tag_of,
)

views = st.dictionaries(st.integers(0, 9), st.integers(1, 6)).map(
    lambda own: merged((), own.items())
)


@given(views, views, views)
def test_views_merge_to_the_same_one_in_any_order(a, b, c):
    assert merged(merged(a, b), c) == merged(merged(c, a), merged(b, b))
    assert merged(a, b) == a or changes_in(merged(a, b)) > changes_in(a)
    assert (tag_of(a) == tag_of(b)) == (a == b)


@given(st.integers(0, 1000), views)
def test_parts_are_the_components_of_the_links_that_are_up(seed, view):
    graph = nx.gnm_random_graph(8, 10, seed)
    links = np.array(graph.edges)
    graph.remove_edges_from(links[link] for link, version in view if version % 2)
    parts = parts_of(view, links, 8)
    components = {tuple(sorted(own)) for own in nx.connected_components(graph)}
    assert {part.members for part in parts} == components
    assert [part.has_majority for part in parts[1:]] == [False] * (len(parts) - 1)
    for part in parts:
        own = graph.subgraph(part.members)
        assert part.link_count == len(own.edges)
        assert eccentricities_in(part.neighbors) == [
            nx.eccentricity(own, id) for id in part.members
        ]
        assert part.has_majority == (len(own) > 4)
        assert all(part.neighbor_ids(id) == tuple(sorted(own[id])) for id in own)


@given(views)
def test_beacon_is_read_back(view):
    beacon = Beacon(tag_of(view), 3, True, 0.5, view)
    assert decode_beacon(beacon.encode(), links=10) == beacon


@pytest.mark.parametrize(
    "body",
    [
        b"tag",
        Beacon(b"tag!", 0, True, 0.0, ((1, 1),)).encode()[:-1],
        Beacon(b"tag!", 0, True, 0.0, ((10, 1),)).encode(),
        Beacon(b"tag!", 0, True, np.nan, ()).encode(),
    ],
)
def test_other_bytes_are_no_beacon(body):
    with pytest.raises(ValueError, match="the beacon"):
        decode_beacon(body, links=10)
