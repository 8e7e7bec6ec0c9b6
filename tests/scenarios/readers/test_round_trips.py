"""Random tables, graphs and positions, as programs and people save them, are never misread.

A file is read back equal. Only where its options make it ambiguous may it be refused instead, and
then the key that the message names must lead to an equal reading.
"""

import csv
import io
import json
import os
from itertools import groupby
from pathlib import Path
from random import Random

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from saddlemesh import InputError
from tests.files import impairment, links, read_array, read_data, read_map, write
from tests.meshes import sweep

pytestmark = pytest.mark.slow

SEEDS = range(int(os.environ.get("SADDLEMESH_ROUND_TRIPS", sweep(12, usual=6))))
COLUMN_NAMES = ["mass", "Höhe (m)", "x1", "rate, %", "unit price", "NA_sales", "n", "t"]
CATEGORIES = ["red", "dark green", "a,b", 'say "hi"', "süß", "None", "x;y", "4wd"]


def assert_read_back(read, is_equal, settling_keys, seed):
    """`settling_keys` has the true value of each key that the file leaves open."""
    try:
        reading = read({})
    except InputError as error:
        message = str(error)
    else:
        assert is_equal(reading), seed
        return
    assert any(key in message for key in settling_keys), (seed, message)
    assert is_equal(read(settling_keys)), (seed, message)


def random_numbers(rng, count):
    kind = rng.choice(["normal", "wide", "integers", "rounded"])
    if kind == "integers":
        return [rng.randrange(-3000, 3000) for _ in range(count)]
    if kind == "wide":
        return [rng.gauss(0, 1) * 10.0 ** rng.randrange(-9, 12) for _ in range(count)]
    return [round(rng.gauss(0, 50), 3 if kind == "rounded" else 15) for _ in range(count)]


def random_frame(rng, kinds):
    count = rng.randrange(4, 14)
    columns = {}
    for name in rng.sample(COLUMN_NAMES, rng.randrange(1, 5)):
        kind = rng.choice(kinds)
        values = random_numbers(rng, count)
        if kind == "text":
            values = (rng.sample(CATEGORIES, 2) * count)[:count]
        elif kind == "boolean":
            values = [rng.random() < 0.5 for _ in values]
        elif kind == "gaps":
            values[rng.randrange(count)] = np.nan
        columns[name] = values
    return pd.DataFrame(columns | {"y": random_numbers(rng, count)})


def encoded(frame):
    """The features by pandas' own means."""
    kept = frame.dropna().drop(columns="y")
    blocks = [
        column if pd.api.types.is_numeric_dtype(column) else pd.get_dummies(column)
        for _, column in kept.items()
    ]
    return pd.concat(blocks, axis=1).to_numpy(float)


def same(actual, expected):
    """A workbook keeps 15 digits or more."""
    return np.shape(actual) == np.shape(expected) and np.allclose(actual, expected, 1e-14, 0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"index": False},
        {"index": False, "header": False},
        {"index_label": False},
        {"sep": "\t", "na_rep": "NaN"},
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "decimal": ",", "index": False},
        {"sep": " ", "na_rep": "NA"},
        {"sep": "|", "index": False, "lineterminator": "\r\n"},
        {"quoting": 1, "encoding": "utf-8-sig"},
        {"quoting": 2, "encoding": "utf-16", "index": False},
        {"compression": "gzip"},
        {"compression": "bz2"},
        {"compression": "xz"},
        {"compression": "zip"},
        {"sheet_name": "rows"},
        {"sheet_name": "rows", "index": False, "startrow": 2, "startcol": 1},
    ],
    ids=str,
)
def test_table_from_pandas(options):
    settling = {"decimal": "comma"} if "decimal" in options else {}
    if options.get("sep") == " ":  # then a comma within a cell is not quoted
        settling = {"separator": "space"}
    for seed in SEEDS:
        rng = Random(seed)
        frame = random_frame(rng, ["number", "number", "text", "boolean", "gaps"])
        if frame.dropna().empty:
            continue
        path = Path("rows.xlsx" if "sheet_name" in options else "rows.csv")
        (frame.to_excel if "sheet_name" in options else frame.to_csv)(path, **options)
        label = "y" if options.get("header", True) else frame.shape[1]
        keys = {"label": label, "missing": "drop", "categorical": "auto"}
        assert_read_back(
            lambda extra, path=path, keys=keys: read_data(path, **keys, **extra),
            lambda own, frame=frame: (
                same(own.rows, encoded(frame)) and same(own.targets, frame.dropna()["y"])
            ),
            settling,
            seed,
        )


@pytest.mark.parametrize("index", [True, False])
def test_unnamed_columns_from_pandas(index):
    for seed in SEEDS:
        matrix = random_frame(Random(seed), ["number"]).to_numpy(float)[:, seed % 2 :]
        pd.DataFrame(matrix).to_csv("A.csv", index=index)
        assert_read_back(
            lambda extra: read_array(Path("A.csv"), **extra),
            lambda own, matrix=matrix: same(own.result, matrix),
            {} if index else {"header": True},
            seed,
        )


@pytest.mark.parametrize("name", ["A.txt", "A.txt.gz"])
@pytest.mark.parametrize(
    "options",
    [{}, {"delimiter": ","}, {"delimiter": "\t", "fmt": "%.17g"}, {"fmt": "%26.17e"}],
    ids=str,
)
@pytest.mark.parametrize("comments", [None, "# ", ""])
def test_table_from_numpy(name, options, comments):
    for seed in SEEDS[::3]:
        matrix = random_frame(Random(seed), ["number"]).to_numpy(float)
        names = [*"abcd"[: matrix.shape[1] - 1], "y"]
        header = "" if comments is None else options.get("delimiter", " ").join(names)
        np.savetxt(name, matrix, header=header, comments=comments or "", **options)
        assert read_array(Path(name)).result == matrix.tolist(), seed
        reading = read_data(Path(name), label="y" if header else len(names))
        assert (reading.rows, reading.targets) == (matrix[:, :-1].tolist(), matrix[:, -1].tolist())


NAMINGS = {
    "from 0": lambda i: i,
    "scattered": lambda i: 7 * i + 3,
    "letters": "abcdefghijkl".__getitem__,
    "numbered": lambda i: f"node{i + 1}",
    "mixed": lambda i: ["gateway", "relay", "Köln"][i] if i < 3 else i,
    "tuples": lambda i: divmod(i, 3),
    "spaces": lambda i: f"Room {'ABCDEFGHIJKL'[i]}",
}


def random_graph(rng, naming):
    """A connected graph, whose links have a delay in seconds as their weight."""
    count = rng.randrange(3, 10)
    shape = nx.random_labeled_tree(count, seed=rng.randrange(1000))
    shape.add_edges_from(rng.sample(range(count), 2) for _ in range(rng.randrange(count)))
    graph = rng.choice([nx.Graph, nx.Graph, nx.DiGraph, nx.MultiGraph])()
    number = rng.choice([float, np.float64, lambda value: round(value * 1e3) % 5 + 1])
    for a, b in shape.edges:
        weight = number(rng.choice([5e-4, 1e-5, 1.25, rng.random()]))
        graph.add_edge(NAMINGS[naming](a), NAMINGS[naming](b), weight=weight)
    return graph


def write_json(graph, path, **options):
    Path(path).write_text(json.dumps(nx.node_link_data(graph, **options)))


def write_frame(graph, path, **options):
    nx.to_pandas_edgelist(graph).to_csv(path, **options)


def write_matrix(graph, path):
    nx.to_pandas_adjacency(graph).to_csv(path)


def write_gml(graph, path):
    graph = graph.copy()
    for *_, data in graph.edges(data=True):
        data["weight"] = float(data["weight"])  # networkx would write NumPy's as a call
    nx.write_gml(graph, path, stringizer=str)


# The file's name, the writer with its options, and the attribute that holds the weight.
WRITERS = [
    ("g.edgelist", nx.write_edgelist, {}, "weight"),
    ("g.edgelist.gz", nx.write_edgelist, {"delimiter": ","}, "weight"),
    ("g.txt", nx.write_edgelist, {"data": False}, None),
    ("g.csv", nx.write_edgelist, {"data": False, "delimiter": ","}, None),
    ("g.tsv", nx.write_edgelist, {"data": ["weight"], "delimiter": "\t"}, 3),
    ("g.txt", nx.write_weighted_edgelist, {}, 3),
    ("g.txt", nx.write_weighted_edgelist, {"delimiter": ";"}, None),
    ("g.adjlist", nx.write_adjlist, {}, None),
    ("g.txt", nx.write_adjlist, {}, None),
    ("g.txt.bz2", nx.write_adjlist, {"delimiter": ","}, None),
    ("g.gml", write_gml, {}, "weight"),
    ("g.graphml", nx.write_graphml, {}, "weight"),
    ("g.graphml.gz", nx.write_graphml, {"named_key_ids": True, "prettyprint": False}, "weight"),
    ("g.json", write_json, {"edges": "edges"}, "weight"),
    ("g.json", write_json, {"edges": "links"}, "weight"),
    ("g.csv", write_frame, {}, "weight"),
    ("g.csv", write_frame, {"index": False, "sep": ";"}, "weight"),
    ("g.csv", write_matrix, {}, "weight"),
]


@pytest.mark.parametrize(("name", "writer", "options", "weight"), WRITERS)
def test_graph_from_networkx(name, writer, options, weight):
    keys = {"delay": {"attribute": weight, "unit": "s"}} if weight else {}
    for seed in SEEDS:
        naming = list(NAMINGS)[seed % len(NAMINGS)]
        graph = random_graph(Random(seed), naming)
        writer(graph, name, **options)

        def named(node):
            if not isinstance(node, tuple):
                return node
            forms = {write_json: "[{}, {}]", write_gml: "({},{})"}
            return forms.get(writer, "({}, {})").format(*node)

        def is_equal(reading, graph=graph):
            weights = {(named(a), named(b)): w for a, b, w in graph.edges(data="weight")}
            return reading.links == links(*weights) and all(
                impairment(reading.layout, a, b, "delay_s") == pytest.approx(own)
                for (a, b), own in weights.items()
                if weight
            )

        is_unquoted = writer.__module__.endswith("list") and "delimiter" not in options
        if naming == "spaces" and is_unquoted:  # no key can tell where a name ends
            with pytest.raises(InputError, match="quote names that have spaces"):
                read_map(Path(name), **keys)
            continue
        settling = {"format": "edge_list"} if writer is nx.write_weighted_edgelist else {}
        assert_read_back(
            lambda extra: read_map(Path(name), **keys, **extra), is_equal, settling, seed
        )


# How a number is written, and the decimal mark that this has.
NUMBER_STYLES = [
    ("{}".format, "point"),
    ("{:.3f}".format, "point"),
    ("{:,}".format, "point"),
    (lambda value: f"{value:.6e}".upper(), "point"),
    (lambda value: f"{value}".replace(".", ","), "comma"),
    (lambda value: f"{value:,}".translate(str.maketrans(",.", ".,")), "comma"),
    (lambda value: f"{value:,}".translate(str.maketrans(",.-", "\xa0,−")), "comma"),
]
ENCODINGS = ["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1250", "cp1252", "mac_roman"]
PLACES = ["Köln", "Ulm", "Bad Ems", "mast 2", "hub, north", "Zürich", "well"]


def random_values(rng, count):
    """Positive numbers with at most three decimals, many of which look like thousands."""
    kind = rng.choice(["integers", "integers", "thousandths", "quarters"])
    values = [rng.randrange(100, 4000) for _ in range(count)]
    values[0] -= values[0] % 10  # between tabs, only 1.230 shows that 1.234 may be thousands
    divisor = {"thousandths": 1000, "quarters": 4}.get(kind)
    return [value / divisor for value in values] if divisor else values


def save_workbook(rng, rows):
    """With a margin, a merged title, and equal cells of the first column merged."""
    book = openpyxl.Workbook()
    sheet = book.active
    top = rng.choice([1, 3])
    left = rng.choice([1, 2])
    if top > 1:
        sheet.cell(1, left, "Survey of May")
        sheet.merge_cells(None, 1, left, 1, left + len(rows[0]) - 1)
    for line, cells in enumerate(rows, top):
        for column, value in enumerate(cells, left):
            sheet.cell(line, column, value)
    for _, run in groupby(range(len(rows)), lambda row: rows[row][0]):
        first, *others = run
        if others:
            sheet.merge_cells(None, top + first, left, top + others[-1], left)
    book.save("saved.xlsx")
    return Path("saved.xlsx"), {}


def save_again(rng, rows):
    """The file, and the true value of each key that it may leave open."""
    if rng.random() < 0.15:
        return save_workbook(rng, rows)
    style, decimal = rng.choice(NUMBER_STYLES)
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=rng.choice(",;\t|" if decimal == "point" else ";\t|"),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    )
    margin = [""] * rng.choice([0, 0, 1])
    writer.writerows(rng.choice([[], [], [["Survey of May"], []], [["Made by", "Ann"]]]))
    for cells in rows:
        writer.writerow([cell if isinstance(cell, str) else style(cell) for cell in cells] + margin)
        writer.writerows([[""] * len(cells)] * (rng.random() < 0.05))
    encoding = rng.choice(ENCODINGS)
    content = text.getvalue().encode(encoding)
    return Path(write(content)), {"encoding": encoding, "decimal": decimal}


def assert_never_misread(rng, rows, read, is_equal):
    """Set each key that a refusal names, until the file is read."""
    path, true_keys = save_again(rng, rows)
    keys = {}
    while True:
        try:
            reading = read(path, **keys)
            break
        except InputError as error:
            named = [key for key in true_keys.keys() - keys if f"{key}:" in str(error)]
            if not named:
                raise
            keys[named[0]] = true_keys[named[0]]
    assert is_equal(reading), path.read_bytes()
    assert not reading.warnings


def test_table_saved_again_is_never_misread():
    for seed in range(8 * len(SEEDS)):
        rng = Random(seed)
        count = rng.randrange(3, 9)
        floors = sorted(rng.randrange(2, 5) for _ in range(count))
        numbers = np.array([floors, random_values(rng, count), random_values(rng, count)], object).T
        rows = [[floor, f"{id}", area, y] for id, (floor, area, y) in enumerate(numbers)]
        assert_never_misread(
            rng,
            [["floor", "id", "Fläche", "y"], *rows],
            lambda path, **keys: read_data(path, label="y", **keys),
            lambda own, numbers=numbers: (
                own.model.features == ["floor", "Fläche"]
                and same(np.c_[own.rows, own.targets], numbers.astype(float))
            ),
        )


def test_edge_list_saved_again_is_never_misread():
    for seed in range(8 * len(SEEDS)):
        rng = Random(seed)
        names = rng.choice([PLACES, list(map(str, range(7)))])
        pairs = sorted((names[rng.randrange(i)], names[i]) for i in range(1, rng.randrange(3, 8)))
        delays = dict(zip(pairs, random_values(rng, len(pairs)), strict=True))

        def is_equal(reading, delays=delays):
            layout = reading.layout
            read = [impairment(layout, *pair, "delay_s") * 1000 for pair in delays]
            return len(layout.edges) == len(delays) and same(read, list(delays.values()))

        assert_never_misread(
            rng,
            [["From", "To", "Delay (ms)"], *([*pair, own] for pair, own in delays.items())],
            lambda path, **keys: read_map(path, delay="delay (ms)", **keys),
            is_equal,
        )


def test_positions_saved_again_are_never_misread():
    for seed in range(8 * len(SEEDS)):
        rng = Random(seed)
        names = PLACES[: rng.randrange(3, 8)]
        points = [random_values(rng, len(names)) for _ in "xy"]
        form = rng.choice(["{} ({})", "{}/{}", "{}_{}", "{} [{}]"])
        unit, metres = rng.choice([("m", 1), ("km", 1000), ("miles", 1609.344)])
        expected = metres * np.transpose(points)
        assert_never_misread(
            rng,
            [
                ["name", *(form.format(axis, unit) for axis in "xy")],
                *zip(names, *points, strict=True),
            ],
            lambda path, **keys: read_map(path, "positions", range="20000km", **keys),
            lambda own, names=names, expected=expected: (
                own.layout.names == names and same(own.layout.positions, expected)
            ),
        )
