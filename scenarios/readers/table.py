"""Delimited text as people and spreadsheets save it. What is ambiguous is refused, not guessed."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from math import isfinite
from pathlib import Path

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.text import read_text
from saddlemesh.scenarios.wording import describe_value, normalize_name, suggestion

NumberedRow = tuple[int, list[str]]  # the line's number from 1, and the cells

# Tried in this order, since a comma may also be a decimal mark, and a space a part of a name.
_DELIMITERS = "\t;|, "
_SAMPLE_ROWS = 60  # from which the delimiter, the width and the header are detected
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_COMMENT = re.compile(r"\s*#(\s|#|$)")  # but not a spreadsheet's #N/A


def to_number(cell: str) -> float | None:
    """The finite number in a cell, or None. It may have a decimal comma or a true minus sign."""
    if "_" in cell:  # `float` would read 1_000 as a number
        return None
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if isfinite(value) else None


def is_number(cell: str) -> bool:
    """Whether a cell holds a finite number."""
    return to_number(cell) is not None


class Table:
    """A delimited text file, whose delimiter, width and header are detected from its first rows.

    A row is the header if it has one of `header_names`, or if it has no number and one of the next
    two rows does. `text` is the file's content, if the caller has read it already.
    """

    def __init__(self, path: Path, header_names: Collection[object] = (), text: str = "") -> None:
        self.path = path
        self._lines = (text or read_text(path, limits.TEXT_BYTES)).split("\n")
        declared = re.fullmatch(r'"?sep=(.)"?\s*', self._lines[0], re.IGNORECASE)  # as for Excel
        if declared:
            self._lines[0] = ""
            self._delimiter = declared[1]
        else:
            self._delimiter = _detect_delimiter(self._lines)

        sample = list(islice(self._split_lines(), _SAMPLE_ROWS))
        if not sample:
            raise InputError("the file has no rows", place=str(path))
        # Reversed, so that a tie goes to the later rows, which are less likely to be titles.
        widths = Counter(len(cells) for _, cells in reversed(sample))
        self.width = widths.most_common(1)[0][0]
        names = {normalize_name(name) for name in header_names}
        self.header, self._first_data_line = _find_header(sample, self.width, names)
        if self.header:
            self.width = max(self.width, len(self.header))
            self.header += [""] * (self.width - len(self.header))

        # The line, column and text of the first number with each decimal mark.
        self._first_with_mark: dict[str, tuple[int, int, str]] = {}
        # Spreadsheets separate by semicolons in the locales that have a decimal comma.
        self._comma_is_decimal = self._delimiter == ";"

    def rows(self) -> Iterator[NumberedRow]:
        """The rows of data, each padded to the table's width. A wider row raises InputError."""
        for line, cells in self._split_lines():
            if line < self._first_data_line:
                continue
            if len(cells) > self.width:
                raise InputError(
                    f"row {line} has {len(cells)} cells, but the table has {self.width} columns; "
                    "look for a stray separator",
                    place=f"{self.path}:{line}",
                )
            yield line, cells + [""] * (self.width - len(cells))

    def column_index(self, name: int | str) -> int:
        """The index from 0 of a column, given by its name or by its number from 1."""
        titles = self.header or []
        found = [i for i, title in enumerate(titles) if title == str(name)]
        if not found:
            wanted = normalize_name(name)
            found = [i for i, title in enumerate(titles) if normalize_name(title) == wanted]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{self.path} has {len(found)} columns named {name}; rename one")
        if isinstance(name, int) and 1 <= name <= self.width:
            return name - 1
        fix = suggestion(name, titles) if titles else f"it has no header, so give 1 to {self.width}"
        raise InputError(f"{self.path} has no column {describe_value(name)}; {fix}")

    def column_name(self, column: int) -> str:
        """The name in the header, or else the column's number from 1."""
        if self.header and self.header[column]:
            return self.header[column]
        return str(column + 1)

    def numbers(self, columns: Sequence[int], other_fix: str = "remove the row") -> Matrix:
        """These columns as a matrix. The error for a bad cell also offers `other_fix`."""
        values = array("d")
        for line, cells in self.rows():
            values.extend([self._parse_cell(line, c, cells[c], other_fix) for c in columns])
        if not values:
            raise InputError("the file has no rows of numbers", place=str(self.path))
        if "," in self._first_with_mark and not self._comma_is_decimal:
            line, column, cell = self._first_with_mark[","]
            message = (
                f"the comma in {cell} may mark decimals or thousands; save with decimal points"
            )
            raise self.cell_error(line, column, message)
        return np.array(values).reshape(-1, len(columns))

    def cell_error(self, line: int, column: int, message: str) -> InputError:
        """An error that names the file, row and column."""
        where = f"row {line}, column {self.column_name(column)}"
        return InputError(f"{where}: {message}", place=f"{self.path}:{line}")

    def _parse_cell(self, line: int, column: int, cell: str, other_fix: str) -> float:
        value = to_number(cell)
        if value is None:
            cause = (
                f"{describe_value(cell)} is not a finite number" if cell else "the cell is empty"
            )
            raise self.cell_error(line, column, f"{cause}; give a number, or {other_fix}")
        if "." in cell:
            mark = "."
        elif "," in cell:
            mark = ","
        else:
            return value
        self._first_with_mark.setdefault(mark, (line, column, cell))
        if len(self._first_with_mark) > 1:
            other_line, _, other = self._first_with_mark["." if mark == "," else ","]
            message = f"{cell} and {other} in row {other_line} use different decimal marks; use one"
            raise self.cell_error(line, column, message)
        if mark == "," and not _THOUSANDS.fullmatch(cell):
            self._comma_is_decimal = True
        return value

    def _split_lines(self) -> Iterator[NumberedRow]:
        """The rows that are neither blank nor comments, without their trailing empty cells."""
        # A comment becomes a blank line, so that the reader still counts it.
        lines = ("\n" if _COMMENT.match(line) else line + "\n" for line in self._lines)
        if self._delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                cells = [cell.strip() for cell in cells]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield reader.line_num, cells
        except csv.Error as error:
            place = f"{self.path}:{reader.line_num}"
            raise InputError(f"{error}; look for an unclosed quote", place=place) from None


def _detect_delimiter(lines: list[str]) -> str:
    """The first delimiter that most lines have outside quotes."""
    filled = (line for line in lines if line.strip() and not _COMMENT.match(line))
    sample = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in islice(filled, _SAMPLE_ROWS)]
    body = sample[len(sample) // 2 :]  # the first half may hold titles
    for delimiter in _DELIMITERS:
        count = sum(delimiter in line.rstrip("\t") for line in body)
        if 2 * count > len(body):
            return delimiter
    return ";"  # there is one column


def _find_header(
    sample: list[NumberedRow], width: int, header_names: set[str]
) -> tuple[list[str] | None, int]:
    """Skip any titles. Return the header, or None, and the line from which the rows are data."""

    def has_header_name(cells: list[str]) -> bool:
        return not header_names.isdisjoint(map(normalize_name, cells))

    for index, (line, cells) in enumerate(sample):
        below = [row for _, row in sample[index + 1 :]]
        only_text = not _has_number(cells)
        # A short row with a number in it may be damaged data, so it is a title only above a header.
        above_header = any(len(row) >= width and not _has_number(row) for row in below[:5])
        if len(cells) < width and (only_text or above_header):
            continue
        if has_header_name(cells):
            return cells, line + 1
        if only_text and any(map(has_header_name, below[:3])):
            continue  # a title that is as wide as the table
        if only_text and any(map(_has_number, below[:2])):
            return cells, line + 1
        return None, line
    first_line, _ = sample[0]
    return None, first_line


def _has_number(cells: list[str]) -> bool:
    return any(map(is_number, cells))
