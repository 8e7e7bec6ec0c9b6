"""A table of the devices' positions."""

from pathlib import Path

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.graphs import Node, node_name
from saddlemesh.scenarios.readers.table import Table
from saddlemesh.scenarios.wording import folded


def read_positions(path: Path) -> tuple[list[Node], Matrix]:
    table = Table(path, ["x"])
    if table.width < 2:
        raise InputError("the table needs the columns x and y", place=str(path))
    axes = [table.width - 2, table.width - 1]
    if table.header or table.width > 3:
        axes = [table.column("x"), table.column("y")]
    at = table.numbers(axes)
    others = [column for column in range(table.width) if column not in axes]
    named = [column for column in others if folded(table.name(column)) in ("name", "id")] or others
    if not named:
        return list(range(len(at))), at
    names: dict[Node, int] = {}
    for line, cells in table.rows():
        if not cells[named[0]] or names.setdefault(node_name(cells[named[0]]), line) != line:
            raise table.fault(line, named[0], "the name is empty or taken; give each its own")
    last, line = list(names.items())[-1]
    if folded(last) in ("total", "sum") and np.allclose(at[-1], at[:-1].sum(axis=0)):
        raise table.fault(line, named[0], "this row is the sum of the others; remove it")
    return list(names), at
