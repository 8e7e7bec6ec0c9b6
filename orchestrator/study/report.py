"""Makes report.html for a study, with its figures."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, product
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.orchestrator.plotting import COLOURS, X_AXIS_LABELS
from saddlemesh.orchestrator.report.page import FigureWriter, escape_label
from saddlemesh.orchestrator.report.redaction import is_public_value, public_message
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.study import table, wording
from saddlemesh.orchestrator.study.cells import cost_table
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.orchestrator.study.table import PointSummary
from saddlemesh.scenarios.errors import format_count

_RunMetrics = dict[str, Vector]  # one run's columns of metrics.csv
_Runs = list[_RunMetrics]  # of one point

_COST_LABELS = {
    "emulated_seconds": "emulated seconds",
    "iteration": "iterations",
    "bytes": "bytes sent",
    "energy_joules": "energy of all devices (J)",
}
_MAX_CURVES = 28  # seven colours in four line styles
_METRIC_LABELS = {
    "spread": "Σ‖xᵢ − x̄‖² / N",
    "relative_spread": "Σ‖xᵢ − x̄‖² / (N‖x̄‖²)",
    "log_suboptimality": "log(1 + suboptimality)",
    "relative_violation": "violation over its start",
}
_DASHES = ("-", "--", ":", "-.")
_LINE_STYLES: list[dict[str, Any]] = [
    {"linestyle": dashes, "color": colour} for dashes, colour in product(_DASHES, COLOURS)
]
_CURVE_SAMPLES = 300
_LEGEND_WIDTH = 62  # in characters
_LEGEND_HANDLE_WIDTH = 7  # the characters that a sample of the line and its padding take up


def study_report_files(folder: StudyFolder) -> dict[str, bytes]:
    """report.html and figures/, by their paths in the folder, of the runs finished so far."""
    figures = FigureWriter()
    points = _with_public_labels(table.summarize_points(folder))
    _add_cost_figures(figures, points, folder.manifest["tolerance"])
    _add_curve_figures(figures, points, folder)
    failures = []
    for point in points:
        name = _point_name(point.labels) or "run"
        for seed, summary in point.failures.items():
            failures.append(f"{name}: seed {seed}, {summary['status']}: {public_message(summary)}")
    columns = cost_table(folder.manifest, points)
    headings = [column.heading for column in columns]
    rows = zip(*([cell.text for cell in column.cells] for column in columns), strict=True)
    return figures.files(
        "study.html",
        study=folder.manifest,
        headline=_headline(folder, points),
        headings=headings,
        rows=rows,
        failures=failures,
        note=" ".join(wording.notes(folder.manifest, points)),
    )


def _with_public_labels(points: list[PointSummary]) -> list[PointSummary]:
    """The points, with a number in place of each varied value that may hold data."""
    shown: dict[tuple[str, str], str] = {}  # by key and label
    for key in points[0].labels:
        for number, label in enumerate(_distinct_values(points, key), start=1):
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
        if table.has_cost(points, column):
            with figures.figure("Cost to tolerance", f"to-tolerance-{column}", caption) as axes:
                _plot_costs(axes, points, column)
                axes.set_ylabel(label)


def _add_curve_figures(
    figures: FigureWriter, points: list[PointSummary], folder: StudyFolder
) -> None:
    plot = folder.manifest["plot"]
    runs_by_point = []
    for point in range(min(len(points), _MAX_CURVES)):
        runs = [folder.load(point, seed) for seed in folder.manifest["seeds"]]
        runs_by_point.append([run.metrics for run in runs if run and run.metrics])
    all_runs = [run for runs in runs_by_point for run in runs]
    band = "Median and quartiles" if plot["band"] == "quartiles" else "Mean and standard deviation"
    caption = f"{band} over the seeds. A run that has ended keeps its last value."
    if len(points) > _MAX_CURVES:
        caption += f" Only the first {_MAX_CURVES} points are drawn."
    size = (5.2, 3.6 + 0.1 * len(runs_by_point))  # the legend grows with the number of curves
    for metric in plot["y"]:
        # A logarithmic axis needs a positive value.
        if any((_metric_values(run, metric) > 0).any() for run in all_runs):
            with figures.figure("Curves", metric, caption, size) as axes:
                _plot_curves(axes, points, runs_by_point, metric, plot)


def _point_name(labels: dict[str, str]) -> str:
    """The values of a point's labels, such as `speculative, 10%`."""
    return ", ".join(labels.values())


def _metric_values(run: _RunMetrics, metric: str) -> Vector:
    """A column of metrics.csv, or one of the two metrics that are derived from a column."""
    if metric == "log_suboptimality":
        return np.log1p(run["suboptimality"])
    if metric == "relative_violation":
        relative: Vector = run["violation"] / (run["violation"][0] or 1.0)
        return relative
    return run[metric]


def _plot_curves(
    axes: Axes, points: list[PointSummary], runs_by_point: list[_Runs], metric: str, plot: Record
) -> None:
    """Plot `metric` as the study's `plot` says: a line and a band over the seeds for each point."""
    x_column = plot["x"]
    ends = [max((run[x_column][-1] for run in runs), default=0) for runs in runs_by_point]
    nonzero_ends = [end for end in ends if end]
    log_x = bool(nonzero_ends) and max(nonzero_ends) > 30 * min(nonzero_ends)
    styles = _curve_styles(points)
    for point, runs, end, style in zip(points, runs_by_point, ends, styles, strict=False):
        if not runs:
            continue
        if log_x and end:
            grid = np.geomspace(min(nonzero_ends) / 100, end, _CURVE_SAMPLES)
        else:
            grid = np.linspace(0, end, _CURVE_SAMPLES)
        values = [np.interp(grid, run[x_column], _metric_values(run, metric)) for run in runs]
        low, middle, high = _band(np.array(values), plot["band"])
        middle = np.where(middle > 0, middle, np.nan)
        low = np.where(low > 0, low, middle / 10)  # a logarithmic axis cannot show zero or less
        axes.plot(grid, middle, label=escape_label(_point_name(point.labels)), **style)
        axes.fill_between(grid, low, high, color=style["color"], alpha=0.15, linewidth=0)
    axes.set(xlabel=X_AXIS_LABELS[x_column], xscale="log" if log_x else "linear", yscale="log")
    axes.set_ylabel(_METRIC_LABELS.get(metric, metric.replace("_", " ")))
    if points[0].labels:
        _add_legend(axes, list(points[0].labels))


def _plot_costs(axes: Axes, points: list[PointSummary], column: str) -> None:
    """Plot a cost against the last varied key, with a line for each combination of the others."""
    *line_keys, x_key = points[0].labels
    lines: dict[str, list[PointSummary]] = {}
    for point in points:
        name = _point_name({key: point.labels[key] for key in line_keys})
        lines.setdefault(name, []).append(point)
    for (name, line), style in zip(lines.items(), cycle(_LINE_STYLES), strict=False):
        _plot_cost_line(axes, name, line, column, style)

    ticks = _distinct_values(points, x_key)
    axes.set_xticks(range(len(ticks)), [escape_label(tick, 14) for tick in ticks])
    axes.set_xlabel(escape_label(x_key))
    costs = [cost for point in points for cost in point.costs(column) if cost]
    if max(costs) > 20 * min(costs):
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.08 * max(costs))
    if line_keys:
        _add_legend(axes, line_keys)


def _plot_cost_line(
    axes: Axes, name: str, points: list[PointSummary], column: str, style: dict[str, Any]
) -> None:
    costs = [np.array(point.costs(column) or [np.nan]) for point in points]
    low, median, high = np.transpose([_band(values, "quartiles") for values in costs])
    if not (median > 0).any():
        return
    colour = style["color"]
    x = range(len(points))
    axes.plot(median, label=escape_label(name), **style)
    axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    fills = [colour if point.reached == point.runs else "white" for point in points]
    axes.scatter(x, median, s=28, c=fills, edgecolors=colour, zorder=3)


def _band(values: Matrix, band: str) -> Matrix:
    """The lower edge, the middle and the upper edge, over the seeds in the first axis."""
    if band == "quartiles":
        return np.array(np.nanquantile(values, [0.25, 0.5, 0.75], axis=0))
    mean = np.nanmean(values, axis=0)
    deviation = np.nanstd(values, axis=0)
    return np.array(mean + np.outer([-1, 0, 1], deviation))


def _distinct_values(points: list[PointSummary], key: str) -> list[str]:
    return list(dict.fromkeys(point.labels[key] for point in points))


def _curve_styles(points: list[PointSummary]) -> list[dict[str, Any]]:
    """A line style for each point. With two keys, the one with fewer values sets the dashes."""
    values = {key: _distinct_values(points, key) for key in points[0].labels}
    if len(values) != 2:
        return _LINE_STYLES
    dash_key, colour_key = sorted(values, key=lambda key: len(values[key]))
    if len(values[dash_key]) > len(_DASHES) or len(values[colour_key]) > len(COLOURS):
        return _LINE_STYLES
    return [
        {
            "linestyle": _DASHES[values[dash_key].index(point.labels[dash_key])],
            "color": COLOURS[values[colour_key].index(point.labels[colour_key])],
        }
        for point in points
    ]


def _add_legend(axes: Axes, keys: Sequence[str]) -> None:
    title = ", ".join(key for key in keys if key != "variant")
    names = [str(line.get_label()) for line in axes.lines]
    axes.figure.legend(
        axes.lines,
        names,
        loc="outside upper center",
        ncols=_legend_columns(names),
        title=escape_label(title, 60) or None,
    )


def _legend_columns(names: list[str]) -> int:
    """The fewest columns that give the fewest rows, with at most four columns."""
    if not names:
        return 1
    entry_width = max(map(len, names)) + _LEGEND_HANDLE_WIDTH
    most_columns = max(1, min(4, _LEGEND_WIDTH // entry_width))
    rows = ceil(len(names) / most_columns)
    return ceil(len(names) / rows)
