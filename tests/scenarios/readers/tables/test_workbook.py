"""Workbooks: which sheet is read, and what its cells become."""

from pathlib import Path

import openpyxl
import pytest

from saddlemesh import InputError
from tests.files import links, read_array, read_data, read_map

ROWS = [["a", "y"], [1.234, 950], [2, 1.2]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return Path("book.xlsx")


def test_stored_numbers_are_certain():
    reading = read_array(workbook(only=[[950], [1.235], [1e-7]]))
    assert (reading.result, reading.warnings) == ([[950], [1.235], [1e-7]], "")


def test_only_sheet_with_the_label_is_read_and_noted():
    book = workbook(notes=[["Read me"]], other=[["p", "q"], [1, 2]], rows=ROWS)
    reading = read_data(book, label="y")
    assert (reading.rows, reading.targets) == ([[1.234], [2]], [950, 1.2])
    assert "only rows is read" in reading.notes


def test_sheet_key_chooses_among_several_tables():
    book = workbook(first=[["a", "y"], [7, 8]], second=ROWS)
    with pytest.raises(InputError, match=r"sheet: .* several sheets; choose first or second"):
        read_data(book, label="y")
    assert read_data(book, label="y", sheet="First").targets == [8]
    assert read_data(book, label="y", sheet=2).targets == [950, 1.2]


def test_links_and_positions_may_be_in_a_workbook():
    book = workbook(links=[["from", "to"], [1, 2], [2, 3]], sites=[["x", "y"], [0, 0], [3, 4]])
    assert read_map(book).links == links((1, 2), (2, 3))
    assert read_map(book, "positions", range="5m").links == links((0, 1))


def test_error_in_a_cell_and_a_damaged_file_are_refused():
    with pytest.raises(InputError, match="row 4, column a: '#DIV/0!' is not a finite number"):
        read_data(workbook(rows=[*ROWS, ["#DIV/0!", 3]]), label="y", missing="mean")
    with pytest.raises(InputError, match="cannot unpack it"):
        read_array(workbook(rows=ROWS).read_bytes()[:-200])
