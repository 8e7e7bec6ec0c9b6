"""The part of a loop's report that shows its periods."""

from saddlemesh.orchestrator.plotting import plot_periods
from saddlemesh.orchestrator.report.page import FigureWriter
from saddlemesh.orchestrator.results.files import Record

_CAPTIONS = {  # by the column of periods.csv
    "cost": "The plant's cost in each period.",
    "violation": "The plant's violation in each period.",
    "iterations": "The iterations in each period, of the device that made the fewest.",
    "missed_deadlines": "The devices that gave no answer in time. They followed their last plan.",
}


def add_period_figures(figures: FigureWriter, periods: list[Record]) -> None:
    """Add a figure for each measure, unless the loop ended before its first period did."""
    for column, caption in _CAPTIONS.items() if periods else ():
        with figures.figure("Periods", f"periods-{column}", caption) as axes:
            plot_periods(axes, periods, column)
