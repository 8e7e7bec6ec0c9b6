"""A table of the devices' positions."""

from pathlib import Path

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.graphs import NodeName, node_name
from saddlemesh.scenarios.readers.table import Table
from saddlemesh.scenarios.wording import normalize_name


def read_positions(path: Path) -> tuple[list[NodeName], Matrix]:
    """The devices' names, and a row of x and y for each. Without names they count from 0."""
    table = Table(path, ["x"])
    if table.width < 2:
        raise InputError("the table needs the columns x and y", place=str(path))
    if table.header or table.width > 3:
        axes = [table.column_index("x"), table.column_index("y")]
    else:
        axes = [table.width - 2, table.width - 1]
    positions = table.numbers(axes)
    name_column = _find_name_column(table, axes)
    if name_column is None:
        return list(range(len(positions))), positions

    lines = _lines_by_name(table, name_column)
    names = list(lines)
    named_like_a_total = normalize_name(names[-1]) in ("total", "sum")
    if named_like_a_total and np.allclose(positions[-1], positions[:-1].sum(axis=0)):
        message = "this row is the sum of the others; remove it"
        raise table.cell_error(lines[names[-1]], name_column, message)
    return names, positions


def _find_name_column(table: Table, axes: list[int]) -> int | None:
    """The column `name` or `id`, or else the first that is not a coordinate."""
    others = [column for column in range(table.width) if column not in axes]
    for column in others:
        if normalize_name(table.column_name(column)) in ("name", "id"):
            return column
    return others[0] if others else None


def _lines_by_name(table: Table, column: int) -> dict[NodeName, int]:
    lines: dict[NodeName, int] = {}
    for line, cells in table.rows():
        name = node_name(cells[column])
        if not cells[column] or name in lines:
            raise table.cell_error(line, column, "the name is empty or taken; give each its own")
        lines[name] = line
    return lines
