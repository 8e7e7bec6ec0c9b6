"""A study's table in the terminal."""

import shutil

from saddlemesh.orchestrator.cli.terminal import echo
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.orchestrator.study.report import wording
from saddlemesh.orchestrator.study.report.cells import Column, cost_table
from saddlemesh.orchestrator.study.table import summarize_points

# These costs are left out, in this order, until the table fits the terminal.
_LESSER_COSTS = ("rounds", "max_energy_joules", "gradient_calls", "local_solves", "airtime_seconds")
_GAP = "  "
_WIDTH_WITHOUT_TERMINAL = 120


def print_table(folder: StudyFolder) -> None:
    """Print the medians of the finished runs, and any warnings about them."""
    points = summarize_points(folder)
    columns = {column.key: _aligned(column) for column in cost_table(folder.manifest, points)}
    width = shutil.get_terminal_size((_WIDTH_WITHOUT_TERMINAL, 0)).columns
    for key in _LESSER_COSTS:
        if sum(len(_GAP + texts[0]) for texts in columns.values()) > width:
            columns.pop(key, None)
    echo(f"Medians to {wording.goal(folder.manifest)}, over the runs that reached it:")
    for row in zip(*columns.values(), strict=True):
        echo(_GAP + _GAP.join(row).rstrip())
    for note in wording.notes(folder.manifest, points):
        echo(note)


def _aligned(column: Column) -> list[str]:
    """The heading and the cells, at one width."""
    texts = [column.key if column.is_label else column.heading]
    for cell in column.cells:
        has_failures = column.key == "reached" and cell.detail
        texts.append(f"{cell.text}, {cell.detail}" if has_failures else cell.text)
    width = max(map(len, texts))
    return [text.ljust(width) for text in texts]
