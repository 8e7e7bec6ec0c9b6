"""The part of a run's report that shows how its members changed."""

from saddlemesh.orchestrator.report.page import FigureWriter
from saddlemesh.orchestrator.report.plots import plot_epoch_optima
from saddlemesh.orchestrator.report.solution import ReportTable
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.formatting import format_duration, format_error
from saddlemesh.orchestrator.results.membership import describe_changes
from saddlemesh.orchestrator.results.result import Result

_HEADINGS = ("epoch", "began", "change", "devices", "iterations", "objective", "optimum", "gap")
_MAX_ROWS = 50


def add_epochs(figures: FigureWriter, result: Result) -> list[ReportTable]:
    """Add the figure of the epochs, and return their table. A run with one epoch has neither."""
    epochs = result.summary.get("epochs", ())
    if len(epochs) < 2:
        return []
    if any(epoch["optimum"] is not None for epoch in epochs):
        caption = "The objective of the members. A dotted line marks the start of an epoch."
        with figures.figure("Convergence", "epochs", caption) as axes:
            plot_epoch_optima(axes, result)
    pairs = zip(epochs, describe_changes(epochs), strict=True)
    rows = [[str(index), *_cells(*pair)] for index, pair in enumerate(pairs)]
    caption = "Each epoch's last objective, against CVXPY's optimum for its members."
    if len(rows) > _MAX_ROWS:
        caption += " summary.json has the earlier epochs too."
    return [ReportTable(_HEADINGS, rows[-_MAX_ROWS:], caption)]


def _cells(epoch: Record, change: str) -> list[str]:
    began_s = epoch["began_seconds"]
    values = (epoch["objective"], epoch["optimum"])
    gap = epoch["suboptimality"]
    return [
        "–" if began_s is None else format_duration(began_s),
        change,
        str(len(epoch["members"])),
        f"{epoch['iterations']:,}",
        *("–" if value is None else f"{value:.7g}" for value in values),
        "–" if gap is None else format_error(gap),
    ]
