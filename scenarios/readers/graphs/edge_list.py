"""A graph in a table: mostly an edge list, with a link in each row."""

from collections.abc import Collection
from dataclasses import replace
from itertools import filterfalse
from pathlib import Path
from statistics import mode

from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.content import content_suffix
from saddlemesh.scenarios.readers.graphs import adjacency_list, adjacency_matrix
from saddlemesh.scenarios.readers.graphs.edge_cells import read_attributes, read_ends
from saddlemesh.scenarios.readers.graphs.edge_columns import detect_ends
from saddlemesh.scenarios.readers.graphs.edge_header import edge_rule
from saddlemesh.scenarios.readers.graphs.edge_text import plain_table, split_off_dicts
from saddlemesh.scenarios.readers.graphs.keys import GraphKeys
from saddlemesh.scenarios.readers.graphs.listing import Attributes, Edge, ListedGraph, node_name
from saddlemesh.scenarios.readers.numbers import is_number
from saddlemesh.scenarios.readers.tables.delimited import split_text
from saddlemesh.scenarios.readers.tables.header import column_rule
from saddlemesh.scenarios.readers.tables.table import SAMPLE_ROWS, Table, open_rows
from saddlemesh.scenarios.repetition import repeats_first_release
from saddlemesh.scenarios.wording import listed, normalize_name


def read_edge_table(
    content: bytes | str, path: Path, keys: GraphKeys, attributes: Collection[int | str]
) -> ListedGraph:
    """The graph in a workbook or in delimited text. `attributes` are those that are used."""
    if repeats_first_release() and isinstance(content, str):
        return _read_as_first_release(content, path, keys, attributes)
    named = [*attributes, *_given_ends(keys)]
    # A matrix has only the attribute `weight`, and an adjacency list has none.
    names_a_column = any(normalize_name(name) != "weight" for name in named)
    form = keys.format or ("edge_list" if names_a_column else None)
    dicts: dict[int, Attributes] = {}
    if isinstance(content, str):
        by_networkx = adjacency_list.is_written_by_networkx(content)
        content, dicts = plain_table(content, path)
        if by_networkx and dicts:
            message = "this is networkx's multiline adjacency list; save it with write_edgelist"
            raise InputError(message, place=str(path))
        if form in (None, "adjacency_list") and not dicts:
            numbered = adjacency_list.split_rows(content, path, keys)
            is_declared = form or by_networkx or content_suffix(path) == ".adjlist"
            if is_declared or adjacency_list.is_adjacency_list(numbered, path):
                return adjacency_list.read_adjacency_list(numbered, path, by_networkx)

    source = open_rows(content, path, keys, edge_rule([], named, ""))
    numbered = [(line, cells) for line, cells in source.rows if cells]
    rows = [cells for _, cells in numbered]
    if not rows:
        raise InputError("the file has no rows", place=str(path))
    if form == "adjacency_list":
        return adjacency_list.read_adjacency_list(numbered[bool(keys.header) :], path, False)
    titles = adjacency_matrix.count_titles(rows)
    if form is None and not dicts and adjacency_matrix.is_adjacency_matrix(rows[titles:]):
        form = "adjacency_matrix"
    if form == "adjacency_matrix":
        keys = _with_header(keys, adjacency_matrix.has_header(rows[titles:]))
        table = Table(path, replace(source, rows=iter(numbered[titles:])), keys, column_rule())
        return adjacency_matrix.read_adjacency_matrix(table)
    if len(dicts) == len(rows):  # networkx writes no header
        keys = _with_header(keys, False)
    rule = edge_rule(rows, named, source.separator)
    table = Table(path, replace(source, rows=iter(numbered)), keys, rule)
    return _read_links(table, keys, attributes, dicts)


def _read_as_first_release(
    text: str, path: Path, keys: GraphKeys, attributes: Collection[int | str]
) -> ListedGraph:
    """That release read every table as an edge list, and knew fewer kinds of header."""
    lines = text.split("\n")
    dicts = split_off_dicts(lines, path)
    rows = [row for row in split_text("\n".join(lines), path, keys).rows if row[1]]
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    width = mode(map(len, reversed(sample)))
    sources = ("source", "from", "src", "node1")
    known = {*sources, *(normalize_name(own) for own in attributes if not str(own).isdecimal())}
    is_named = [not known.isdisjoint(map(normalize_name, cells)) for cells in sample]
    is_text = [not any(map(is_number, cells)) for cells in sample]
    is_wide_text = [own and len(cells) >= width for own, cells in zip(is_text, sample, strict=True)]

    def is_title(i: int) -> bool:
        is_short = len(sample[i]) < width and (is_text[i] or any(is_wide_text[i + 1 : i + 6]))
        return is_short or (is_text[i] and not is_named[i] and any(is_named[i + 1 : i + 4]))

    top = next(filterfalse(is_title, range(len(sample))), 0)
    has_header = is_named[top] or (is_text[top] and not all(is_text[top + 1 : top + 3]))
    titles = [*(sample[top] if has_header else ()), *[""] * width]
    names = [normalize_name(title or column) for column, title in enumerate(titles, 1)]
    targets = ("target", "to", "dst", "node2")
    found = [[names.index(own) for own in words if own in names] for words in (sources, targets)]
    ends = [own[0] for own in found] if all(found) else [0, 1]
    edges = []
    for line, cells in rows[top + has_header :]:
        values = {name: cell.replace(",", ".") for name, cell in zip(names, cells, strict=False)}
        source, target = (node_name(cells[column]) for column in ends)
        edges.append(Edge(source, target, values | dicts.get(line, {}), f"{path}:{line}"))
    return ListedGraph([], edges)


def _with_header(keys: GraphKeys, detected: bool) -> GraphKeys:
    return keys.model_copy(update={"header": detected}) if keys.header is None else keys


def _given_ends(keys: GraphKeys) -> list[int | str]:
    ends = (keys.columns.source, keys.columns.target) if keys.columns else ()
    return [end for end in ends if end is not None]


def _read_links(
    table: Table, keys: GraphKeys, wanted: Collection[int | str], dicts: dict[int, Attributes]
) -> ListedGraph:
    if len(table.filled_columns()) < 2:
        message = "each line must name the two ends of a link, like `a b`; or set separator"
        raise InputError(message, place=str(table.path))
    if given := _given_ends(keys):
        with under("columns"):
            ends = [table.column_index(column) for column in given]
    else:
        ends = list(detect_ends(table, keys.format is not None, wanted))
    sources, targets = read_ends(table, ends)
    attributes = read_attributes(table, wanted)
    names = listed(map(table.column_name, ends))
    remarks.describe(table.path, f"an edge list, with the ends in columns {names}")
    links = zip(sources, targets, attributes, table.lines.tolist(), strict=True)
    edges = [
        Edge(source, target, own | dicts.get(line, {}), f"{table.path}:{line}")
        for source, target, own, line in links
    ]
    return ListedGraph(
        [],
        edges,
        may_begin_with_header=not table.header,
        titles=dict(enumerate(table.header or (), 1)),
        end_columns=names,
    )
