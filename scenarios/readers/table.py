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
from saddlemesh.scenarios.wording import folded, shown, suggestion

Row = tuple[int, list[str]]  # the line, and the cells

_DELIMITERS = "\t;|, "  # a comma may be a decimal mark, and a space a part of a name
_SAMPLE = 60
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_COMMENT = re.compile(r"\s*#(\s|#|$)")  # but not a spreadsheet's #N/A


def to_number(cell: str) -> float | None:
    """The finite number in a cell, which may have a decimal comma or a true minus sign."""
    try:
        value = float(cell.replace(",", ".").replace("−", "-").replace("_", "?"))
    except ValueError:
        return None
    return value if isfinite(value) else None


def is_number(cell: str) -> bool:
    return to_number(cell) is not None


class Table:
    """`expected` are names that mark a row as the header; so does a row without any number,
    above one that has some."""

    def __init__(self, path: Path, expected: Collection[object] = (), text: str = "") -> None:
        self.path = path
        self._lines = (text or read_text(path, limits.TEXT_BYTES)).split("\n")
        declared = re.fullmatch(r'"?sep=(.)"?\s*', self._lines[0], re.IGNORECASE)
        if declared:
            self._lines[0] = ""
        self._delimiter = declared[1] if declared else self._sniff()
        sample = list(islice(self._split(self._delimiter), _SAMPLE))
        if not sample:
            raise InputError("the file has no rows", place=str(path))
        self.header: list[str] | None = None
        self._first = self._find_start(sample, {folded(name) for name in expected})
        self._marks: dict[str, tuple[int, int, str]] = {}  # the first cell with each decimal mark
        self._surely_decimal = self._delimiter == ";"

    def rows(self) -> Iterator[Row]:
        for line, cells in self._split(self._delimiter):
            if line < self._first:
                continue
            if len(cells) > self.width:
                raise InputError(
                    f"row {line} has {len(cells)} cells, but the table has {self.width} columns; "
                    "look for a stray separator",
                    place=f"{self.path}:{line}",
                )
            yield line, cells + [""] * (self.width - len(cells))

    def column(self, name: int | str) -> int:
        """The index of a column, given by its name or by its number from 1."""
        names = self.header or []
        found = [i for i, own in enumerate(names) if own == str(name)]
        found = found or [i for i, own in enumerate(names) if folded(own) == folded(name)]
        if len(found) == 1:
            return found[0]
        if not found and isinstance(name, int) and 1 <= name <= self.width:
            return name - 1
        if found:
            raise InputError(f"{self.path} has {len(found)} columns named {name}; rename one")
        fix = suggestion(name, names) if names else f"it has no header, so give 1 to {self.width}"
        raise InputError(f"{self.path} has no column {shown(name)}; {fix}")

    def name(self, column: int) -> str:
        return (self.header and self.header[column]) or str(column + 1)

    def numbers(self, columns: Sequence[int], otherwise: str = "remove the row") -> Matrix:
        """`otherwise` is the fix to offer for a bad cell, beside correcting it."""
        values = array("d")
        for line, cells in self.rows():
            values.extend([self._number(line, c, cells[c], otherwise) for c in columns])
        if not values:
            raise InputError("the file has no rows of numbers", place=str(self.path))
        if "," in self._marks and not self._surely_decimal:
            line, column, cell = self._marks[","]
            fault = f"the comma in {cell} may mark decimals or thousands; save with decimal points"
            raise self.fault(line, column, fault)
        return np.array(values).reshape(-1, len(columns))

    def fault(self, line: int, column: int, message: str) -> InputError:
        where = f"row {line}, column {self.name(column)}"
        return InputError(f"{where}: {message}", place=f"{self.path}:{line}")

    def _number(self, line: int, column: int, cell: str, otherwise: str) -> float:
        if (value := to_number(cell)) is None:
            found = f"{shown(cell)} is not a finite number" if cell else "the cell is empty"
            raise self.fault(line, column, f"{found}; give a number, or {otherwise}")
        if mark := "." if "." in cell else "," if "," in cell else "":
            self._marks.setdefault(mark, (line, column, cell))
            if len(self._marks) > 1:
                earlier, _, other = self._marks["." if mark == "," else ","]
                fault = f"{cell} and {other} in row {earlier} use different decimal marks; use one"
                raise self.fault(line, column, fault)
            self._surely_decimal |= mark == "," and not _THOUSANDS.fullmatch(cell)
        return value

    def _split(self, delimiter: str) -> Iterator[Row]:
        """The rows that hold anything, without their trailing empty cells."""
        lines = ("\n" if _COMMENT.match(line) else line + "\n" for line in self._lines)
        if delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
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

    def _sniff(self) -> str:
        lines = (line for line in self._lines if line.strip() and not _COMMENT.match(line))
        sample = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in islice(lines, _SAMPLE)]
        body = sample[len(sample) // 2 :]
        for delimiter in _DELIMITERS:
            if 2 * sum(delimiter in line.rstrip("\t") for line in body) > len(body):
                return delimiter
        return ";"

    def _find_start(self, sample: list[Row], expected: set[str]) -> int:
        """Finds the width and the header, and returns the line at which the data may start."""
        self.width = Counter(len(cells) for _, cells in sample[::-1]).most_common(1)[0][0]
        for index, (line, cells) in enumerate(sample):
            named = bool(expected & set(map(folded, cells)))
            wordy = not any(map(is_number, cells))
            below = [row for _, row in sample[index + 1 :]]
            # A short row with a number in it is a title only above a header.
            headed = any(
                len(row) >= self.width and not any(map(is_number, row)) for row in below[:5]
            )
            if len(cells) < self.width and (wordy or headed):
                continue
            if wordy and not named and any(expected & set(map(folded, row)) for row in below[:3]):
                continue  # a title that happens to be as wide as the table
            if named or (wordy and any(is_number(cell) for row in below[:2] for cell in row)):
                self.header = cells
                self.width = max(self.width, len(cells))
                self.header += [""] * (self.width - len(cells))
                return line + 1
            return line
        return sample[0][0]
