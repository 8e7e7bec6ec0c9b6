"""Writes report.html for a study."""

from dataclasses import replace

from saddlemesh.orchestrator.report.page import FigureWriter, rewrite_report
from saddlemesh.orchestrator.report.redaction import is_public_value, public_message
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.orchestrator.study.plots import metric_values, plot_costs, plot_curves, point_name
from saddlemesh.orchestrator.study.table import (
    PointSummary,
    costs_note,
    format_table,
    has_cost,
    summarize_points,
)
from saddlemesh.scenarios.wording import format_count

_COST_LABELS = {
    "emulated_seconds": "emulated seconds",
    "iteration": "iterations",
    "bytes": "bytes sent",
    "energy_joules": "energy of all devices (J)",
}
_MAX_CURVES = 28  # seven colours in four line styles


def write_study_report(folder: StudyFolder) -> None:
    """Write report.html and figures/ from the runs that have finished so far."""
    rewrite_report(study_report_files(folder), folder.path)


def study_report_files(folder: StudyFolder) -> dict[str, bytes]:
    """report.html and figures/, by their paths in the folder."""
    figures = FigureWriter()
    points = _with_public_labels(summarize_points(folder))
    _add_cost_figures(figures, points, folder.manifest["tolerance"])
    _add_curve_figures(figures, points, folder)
    failures = []
    for point in points:
        name = point_name(point.labels) or "run"
        for seed, summary in point.failures.items():
            failures.append(f"{name}: seed {seed}, {summary['status']}: {public_message(summary)}")
    headings, rows = format_table(points)
    return figures.files(
        "study.html",
        study=folder.manifest,
        headline=_headline(folder, points),
        headings=headings,
        rows=rows,
        failures=failures,
        note=costs_note(points),
    )


def _with_public_labels(points: list[PointSummary]) -> list[PointSummary]:
    """The points, with a number in place of each varied value that may hold data."""
    shown: dict[tuple[str, str], str] = {}  # by key and label
    for key in points[0].labels:
        labels = dict.fromkeys(point.labels[key] for point in points)
        for number, label in enumerate(labels, start=1):
            is_public = key == "variant" or is_public_value(key, label)
            shown[key, label] = label if is_public else f"value {number}"
    return [
        replace(point, labels={key: shown[key, label] for key, label in point.labels.items()})
        for point in points
    ]


def _headline(folder: StudyFolder, points: list[PointSummary]) -> str:
    finished = sum(point.runs for point in points)
    reached = sum(point.reached for point in points)
    failed = sum(len(point.failures) for point in points)
    remaining = len(folder.runs()) - finished
    tolerance = folder.manifest["tolerance"]
    sentence = f"{reached:,} of {format_count(finished, 'run')} reached error {tolerance:g}"
    if failed:
        sentence += f", and {failed:,} failed"
    if remaining:
        sentence += f"; {remaining:,} have yet to run"
    return sentence + "."


def _add_cost_figures(figures: FigureWriter, points: list[PointSummary], tolerance: float) -> None:
    varied_keys = set(points[0].labels) - {"variant"}
    if not varied_keys:
        return
    caption = (
        f"Median and quartiles to error {tolerance:g}. An open marker means that some runs "
        "did not reach it, and a missing one that none did."
    )
    for column, label in _COST_LABELS.items():
        if has_cost(points, column):
            with figures.figure("Cost to tolerance", f"to-tolerance-{column}", caption) as axes:
                plot_costs(axes, points, column)
                axes.set_ylabel(label)


def _add_curve_figures(
    figures: FigureWriter, points: list[PointSummary], folder: StudyFolder
) -> None:
    plot = folder.manifest["plot"]
    runs_by_point = []
    for point in range(min(len(points), _MAX_CURVES)):
        runs = folder.load_point(point).values()
        runs_by_point.append([run.metrics for run in runs if run.metrics])
    all_runs = [run for runs in runs_by_point for run in runs]
    band = "Median and quartiles" if plot["band"] == "quartiles" else "Mean and standard deviation"
    caption = f"{band} over the seeds. A run that has ended keeps its last value."
    if len(points) > _MAX_CURVES:
        caption += f" Only the first {_MAX_CURVES} points are drawn."
    size = (5.2, 3.6 + 0.1 * len(runs_by_point))  # the legend grows with the number of curves
    for metric in plot["y"]:
        # A logarithmic axis needs a positive value.
        if any((metric_values(run, metric) > 0).any() for run in all_runs):
            with figures.figure("Curves", metric, caption, size) as axes:
                plot_curves(axes, points, runs_by_point, plot["x"], metric, plot["band"])
