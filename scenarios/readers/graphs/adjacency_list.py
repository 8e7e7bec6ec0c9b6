"""Adjacency lists, and how they differ from an edge list."""

import re
from itertools import islice
from pathlib import Path

from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import Edge, ListedGraph, node_name
from saddlemesh.scenarios.readers.tables.delimited import detect_separator, split_text
from saddlemesh.scenarios.readers.tables.keys import TableKeys
from saddlemesh.scenarios.readers.tables.source import NumberedRow


def is_written_by_networkx(text: str) -> bool:
    """Whether the text begins with the comments that networkx puts above an adjacency list."""
    return bool(re.match(r"#.*\n# GMT ", text))


def split_rows(text: str, path: Path, keys: TableKeys) -> list[NumberedRow]:
    """The rows of what may be an adjacency list, up to the first that is over the limit."""
    # Later rows may have a single cell, so the first ones show the separator.
    lines = (line for line in text[:100_000].split("\n") if not line.startswith("#"))
    first = next((line for line in lines if re.search(r"\S[\s,;|]+\S", line)), "")
    separator = " " if re.match(r"\S+ ?: ", first) else detect_separator([first])
    keys = keys.model_copy(update={"separator": keys.separator or separator})
    rows = (row for row in split_text(text, path, keys).rows if row[1])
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
    return ListedGraph(nodes, edges, has_undeclared_nodes=len(nodes) > len(names))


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
    extra = {other for cells in rows for other in cells[2:]}
    seconds = {cells[1] for cells in rows if len(cells) > 1}
    is_ragged = len(widths - {1}) > 1 and extra <= firsts | seconds
    if is_symmetric or is_ragged:
        message = (
            f"{path} may list each device with its neighbours, or each link with its attributes; "
            "write adjacency_list or edge_list"
        )
        remarks.refuse(InputError(message, ("format",)))
    return False
