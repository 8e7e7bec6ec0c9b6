"""Reads the ends and the attributes of the links from an edge list's columns."""

import re
from collections.abc import Collection
from contextlib import suppress
from math import isnan

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import Attributes, NodeName, node_name
from saddlemesh.scenarios.readers.numbers import MISSING_NUMBER, resembles_number, to_number
from saddlemesh.scenarios.readers.tables.numeric import check_totals, parse_numbers
from saddlemesh.scenarios.readers.tables.table import Table
from saddlemesh.scenarios.wording import describe_value, normalize_name

# What may stand between a link's ends, and whether it points from the second to the first.
ARROWS = dict.fromkeys(("->", "-->", "=>", ">", "→", "--", "-", "–", "—", "<->", "↔", "to"), False)
ARROWS |= {"<-": True, "←": True, "<-->": False, "<=>": False, ":": False, "=": False}

_WHOLE_FLOAT = re.compile(r"-?[0-9]+\.0*|-?[0-9]\.[0-9]+[eE][+-][0-9]{2}")  # 3.0, or 3.00e+00
_QUANTITY = re.compile(r"(.*[0-9.]) *([a-zA-Zµμ]+|%)")
_MISSING_NAMES = {"NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"}


def read_ends(table: Table, columns: list[int]) -> tuple[list[NodeName], list[NodeName]]:
    """The source and the target of each row."""
    sources, targets = (table.cells[:, column].tolist() for column in columns)
    for column, cells in zip(columns, (sources, targets), strict=True):
        if "" in cells:
            message = "the cell is empty; name a device, or set format: adjacency_list"
            raise table.cell_error(cells.index(""), column, message)
    texts = {*sources, *targets}
    for text in sorted(texts & _MISSING_NAMES)[:1]:
        remarks.warn(table.path, f"{text} is read as a device; remove its rows if it means none")
    # NumPy, and pandas beside a missing value, write the integer 3 as a float.
    numbers = {text: to_number(text) for text in texts}
    are_whole = all(number is not None and number.is_integer() for number in numbers.values())
    names = {
        text: int(number or 0) if are_whole and _WHOLE_FLOAT.fullmatch(text) else node_name(text)
        for text, number in numbers.items()
    }
    if columns[1] == columns[0] + 2:
        for row, between in enumerate(table.cells[:, columns[0] + 1].tolist()):
            if ARROWS.get(between):
                source = targets[row]
                targets[row] = sources[row]
                sources[row] = source
    return [names[text] for text in sources], [names[text] for text in targets]


def read_attributes(table: Table, wanted: Collection[int | str]) -> list[Attributes]:
    """For each row, its `wanted` cells with a decimal point, or all cells if one is not found."""
    found = {}
    for name in wanted:
        with suppress(InputError):  # it may be in a dict at the end of the line
            found[str(name)] = table.column_index(name)
    if found:
        table.check_aligned()
        _normalize_numbers(table, sorted(set(found.values())))
    if len(found) < len(set(map(str, wanted))) and table.header:  # for the error's suggestion
        found = {normalize_name(name): c for c, name in enumerate(table.header) if name} | found
    rows = table.cells[:, list(found.values())].tolist()
    return [dict(zip(found, cells, strict=True)) for cells in rows]


def warn_of_other_columns(
    table: Table, columns: list[int], is_declared: bool, wanted: Collection[int | str]
) -> None:
    """Warn or refuse if the columns after the first two suggest that these are not the ends."""
    if len(columns) < 3:
        return
    first, second = (table.cells[:, column].tolist() for column in columns[:2])
    devices = {*first, *second}
    confirm = f"columns: [{columns[0] + 1}, {columns[1] + 1}]"
    if table.separator == " " and not table.header:
        _check_no_split_names(table, columns[2:], devices, confirm)
    third = table.cells[:, columns[2]].tolist()
    # A row index, and the first column of an adjacency list, have no repeats.
    is_used = normalize_name(table.column_name(columns[2])) in map(normalize_name, wanted)
    if is_declared or is_used or len(set(first)) < len(first) or len(first) < 2:
        return
    has_loops = any(a == b for a, b in zip(second, third, strict=True))
    named = set(filter(None, third))
    if not has_loops and named and 2 * len(named & devices) >= len(named):
        remarks.warn(
            table.path,
            f"the first two columns are read as the ends, but column {columns[2] + 1} names "
            f"devices too; set {confirm} to confirm, columns: [{columns[1] + 1}, {columns[2] + 1}] "
            "to skip a row index, or format: adjacency_list",
        )


def _check_no_split_names(table: Table, extra: list[int], devices: set[str], confirm: str) -> None:
    """networkx does not quote a name that has a space, which then fills two columns."""
    fix = f"quote names that have spaces, or set {confirm} or format: adjacency_list"
    for column in extra:
        cells = table.cells[:, column].tolist()
        for row, cell in enumerate(cells):
            if cell in ARROWS and cell not in MISSING_NUMBER:
                raise table.cell_error(row, column, f"give each link its own line, and {fix}")
            if cell in MISSING_NUMBER or resembles_number(_split_unit(cell)[0]):
                continue
            cause = f"{describe_value(cell)} follows the two ends of the link"
            if cell in devices or table.first_short_line:
                raise table.cell_error(row, column, f"{cause}; {fix}")
            remarks.warn(table.path, f"in row {table.lines[row]}, {cause}; {fix}")
            return


def _normalize_numbers(table: Table, columns: list[int]) -> None:
    """Rewrite the numbers in these columns with a decimal point, before their units."""
    parts = [list(map(_split_unit, table.cells[:, column].tolist())) for column in columns]
    for column, own in zip(columns, parts, strict=True):
        table.cells[:, column] = [number for number, _ in own]
    values, _ = parse_numbers(table, columns)
    check_totals(table, columns, values)
    for column, own, numbers in zip(columns, parts, values.T.tolist(), strict=True):
        table.cells[:, column] = [
            f"{text if isnan(number) or text.isdecimal() else number}{unit}"
            for (text, unit), number in zip(own, numbers, strict=True)
        ]


def _split_unit(cell: str) -> tuple[str, str]:
    match = _QUANTITY.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")
