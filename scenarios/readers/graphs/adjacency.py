"""Adjacency lists and matrices, and how they differ from an edge list."""

import re
from itertools import islice
from pathlib import Path

import numpy as np

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import Edge, ListedGraph, node_name
from saddlemesh.scenarios.readers.numbers import is_number, to_number
from saddlemesh.scenarios.readers.tables.delimited import detect_separator, split_text
from saddlemesh.scenarios.readers.tables.header import Rows
from saddlemesh.scenarios.readers.tables.keys import TableKeys
from saddlemesh.scenarios.readers.tables.numeric import read_numbers
from saddlemesh.scenarios.readers.tables.source import NumberedRow
from saddlemesh.scenarios.readers.tables.table import Table


def is_written_by_networkx(text: str) -> bool:
    """Whether the text begins with the comments that networkx puts above an adjacency list."""
    return bool(re.match(r"#.*\n# GMT ", text))


def split_rows(text: str, path: Path, keys: TableKeys) -> list[NumberedRow]:
    """The rows of what may be an adjacency list, up to the first that is over the limit."""
    # Later rows may have a single cell, so the first ones show the separator.
    lines = (line for line in text[:100_000].split("\n") if not line.startswith("#"))
    first = next((line for line in lines if re.search(r"\S[\s,;|]+\S", line)), "")
    separator = " " if re.match(r"\S+ ?: ", first) else detect_separator([first])
    rows = (row for row in split_text(text, path, keys.separator or separator).rows if row[1])
    return list(islice(rows, bool(keys.header), limits.DEVICES["sim"] + 1))


def read_adjacency_list(rows: list[NumberedRow], path: Path, by_networkx: bool) -> ListedGraph:
    """Each row has a device, and then its neighbours. networkx gives every device a row."""
    limits.check_devices(len(rows), "sim")
    limits.check_links(sum(len(cells) - 1 for _, cells in rows) // 2)
    names = []
    edges = []
    for line, cells in rows:
        device = node_name(cells[0].removesuffix(":"))
        names.append(device)
        others = [node_name(cell.rstrip(",")) for cell in cells[1:] if cell not in ("", ":")]
        edges += [Edge(device, other, {}, f"{path}:{line}") for other in others]
    nodes = list(dict.fromkeys(names + [edge.target for edge in edges]))
    if len(set(names)) < len(names) or (by_networkx and len(nodes) > len(names)):
        message = "each device needs exactly one row; quote names that have spaces, or set format"
        raise InputError(message, place=str(path))
    remarks.describe(path, "an adjacency list")
    return ListedGraph(nodes, edges)


def is_adjacency_list(numbered: list[NumberedRow], path: Path) -> bool:
    """Whether the rows list each device's neighbours. Raises InputError if they may."""
    rows = [cells for _, cells in numbered]
    if rows and all(cells[0].endswith(":") or cells[1:2] == [":"] for cells in rows):
        return True
    firsts = {cells[0] for cells in rows}
    widths = set(map(len, rows))
    has_repeats = len(firsts) < len(rows) or any(len(set(cells)) < len(cells) for cells in rows)
    if has_repeats or widths <= {1} or widths == {2}:
        return False
    listed = {(cells[0], other) for cells in rows for other in cells[1:]}
    has_row_for_each = all(other in firsts for _, other in listed)
    alone = {cells[0] for cells in rows if len(cells) == 1}  # which a title is too
    if has_row_for_each and any(other in alone for _, other in listed):  # as networkx writes it
        return True
    is_symmetric = all((b, a) in listed for a, b in listed)
    if is_symmetric or (has_row_for_each and len(widths) > 1 and max(widths) > 2):
        raise InputError(
            f"{path} may list each device with its neighbours, or each link with its attributes; "
            "write adjacency_list or edge_list",
            ("format",),
        )
    return False


def is_adjacency_matrix(rows: Rows) -> bool:
    """Whether the rows are a square of numbers that an edge list would hardly be."""
    if has_labels(rows):
        return True
    size = len(rows)
    if size < 3 or any(len(cells) != size or not all(map(is_number, cells)) for cells in rows):
        return False
    matrix = np.array([[to_number(cell) or 0.0 for cell in cells] for cells in rows])
    if np.isin(matrix, (0, 1)).all() or (matrix[:, :2] % 1).any():
        return True
    is_symmetric = np.array_equal(matrix, matrix.T)
    has_no_loops = not matrix.diagonal().any()
    return (is_symmetric and has_no_loops) or (size > 3 and (is_symmetric or has_no_loops))


def has_labels(rows: Rows) -> bool:
    """Whether the first row names the columns of a square matrix, as pandas and R write it."""
    header, *body = rows
    if len(body) < 2 or len(header) - len(body) not in (0, 1):
        return False
    if not all(is_number(cell) for cells in body for cell in cells[1:] if cell):
        return False
    if header[-len(body) :] == [cells[0] for cells in body]:
        return not is_number(header[0]) or len(header) < len(body[0])
    is_square = len(header) == len(body) > 2 and all(len(cells) == len(body) for cells in body)
    return is_square and is_adjacency_matrix(body)


def read_adjacency_matrix(table: Table) -> ListedGraph:
    """Each entry that is neither 0 nor empty is a link, and is its attribute `weight`."""
    size = len(table)
    if table.width - size not in (0, 1):
        raise InputError(
            f"{table.path} has {size} rows and {table.width} columns, so it is no adjacency "
            "matrix; correct it, or set header",
            ("format",),
        )
    if table.lacks_one_name:
        table.name_the_last_columns()
    columns = range(table.width - size, table.width)
    labels = table.cells[:, 0].tolist() if table.width > size else table.header or range(size)
    if table.header and table.header[-size:] != list(labels):
        message = "the rows and the columns name different devices; give them the same order"
        raise InputError(message, place=str(table.path))
    table.check_aligned()
    table.cells[table.cells == ""] = "0"
    weights = read_numbers(table, columns)
    limits.check_links(int(np.triu((weights != 0) | (weights.T != 0), 1).sum()))
    names = [node_name(label) for label in labels]
    edges = [
        Edge(names[a], names[b], {"weight": weights[a, b].item()}, f"{table.path}:{table.lines[a]}")
        for a, b in np.argwhere(weights).tolist()
    ]
    remarks.describe(table.path, "an adjacency matrix")
    return ListedGraph(names, edges)
