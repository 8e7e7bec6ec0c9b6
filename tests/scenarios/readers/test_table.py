"""Delimited text: the numbers that are read, and the ambiguities that are refused."""

from pathlib import Path

import pytest

from saddlemesh import InputError
from saddlemesh.scenarios.readers.table import Table


def table_of(text):
    return Table(Path("rows.csv"), text=text)


def numbers_in(text):
    table = table_of(text)
    return table.numbers(range(table.width)).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("a|b\n# note\n1|2\n\n3|4\n", [[1, 2], [3, 4]]),
        ("−1.5 2e3\n+3  −4\n", [[-1.5, 2000], [3, -4]]),
        ("1,234;5\n6;7\n", [[1.234, 5], [6, 7]]),
        ("1,234\t5\n6,5\t7\n", [[1.234, 5], [6.5, 7]]),
    ],
    ids=["no header", "comment", "true minus", "comma with semicolons", "comma shown as decimal"],
)
def test_cells_are_read_as_their_numbers(text, expected):
    assert numbers_in(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5\t6\n1,234\t7\n", "row 2, column 1: the comma in 1,234 may mark decimals or thousands"),
        ("5,6\n7,1_000\n", "row 2, column 2: '1_000' is not a finite number"),
        ("1.5;6\n2,5;7\n", "row 2, column 1: 2,5 and 1.5 in row 1 use different decimal marks"),
        ("1,2\n3,4,5\n6,7\n", "row 2 has 3 cells, but the table has 2 columns"),
        ("5,6\n7,inf\n", "row 2, column 2: 'inf' is not a finite number"),
    ],
)
def test_ambiguous_number_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        numbers_in(text)


def test_column_is_found_by_exact_name_then_loose_name_then_number():
    table = table_of("q,Q,Unit Price\n1,2,3\n")
    assert table.column_index("Q") == 1
    assert table.column_index("unit_price") == 2
    assert table.column_index(1) == 0
    for number in (0, 4):
        with pytest.raises(InputError, match=f"has no column {number}"):
            table.column_index(number)


def test_repeated_column_name_is_refused():
    with pytest.raises(InputError, match="has 2 columns named a"):
        table_of("a,b,a\n1,2,3\n").column_index("a")
