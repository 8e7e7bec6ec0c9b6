"""A graph in a table: mostly an edge list, with a link in each row."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.content import content_suffix
from saddlemesh.scenarios.readers.graphs import adjacency
from saddlemesh.scenarios.readers.graphs.edge_cells import (
    ARROWS,
    read_attributes,
    read_ends,
    warn_of_other_columns,
)
from saddlemesh.scenarios.readers.graphs.edge_header import edge_rule, find_ends
from saddlemesh.scenarios.readers.graphs.edge_text import plain_table
from saddlemesh.scenarios.readers.graphs.keys import GraphKeys
from saddlemesh.scenarios.readers.graphs.listing import Attributes, Edge, ListedGraph
from saddlemesh.scenarios.readers.tables.header import column_rule, counts_up
from saddlemesh.scenarios.readers.tables.table import Table, open_rows
from saddlemesh.scenarios.wording import listed, normalize_name

_INDEX_NAME = re.compile(r"unnamed:_0|index|(link|edge)?_?(id|no|name)?|#")


def read_edge_table(
    content: bytes | str, path: Path, keys: GraphKeys, attributes: Collection[int | str]
) -> ListedGraph:
    """The graph in a workbook or in delimited text. `attributes` are those that are used."""
    dicts: dict[int, Attributes] = {}
    given = _given_ends(keys)
    form = keys.format or ("edge_list" if given else None)
    if isinstance(content, str):
        if form is None and content_suffix(path) == ".adjlist":
            form = "adjacency_list"
        by_networkx = adjacency.is_written_by_networkx(content)
        content, dicts = plain_table(content, path)
        if by_networkx and dicts:
            message = "this is networkx's multiline adjacency list; save it with write_edgelist"
            raise InputError(message, place=str(path))
        if form in (None, "adjacency_list") and not dicts:
            rows_of_list = adjacency.split_rows(content, path, keys)
            if form or by_networkx or adjacency.is_adjacency_list(rows_of_list, path):
                return adjacency.read_adjacency_list(rows_of_list, path, by_networkx)
    source = open_rows(content, path, keys, edge_rule([], [*attributes, *given], ""))
    numbered = [(line, cells) for line, cells in source.rows if cells]
    rows = [cells for _, cells in numbered]
    if not rows:
        raise InputError("the file has no rows", place=str(path))
    source = replace(source, rows=iter(numbered))

    if form == "adjacency_list":
        return adjacency.read_adjacency_list(numbered[bool(keys.header) :], path, False)
    if form is None and not dicts and adjacency.is_adjacency_matrix(rows):
        form = "adjacency_matrix"
    if form == "adjacency_matrix":
        has_header = adjacency.has_labels(rows) if keys.header is None else keys.header
        matrix_keys = keys.model_copy(update={"header": has_header})
        return adjacency.read_adjacency_matrix(Table(path, source, matrix_keys, column_rule()))
    if len(dicts) == len(rows) and keys.header is None:  # networkx writes no header
        keys = keys.model_copy(update={"header": False})
    table = Table(path, source, keys, edge_rule(rows, [*attributes, *given], source.separator))
    return _read_links(table, keys, attributes, dicts)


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
        ends = _detect_ends(table, is_declared=keys.format is not None, wanted=wanted)
    sources, targets = read_ends(table, ends)
    attributes = read_attributes(table, wanted)
    names = listed(map(table.column_name, ends))
    remarks.describe(table.path, f"an edge list, with the ends in columns {names}")
    links = zip(sources, targets, attributes, table.lines.tolist(), strict=True)
    edges = [
        Edge(source, target, own | dicts.get(line, {}), f"{table.path}:{line}")
        for source, target, own, line in links
    ]
    return ListedGraph([], edges)


def _detect_ends(table: Table, is_declared: bool, wanted: Collection[int | str]) -> list[int]:
    """The columns with usual names, or else the first two that are no index and no arrow."""
    if table.lacks_one_name and counts_up(table.cells[:, 0].tolist()):
        raise InputError(
            f"the header of {table.path} is one name short, so the first column may hold row "
            "names; write [2, 3] if it does, or else [1, 2]",
            ("columns",),
        )
    if table.header and (named := find_ends(table.header)):
        return list(named)
    columns = table.filled_columns()
    first = table.cells[:, columns[0]].tolist()
    if len(columns) > 2 and table.header:
        has_index_name = _INDEX_NAME.fullmatch(normalize_name(table.header[columns[0]]))
        if has_index_name and len(set(first)) == len(first):
            remarks.note(table.path, f"left out column {columns[0] + 1}, which names the rows")
            return columns[1:3]
    if len(columns) > 2 and set(table.cells[:, columns[1]].tolist()) <= ARROWS.keys():
        del columns[1]
    warn_of_other_columns(table, columns, is_declared, wanted)
    return columns[:2]
