"""The part of a run's report that shows where the cost went: by purpose, and by link."""

from matplotlib.axes import Axes

from saddlemesh.orchestrator.plotting import COLOURS
from saddlemesh.orchestrator.report.page import FigureWriter, escape_label
from saddlemesh.orchestrator.report.solution import ReportTable
from saddlemesh.orchestrator.results.description import format_quantity, format_share
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.result import Result

_MOST_LINKS = 12


def purpose_tables(summary: Record) -> list[ReportTable]:
    """The table of the purposes that the run has used. A result of an earlier release has none."""
    used = {name: own for name, own in summary.get("purposes", {}).items() if any(own.values())}
    total_bytes = sum(own["bytes"] for own in used.values())
    if not total_bytes:
        return []
    rows = [
        [
            name,
            f"{own['packets']:,}",
            format_quantity(own["bytes"], "B"),
            format_share(own["bytes"] / total_bytes),
            f"{own['rounds']:,}",
        ]
        for name, own in used.items()
    ]
    headings = ("purpose", "packets", "bytes", "share of bytes", "rounds")
    caption = "Where the traffic of both channels went. A packet and a round count for one purpose."
    return [ReportTable(headings, rows, caption)]


def add_wait_figure(figures: FigureWriter, result: Result) -> None:
    """Add the figure of the links' waits, if any link was waited for."""
    links = [link for link in result.links if link["channel"] == "neighbor"]
    if not any(link.get("wait_seconds") for link in links):
        return
    links.sort(key=lambda link: -link["wait_seconds"])
    caption = "How long each link was waited for."
    if len(links) > _MOST_LINKS:
        caption += f" These are the longest {_MOST_LINKS} of {len(links):,} directions."
    with figures.figure("Time and energy", "waits", caption) as axes:
        _plot_waits(axes, links[:_MOST_LINKS], result.summary["slowest_link"])


def _plot_waits(axes: Axes, links: list[Record], slowest: Record | None) -> None:
    ends = [(link["sender"], link["receiver"]) for link in links]
    named = slowest and (slowest["sender"], slowest["receiver"])
    colours = [COLOURS[1] if own == named else COLOURS[0] for own in ends]
    labels = [" → ".join(escape_label(name, 12) for name in own) for own in ends]
    y = range(len(links))
    axes.barh(y, [link["wait_seconds"] for link in links], height=0.75, color=colours)
    axes.set_yticks(y, labels)
    axes.set(xlabel="emulated seconds", ylabel="link")
    axes.invert_yaxis()
    axes.grid(False, axis="y")
