"""What a table is built from, whatever its file's format."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

NumberedRow = tuple[int, list[str]]  # the line's number from 1, and the cells


@dataclass
class RowSource:
    """A file's rows, without trailing empty cells. A row of only empty cells has none."""

    rows: Iterator[NumberedRow]
    description: str  # such as "separated by commas"
    separator: str = ""  # empty for a workbook
    comments: dict[int, str] = field(default_factory=dict)  # by line
    quoted_lines: set[int] = field(default_factory=set)  # the first few that begin with a quote
    # For the first few lines, the count of cells with the empty ones at the end.
    cell_counts: dict[int, int] = field(default_factory=dict)
    # By line and column, the numbers that a workbook shows as percentages, such as `2%` for 0.02.
    percentages: dict[tuple[int, int], str] = field(default_factory=dict)

    def room(self, line: int) -> float:
        """How many columns a line provides for. In a workbook, each cell has its own place."""
        return self.cell_counts.get(line, 0) if self.separator else inf


def trimmed(cells: list[str]) -> list[str]:
    """The cells without their outer spaces, and without those that are empty at the end."""
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells
