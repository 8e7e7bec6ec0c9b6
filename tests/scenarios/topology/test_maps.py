"""Real maps: parts, unusable links, and the nodes' coordinates."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from saddlemesh import InputError
from saddlemesh.orchestrator.report.plots import plot_mesh
from tests.files import impairment, links, read_map
from tests.meshes import sim, small

QUALITY = {"quality": {"attribute": "source_tq", "reverse": "target_tq"}}


def node(name, latitude=None, longitude=None):
    place = {"location": {"latitude": latitude, "longitude": longitude}} if latitude else {}
    return {"node_id": name, "hostname": f"router-{name}", **place}


def link(ends, there=1, back=1):
    return {"source": ends[0], "target": ends[1], "source_tq": there, "target_tq": back}


MESHVIEWER = {
    "nodes": [node("x", 9, 9), node("a", 51, 12), node("b"), node("c", 51.01, 12), node("d")],
    "links": [
        link("ab", 0.25),
        link("ba", 0.5, 0.75),
        link("bc"),
        link("cc"),
        link("cd", back=0),
        link("ag"),
    ],
}


def test_largest_part_keeps_its_links_names_and_places_and_the_rest_is_counted():
    reading = read_map(json.dumps(MESHVIEWER), keep="largest", **QUALITY)
    layout = reading.layout
    assert reading.links == links("ab", "bc")
    assert impairment(layout, "router-a", "b", "loss") == 0.25
    assert impairment(layout, "b", "a", "loss") == 0.5
    assert layout.positions is None
    a, b, c = layout.drawing
    np.testing.assert_allclose(c - a, [0, 1112.5], atol=0.1)  # a hundredth of a degree at 51° N
    assert np.linalg.norm(b - (a + c) / 2) < 50
    assert reading.notes.splitlines() == [
        "file: dropped 1 loop: c–c",
        "file: dropped 1 parallel link, keeping the best of each: b–a",
        "file: dropped 1 link on which every packet is lost: c–d",
        "file: dropped 1 link to nodes that are not listed: a–g",
        "kept the largest part, 3 of 5 devices; dropped 0 links and the devices x and d",
        "file: the report draws 1 device without coordinates near the neighbours",
    ]


def test_link_to_a_node_that_is_not_listed_is_refused_by_default():
    with pytest.raises(InputError, match=r"g is not among the nodes; .*keep: largest"):
        read_map(json.dumps(MESHVIEWER))


def test_losing_most_devices_gets_a_warning():
    reading = read_map("0,0\n5,0\n50,0\n90,0\n130,0\n", "positions", range="6m", keep="largest")
    assert reading.layout.positions.tolist() == [[0, 0], [5, 0]]
    assert "kept the largest part, 2 of 5 devices" in reading.warnings


def test_direction_that_is_listed_as_dead_is_not_replaced_by_the_other():
    text = "from,to,q\na,b,0\nb,a,0.9\nb,c,1\nc,a,0\nc,a,1\n"
    assert read_map(text, quality="q").links == links("bc", "ca")


def test_of_parallel_links_with_equal_loss_the_fastest_is_kept():
    layout = read_map("a b 3ms\na b 1ms\na b 2ms\n", delay=3).layout
    assert impairment(layout, "b", "a", "delay_s") == 0.001


@pytest.mark.parametrize(
    "text",
    [
        "time,from,to,q\n1,a,b,0.5\n1,b,c,1\n2,a,b,0.75\n",
        "am,from,to,q\n2024-01-01,a,b,0.5\n2024-01-01,b,c,1\n2024-01-02,a,b,0.75\n",
        "from,to,q\na,b,0.5\nb,c,1\na,b,0.75\nb,c,0.5\n",
        json.dumps([link("ab") | {"q": q, "timestamp": t} for t, q in enumerate([0.5, 0.75])]),
    ],
    ids=["column of time", "dates", "every link again", "json"],
)
def test_samples_in_time_are_not_taken_for_parallel_links(text):
    with pytest.raises(InputError, match=r"samples in time: the link from a to b .*parallel: best"):
        read_map(text, quality="q")
    assert impairment(read_map(text, quality="q", parallel="best").layout, *"ab", "loss") == 0.25


@pytest.mark.parametrize(
    ("title", "key", "expected"),
    [("delay (us)", "delay", 5e-6), ("rtt_seconds", "delay", 5), ("loss (%)", "loss", 0.05)],
)
def test_unit_in_the_title_of_an_attribute_applies(title, key, expected):
    for attribute in (title, 3):
        layout = read_map(f"from,to,{title}\na,b,5\n", **{key: attribute}).layout
        assert list(layout.link_impairments[0, 1].values()) == [pytest.approx(expected)]


def test_unit_of_an_attribute_that_is_unknown_or_contradicted_is_refused():
    with pytest.raises(InputError, match=r"delay\.unit: delay_us has another unit"):
        read_map("from,to,delay_us\na,b,5\n", delay={"attribute": 3, "unit": "ms"})
    with pytest.raises(InputError, match="the unit of loss_dB is not understood; set full"):
        read_map("from,to,loss_dB\na,b,0.5\n", loss=3)


def test_coordinates_for_the_radio_have_their_unit_and_are_no_degrees():
    def positions(x, y, first, second, **keys):
        nodes = [{"id": "a", x: first, y: 12.3456}, {"id": "b", x: second, y: 12.3456}]
        text = json.dumps({"nodes": nodes, "links": [link("ab")]})
        return read_map(text, use_positions=True, **keys).layout.positions[:, 0].tolist()

    assert positions("x/km", "y/km", 1, 2) == positions("x", "y", 1, 2, unit="km") == [1000, 2000]
    with pytest.raises(InputError, match="the coordinates look like degrees"):
        positions("x", "y", 51.0012, 51.0034)


def test_coordinates_reach_the_radio_only_when_asked_and_complete():
    nodes = [{"id": "a", "x": 51, "y": 12}, {"id": "b", "x": 51.01, "y": 12}]
    text = json.dumps({"nodes": nodes, "links": [link("ab")]})
    layout = read_map(text, use_positions=True, columns={"lat": "x", "lon": "y"}).layout
    np.testing.assert_allclose(np.diff(layout.positions, axis=0), [[0, 1112.5]], atol=0.1)
    with pytest.raises(InputError, match=r"use_positions: .* has no coordinates for b"):
        read_map(json.dumps(MESHVIEWER), keep="largest", use_positions=True, **QUALITY)


def test_report_draws_the_mesh_at_its_positions_with_a_scale():
    Path("map.json").write_text(json.dumps(MESHVIEWER))
    topology = {"kind": "file", "path": "map.json", "keep": "largest", **QUALITY}
    result = sim(small(iterations=2, topology=topology))
    axes = Figure().subplots()
    plot_mesh(axes, result)
    ((a, _, c),) = [own.get_offsets() for own in axes.collections if len(own.get_offsets()) == 3]
    np.testing.assert_allclose(c - a, [0, 1112.5], atol=0.1)
    assert [bar.txt_label.get_text() for bar in axes.artists] == ["200 m"]
    assert "map.json: dropped 1 loop: c–c" in result.summary["notes"]


TWO_NODES = json.dumps(
    {
        "nodes": [{"id": "a", "pos": [0, 0]}, {"id": "b", "pos": [300, 400]}],
        "links": [["a", "b"]],
    }
)


def test_list_of_coordinates_gives_the_radio_its_positions():
    assert read_map(TWO_NODES, use_positions=True).layout.positions.tolist() == [[0, 0], [300, 400]]


def test_given_positions_replace_those_of_the_file():
    positions = [[0, 0], [0, 50]]
    assert read_map(TWO_NODES, positions=positions).layout.positions.tolist() == positions


def test_two_sources_of_positions_are_refused():
    with pytest.raises(InputError, match="use_positions: positions are given already"):
        read_map(TWO_NODES, positions=[[0, 0], [0, 50]], use_positions=True)


def test_two_nodes_of_one_name_are_refused():
    with pytest.raises(InputError, match="two devices are named a; rename one"):
        read_map(json.dumps({"nodes": ["a", "b", "a"], "links": [["a", "b"]]}))
