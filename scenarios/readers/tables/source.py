"""What a table is built from, whatever its file's format."""

from collections.abc import Iterator
from dataclasses import dataclass, field

NumberedRow = tuple[int, list[str]]  # the line's number from 1, and the cells


@dataclass
class RowSource:
    """A file's rows, without trailing empty cells. A row of only empty cells has none."""

    rows: Iterator[NumberedRow]
    description: str  # such as "separated by commas"
    separator: str = ""  # empty for a workbook
    comments: dict[int, str] = field(default_factory=dict)  # by line, without the comment sign
    quoted_lines: set[int] = field(default_factory=set)  # the first few that begin with a quote


def trimmed(cells: list[str]) -> list[str]:
    """The cells without their outer spaces, and without those that are empty at the end."""
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells
