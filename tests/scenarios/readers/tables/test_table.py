"""Tables: where the data begin, the numbers that are read, and what is refused."""

import pytest

from saddlemesh import InputError
from tests.files import read_array, read_data, read_map


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("a|b\n# note\n1|2\n\n3|4\n", [[1, 2], [3, 4]]),
        ("−1.5 2e3\n+3  −4\n", [[-1.5, 2000], [3, -4]]),
        ("1,234\t5\n6,5\t7\n", [[1.234, 5], [6.5, 7]]),
        ('"1,200",0.5\n950,"12,345,678.5"\n', [[1200, 0.5], [950, 12_345_678.5]]),
        ("1.200;0,5\n950;12.345,5\n", [[1200, 0.5], [950, 12_345.5]]),
        ("1 200;1'300\n1\xa0400;5\n", [[1200, 1300], [1400, 5]]),
        ("TRUE,1\nfalse,2\n", [[1, 1], [0, 2]]),
        ('"","V1","V2"\n"1",5,6\n"2",7,8\n', [[5, 6], [7, 8]]),
        ('"V1" "V2"\n"4" 5 6\n"2" 7 8\n', [[5, 6], [7, 8]]),
        ('"x"\n"1" 5\n"2" 7\n', [[5], [7]]),
        ("Unnamed: 0,a\n0,5\n1,7\n", [[5], [7]]),
        (",,\n,a,b\n,5,6\n,7,8\n", [[5, 6], [7, 8]]),
        ("1,5 200,25\n2,5 300,75\n", [[1.5, 200.25], [2.5, 300.75]]),
        ("1, 2\n3, 4\n", [[1, 2], [3, 4]]),
        ("0,1,2\n0.5,1.0,2.5\n", [[0.5, 1, 2.5]]),
        ("0,1\n1,0.5\n2,3\n", [[0, 1], [1, 0.5], [2, 3]]),
        ("1.234\n2.345\n", [[1.234], [2.345]]),
        ("mpg cyl\nMazda 21 6\nFiat 30 4\n", [[21, 6], [30, 4]]),
    ],
    ids=[
        "no header",
        "comment",
        "true minus",
        "comma shown as decimal",
        "comma shown as thousands",
        "point shown as thousands",
        "other groups",
        "truth values",
        "write.csv",
        "write.table",
        "write.table of a vector",
        "index saved twice",
        "empty margin",
        "decimal commas between spaces",
        "comma and space",
        "pandas' numbers above floats",
        "integers that pandas would write as floats",
        "three decimals in one column",
        "write.table without quotes",
    ],
)
def test_cells_are_read_as_their_numbers(text, expected):
    reading = read_array(text)
    assert (reading.result, reading.warnings) == (expected, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5\t6\n1,234\t7\n", "row 2, column 1: the comma in 1,234 may mark decimals or thousands"),
        ("5,6\n7,1_000\n", "row 2, column 2: '1_000' is not a finite number"),
        ("1.5;6\n2,5;7\n", "row 2, column 1: 2,5 and 1.5 in row 1 use different decimal marks"),
        ("1,2\n3,4,5\n6,7\n", "row 2 has 3 cells, but the table has 2 columns"),
        ("5,6\n7,inf\n", "row 2, column 2: 'inf' is not a finite number"),
        ("nan\n1\n2\n", "row 1, column 1: 'nan' is not a finite number"),
        ("12%\n1\n2\n", "row 1, column 1: '12%' is not a finite number"),
        ("1 2 3\n4  6\n7 8 9\n", "row 2 has fewer than 3 cells"),
        ('1,2\n3,"4\n5,6\n7,8\n', "file:2: .* unclosed quote"),
        (",a,b\nx,1,2\ny,3,4\nTotal,4,6\n", "row 4, column 1: this row is the sum of the others"),
        ("1,2,3;\n4,5,6\n", "remove the semicolons that end the rows"),
        ("x\n1,5\n2,5\n", "file:1: .*the header is one name short"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5\n", "this is Matrix Market"),
    ],
)
def test_table_that_is_not_plainly_numbers_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_array(text)


@pytest.mark.parametrize(
    ("text", "key", "readings"),
    [
        (
            "1,234;5\n6;7\n",
            "decimal",
            {"point": [[1234, 5], [6, 7]], "comma": [[1.234, 5], [6, 7]]},
        ),
        ("950\t1\n1.200\t7\n", "decimal", {"comma": [[950, 1], [1200, 7]]}),
        ("950\n1.234\n", "decimal", {"point": [[950], [1.234]], "comma": [[950], [1234]]}),
        ("1,2;\n3,4;\n", "decimal", {"comma": [[1.2], [3.4]]}),
        ("0,1\n5,6\n", "header", {True: [[5, 6]], False: [[0, 1], [5, 6]]}),
        ("10,20,30\n0.5,6,7\n", "header", {True: [[0.5, 6, 7]]}),
        ("1,2,3\n0.5,1.5,2.5\n", "header", {True: [[0.5, 1.5, 2.5]]}),
        ("2019,2020\n5,6\n", "header", {True: [[5, 6]]}),
        ("0\n0.5\n1.5\n", "header", {True: [[0.5], [1.5]], False: [[0], [0.5], [1.5]]}),
        ("0\n3\n5\n", "header", {True: [[3], [5]], False: [[0], [3], [5]]}),
    ],
)
def test_ambiguous_table_is_refused_with_the_key_that_settles_it(text, key, readings):
    with pytest.raises(InputError, match=f"set {key}:"):
        read_array(text)
    for value, expected in readings.items():
        reading = read_array(text, **{key: value})
        assert (reading.result, reading.warnings) == (expected, "")


def test_separator_key_overrules_the_detection():
    assert read_array("1,5\n2,5\n").result == [[1, 5], [2, 5]]
    assert read_array("1,5\n2,5\n", separator="semicolon").result == [[1.5], [2.5]]
    assert read_array("1,5\n2,5\n", decimal="comma").result == [[1.5], [2.5]]
    assert read_array("1:5\n2:5\n", separator=":").result == [[1, 5], [2, 5]]


def test_separator_within_cells_is_not_taken():
    reading = read_data("genres,y\na|b,1\na|c,2\na|b,3\n", label="y", categorical="auto")
    assert reading.model.features == ["genres=a|b", "genres=a|c"]


def test_line_break_within_a_cell_is_kept_apart_from_a_stray_quote():
    reading = read_data('a,text,y\n1,"two\nlines",5\n2,x,6\n', label="y", ignore=["text"])
    assert reading.targets == [5, 6]
    with pytest.raises(InputError, match="file:2: a cell that begins in this row runs on to row 3"):
        read_data('a,text,y\n1,"5 inch,5\n2,6" pipe,6\n3,x,7\n', label="y", ignore=["text"])


def test_what_is_skipped_is_counted():
    reading = read_data("Survey of 2024\na,b\n5,6\n,\n7,8\n# 1,2\na,b\n", label="b")
    assert "the title begins 'Survey of 2024'" in reading.details
    notes = reading.notes
    assert "skipped 1 row as comments" in notes
    assert "skipped 1 repeat of the header" in notes
    assert "skipped 1 row of title" in notes
    assert "skipped 1 row of empty cells" in notes


def test_unquoted_header_that_is_one_name_short_needs_plain_row_names():
    assert read_data("x,y\n0,1.5,2\n1,2.5,3\n", label="y").rows == [[1.5], [2.5]]
    for text in ("n,y\n1,1,200\n2,1,850\n", "id,y\n1,0.5,7\n2,0.7,8\n", "c,y\na,1,2\nb,2,3\n"):
        with pytest.raises(InputError, match="the header is one name short"):
            read_data(text, label="y")
    with pytest.raises(InputError, match=r"column 3 of .* has no name; look for a stray separator"):
        read_data("area,y\n20.5,1,200\n31.5,1,850\n", label="y")


def test_column_is_found_by_exact_name_then_loose_name_then_number():
    text = "q,Q,Unit Price\n1,2,3\n"
    for label, target in (("Q", 2), ("unit_price", 3), (1, 1)):
        assert read_data(text, label=label).targets == [target]
    for number in (0, 4):
        with pytest.raises(InputError, match=f"has no column {number}"):
            read_data(text, label=number)


def test_number_that_is_also_the_name_of_another_column_is_refused():
    text = "0,1,2\n0.5,1.5,2.5\n"
    with pytest.raises(InputError, match='give a name in quotes, "2" or "1"'):
        read_data(text, label=2)
    assert read_data(text, label="2").targets == [2.5]


def test_unknown_encoding_is_refused():
    for name in ("excel", "base64"):
        with pytest.raises(InputError, match=f"encoding: '{name}' is no encoding"):
            read_array("1,2\n", encoding=name)


def test_repeated_column_name_is_refused():
    with pytest.raises(InputError, match="has 2 columns named q"):
        read_map("from,to,q,q\na,b,0.5,0.7\n", quality="q")
    with pytest.raises(InputError, match="has 2 columns named a"):
        read_data("a,b,a\n1,2,3\n", label="a")


@pytest.mark.parametrize("text", ["a,y,\n1,2,7\n2,3,5\n", "a,y,,\n1,2,,check\n2,3,,\n"])
def test_header_that_ends_in_empty_cells_is_not_moved(text):
    reading = read_data(text, label="y", features=["a"])
    assert (reading.rows, reading.targets) == ([[1], [2]], [2, 3])


@pytest.mark.parametrize(("header", "label"), [("#\ty", "y"), ("# of rooms\ty", "# of rooms")])
def test_header_may_begin_with_a_number_sign(header, label):
    assert read_data(f"{header}\n5\t5\n7\t7\n", label=label).targets == [5, 7]
