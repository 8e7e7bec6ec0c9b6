"""LIBSVM rows."""

from pathlib import Path

import pytest

from saddlemesh import InputError
from saddlemesh.scenarios.readers.libsvm import parse_libsvm


def test_each_value_lands_in_the_column_of_its_index_in_any_order():
    text = "# a comment\n+1 3:0.5 1:-2  # 2:9\n\n-1\n+1 2:4e1\n"
    rows, labels, lines = parse_libsvm(text, Path("rows"))
    assert rows.toarray().tolist() == [[0, -2, 0, 0.5], [0, 0, 0, 0], [0, 0, 40, 0]]
    assert labels == ["+1", "-1", "+1"]
    assert lines == [2, 4, 5]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 2:1 2:3", "an index appears twice"),
        ("1:5 2:3", "the label is missing"),
        ("1 -2:3", "'-2:3' is not index:number"),
        ("1 10000001:3", "index 10000001 is over the limit"),
    ],
)
def test_bad_row_is_refused_with_its_line(row, message):
    with pytest.raises(InputError, match=f"rows:2: row 2: {message}"):
        parse_libsvm(f"1 1:1\n{row}\n", Path("rows"))
