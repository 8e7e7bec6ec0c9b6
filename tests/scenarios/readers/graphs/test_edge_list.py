"""Graphs in tables: which rows are links, and which columns are their ends."""

import pytest

from saddlemesh import InputError
from saddlemesh.scenarios import limits
from tests.files import impairment, links, read_map

ABC = links("ab", "bc")
LINE = links((1, 2), (2, 3))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\nb,c,3\n", ABC),
        ("a,b,NA\nb,c,3\n", ABC),
        ("a,b;\nb,c;\n", ABC),
        ("name,uplink,ms\na,b,5\nb,c,5\n", ABC),
        ("node,peer,tx,rx\na,b,10,20\nb,c,10,30\n", ABC),
        ("port,src_ip,dst_ip\n1,a,b\n1,b,c\n", ABC),
        ("Links\n,b,a,c\na,1,-,0\nb,-,1,1\nc,1,0,-\n", ABC),
        ('"","V1","V2","V3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0\n', LINE),
        ("False,True,False\nTrue,False,True\nFalse,True,False\n", links((0, 1), (1, 2))),
        ("0 5 0\n7 0 3\n0 4 0\n", links((0, 1), (1, 2))),
        ("N # 1,N # 2\n", links(("N # 1", "N # 2"))),
        ("a->b\nb->c\n", ABC),
        ("  a -- b;\n  b -- c;\n", ABC),
        ("a - b\nb - c\n", ABC),
        ("('a', 'b')\n('b', 'c')\n", ABC),
        ("a b # the roof\n#a c\nb c\n", ABC),
        ("My mesh\nfrom to\na b\nb c\n", ABC),
        ("link,node_a,node_b\nL1,a,b\nL2,b,c\n", ABC),
        ("id,p,q,ms\n1,a,b,4\n2,b,c,5\n", ABC),
        ('"p" "q"\n"1" "a" "b"\n"2" "b" "c"\n', ABC),
        ("source,target\na,b,0.9\nb,c,0.8\n", ABC),
        ("0,1\na,b\nb,c\n", ABC),
        (",0,1\n0,a,b\n1,b,c\n", ABC),
        ("a: b\nb: a, c\nc: b\n", ABC),
        ("a,b,c\n0,1,0\n1,0,1\n0,1,0\n", ABC),
        ("source,a\na,b\n", links(("source", "a"), "ab")),
        ("#1,#2\n#2,#3\n", links(("#1", "#2"), ("#2", "#3"))),
        ("7 007\n007 -1\n", links((7, "007"), ("007", -1))),
        ("café,a\ncafe\u0301,b\n", links(("café", "a"), ("café", "b"))),
        ("1.000e+00 2.000e+00\n2.000e+00 3.000e+00\n", LINE),
        ("1,2.0\n2,3.0\n", LINE),
        ("1.0 1.1\n1.1 1.10\n", links(("1.0", "1.1"), ("1.1", "1.10"))),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n", LINE),
        ("0 1\n1 2\n", links((0, 1), (1, 2))),
    ],
)
def test_ordinary_file_is_read_without_a_warning(text, expected):
    reading = read_map(text)
    assert (reading.links, reading.warnings) == (expected, "")


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        ("3 2\n1 2\n2 3\n", {"header": True}, LINE),
        ("from,to\nfrom,a\nto,a\n", {"header": True}, links(("from", "a"), ("to", "a"))),
        ("0,1,2\n1,2,3\n", {"columns": [2, 3], "header": False}, LINE),
        ("a b wifi\nb c lora\n", {"columns": [1, 2]}, ABC),
        ("1 2 3\n2 1 3\n3 1 2\n", {"format": "adjacency_list"}, LINE | links((1, 3))),
        ("von,nach\na,b\nb,c\n", {"header": True}, ABC),
        ("t,p,q\n1,a,b\n1,b,c\n", {"columns": [2, 3]}, ABC),
        ("id,parent,hops\n2,1,3\n3,2,1\n", {"columns": [1, 2]}, LINE),
        ("2 1 3\n1 2\n3 2\n", {"format": "adjacency_list"}, LINE),
        ("1 2\t5\n2 3\t5\n", {"separator": "space"}, LINE),
        ("a b\n1 1 2\n2 2 3\n", {"columns": [2, 3]}, LINE),
    ],
)
def test_ambiguous_file_gets_a_message_that_its_key_ends(text, keys, expected):
    try:
        message = read_map(text).warnings
    except InputError as error:
        message = str(error)
    assert all(key in message for key in keys)
    reading = read_map(text, **keys)
    assert (reading.links, reading.warnings) == (expected, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\nb,NA\n", "NA is read as a device"),
        ("a b\nb\tc\nc\ta\n", "skipped 1 row of title: 'a b'"),
        ("a,b\nB,a\n", "b and B are different devices"),
    ],
)
def test_doubtful_row_gets_a_warning(text, message):
    assert message in read_map(text).warnings


def test_chain_of_arrows_is_refused():
    with pytest.raises(InputError, match="give each link its own line"):
        read_map("a -> b -> c\nc -> d -> e\n")


def test_attributes_share_the_decimal_mark_of_the_file():
    keys = {"delay": {"attribute": "ms", "unit": "ms"}}
    text = 'from,to,ms\na,b,"1,200"\nb,c,{}\n'
    assert impairment(read_map(text.format("2.5 ms"), **keys).layout, *"ab", "delay_s") == 1.2
    with pytest.raises(InputError, match="row 2, column ms: the comma in 1,200 may mark"):
        read_map(text.format(950), **keys)
    layout = read_map(text.format(950), decimal="comma", **keys).layout
    assert impairment(layout, *"ab", "delay_s") == 0.0012


@pytest.mark.parametrize(("line", "noun"), [("0 {}", "links"), ("{} 0", "devices")])
def test_long_file_is_refused_from_a_count_of_its_lines(monkeypatch, line, noun):
    monkeypatch.setattr(limits, "LINKS", 1000 if noun == "links" else 11_000)
    text = "".join(f"{line.format(i)}\n" for i in range(11_001))
    with pytest.raises(InputError, match=f"its 11,001 lines have more {noun} than the limit"):
        read_map(text)


def test_table_with_an_attribute_in_a_column_is_an_edge_list():
    layout = read_map("1 2 3\n2 3 1\n3 1 2\n", delay={"attribute": 3, "unit": "s"}).layout
    assert impairment(layout, 3, 1, "delay_s") == 2
