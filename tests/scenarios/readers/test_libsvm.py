"""LIBSVM rows."""

from pathlib import Path

import pytest

from saddlemesh import InputError
from saddlemesh.scenarios.readers.libsvm import is_libsvm, parse_libsvm


def test_each_value_lands_in_the_column_of_its_index_in_any_order():
    text = "# a comment\n+1 3:0.5 1:-2  # 2:9\n\n-1\n+1 2:4e1\n"
    rows, labels, lines, *_ = parse_libsvm(text, Path("rows"))
    assert rows.toarray().tolist() == [[0, -2, 0, 0.5], [0, 0, 0, 0], [0, 0, 40, 0]]
    assert labels == ["+1", "-1", "+1"]
    assert lines == [2, 4, 5]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 2:1 2:3", "an index appears twice"),
        ("1:5 2:3", "the label is missing"),
        ("1 2:nan", "'2:nan' is not index:number"),
        ("1 2:1,200", "the comma in 1,200 may mark decimals or thousands"),
        ("1,200 2:0.5", "'1,200' lists several labels"),
        ("1 -2:3", "'-2:3' is not index:number"),
        ("1 10000001:3", "index 10000001 is over the limit"),
    ],
)
def test_bad_row_is_refused_with_its_line(row, message):
    with pytest.raises(InputError, match=f"rows:2: row 2: {message}"):
        parse_libsvm(f"1 1:1\n{row}\n", Path("rows"))


@pytest.mark.parametrize(("other", "expected"), [("0,5", [0, 1.2, 0.5]), ("0.5", [0, 1200, 0.5])])
def test_other_values_show_what_a_comma_means(other, expected):
    assert parse_libsvm(f"1 1:1,200 2:{other}\n", Path("rows")).rows.toarray().tolist() == [
        expected
    ]


def test_table_with_times_of_day_is_not_libsvm():
    assert not is_libsvm("when,degrees\n2024-01-01 12:00,3.5\n")
    assert is_libsvm("# two words\n+1\n-1 12:00\n")
