"""Reads the ends and the attributes of the links from an edge list's columns."""

import re
from collections.abc import Collection
from math import isnan

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import Attributes, NodeName, node_name
from saddlemesh.scenarios.readers.numbers import DATE_OR_TIME, to_number
from saddlemesh.scenarios.readers.tables.header import column_word, is_time
from saddlemesh.scenarios.readers.tables.numeric import parse_numbers
from saddlemesh.scenarios.readers.tables.table import Table
from saddlemesh.scenarios.readers.tables.totals import check_totals
from saddlemesh.scenarios.wording import normalize_name

# What may stand between a link's ends, and whether it points from the second to the first.
ARROWS = dict.fromkeys(("->", "-->", "=>", ">", "→", "--", "-", "–", "—", "<->", "↔", "to"), False)
ARROWS |= {"<-": True, "←": True, "<-->": False, "<=>": False, ":": False, "=": False}

_WHOLE_FLOAT = re.compile(r"-?[0-9]+\.0*|-?[0-9]\.[0-9]+[eE][+-][0-9]{2}")  # 3.0, or 3.00e+00
_QUANTITY = re.compile(r"(.*[0-9.]) *([a-zA-Zµμ]+|%)")


def read_ends(table: Table, columns: list[int]) -> tuple[list[NodeName], list[NodeName]]:
    """The source and the target of each row."""
    sources, targets = (table.cells[:, column].tolist() for column in columns)
    for column, cells in zip(columns, (sources, targets), strict=True):
        if "" in cells:
            message = "the cell is empty; name a device, remove the row, or set format"
            raise table.cell_error(cells.index(""), column, message)
    texts = {*sources, *targets}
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
    """For each row, its time and its `wanted` cells, or all cells if one is not found."""
    found = {}
    for name in wanted:
        try:
            found[str(name)] = table.column_index(name)
        except InputError as error:
            # If no column has the name, it may be in a dict at the end of the line.
            if column_word(name) in map(column_word, table.header or ()):
                remarks.refuse(error)
    if found:
        table.check_aligned()
        _normalize_numbers(table, sorted(set(found.values())))
    if len(found) < len(set(map(str, wanted))) and table.header:  # for the error's suggestion
        found = {normalize_name(name): c for c, name in enumerate(table.header) if name} | found
    for column in sorted(set(range(table.width)) - set(found.values())):
        if is_time(title := table.column_name(column)):
            found.setdefault(title, column)
        elif DATE_OR_TIME.fullmatch(table.cells[0, column]):
            found.setdefault(f"time in {title}", column)
    rows = table.rows_of(found.values())
    return [dict(zip(found, cells, strict=True)) for cells in rows]


def _normalize_numbers(table: Table, columns: list[int]) -> None:
    """Rewrite the numbers in these columns with a decimal point, before their units."""
    parts = [list(map(split_unit, table.cells[:, column].tolist())) for column in columns]
    for column, own in zip(columns, parts, strict=True):
        table.cells[:, column] = [number for number, _ in own]
    values, _ = parse_numbers(table, columns)
    check_totals(table, columns, values)
    for column, own, numbers in zip(columns, parts, values.T.tolist(), strict=True):
        table.cells[:, column] = [
            table.percentages.get((line, column))
            or f"{text if isnan(number) or text.isdecimal() else number}{unit}"
            for (text, unit), number, line in zip(own, numbers, table.lines.tolist(), strict=True)
        ]


def split_unit(cell: str) -> tuple[str, str]:
    """`3` and `ms` for `3 ms`. Without a unit, the cell and an empty text."""
    match = _QUANTITY.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")
