"""Finds rows that sum up a table, and so are no data."""

import re
from collections.abc import Sequence

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.tables.table import Table
from saddlemesh.scenarios.wording import describe_value

_SUM = r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|suma|gesamt)"
_TOTAL = re.compile(rf"(?i)\W*{_SUM}\W*")
_SUMMARY = re.compile(rf"(?i)\W*({_SUM}|mean|average|avg)\W*")
_LAST_ROWS = 3
_FEWEST_ADDENDS = 4  # for a row without a label, since fewer add up by chance


def check_totals(table: Table, columns: Sequence[int], values: Matrix) -> None:
    """Refuse a last row that is labelled as a total and is one. Warn of other such rows.

    `values` are the numbers in `columns`.
    """
    signs = {}  # by row
    for column in set(range(table.width)) - set(columns):
        cells = table.cells[:, column].tolist()
        for label in filter(_TOTAL.fullmatch, set(cells)):
            signs[cells.index(label)] = f"has {describe_value(label)}"
    for row in range(max(2, len(table) - _LAST_ROWS), len(table)):
        above = np.nan_to_num(values[:row])
        with np.errstate(over="ignore", invalid="ignore"):
            is_sum = np.isclose(values[row], above.sum(axis=0), rtol=1e-3, atol=0)
        is_sum &= np.count_nonzero(above, axis=0) > 1
        for column, cell in enumerate(table.cells[row].tolist()):
            if _SUMMARY.fullmatch(cell) and not (table.cells[:row, column] == cell).any():
                if is_sum.any():
                    message = "this row is the sum of the others; remove it"
                    raise table.cell_error(row, column, message)
                signs[row] = f"has {describe_value(cell)}"
        if row >= _FEWEST_ADDENDS and is_sum.sum() >= max(2, len(columns) - 1):
            signs.setdefault(row, "is the sum of those above")
    if signs:
        text = f"row {table.lines[min(signs)]} is read as data, but it {signs[min(signs)]}"
        remarks.warn(table.path, f"{text}; remove it if it is a summary")
