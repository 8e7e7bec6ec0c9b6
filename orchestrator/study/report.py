"""report.html for a study."""

from collections.abc import Sequence
from itertools import cycle, product

import numpy as np
from matplotlib.axes import Axes

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.orchestrator.report.page import AXES, COLOURS, FigureWriter, literal
from saddlemesh.orchestrator.results.description import counted
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.orchestrator.study.table import PointSummary, as_text, standings

_LABELS = {
    "spread": "Σ‖xᵢ − x̄‖² / N",
    "relative_spread": "Σ‖xᵢ − x̄‖² / (N‖x̄‖²)",
    "log_suboptimality": "log(1 + suboptimality)",
    "relative_violation": "violation over its start",
}
_COSTS = {
    "emulated_seconds": "emulated seconds",
    "iteration": "iterations",
    "bytes": "bytes sent",
    "energy_joules": "radio energy (J)",
}
_CURVES = 28  # more cannot be told apart
_LOOKS = [
    {"linestyle": style, "color": colour}
    for style, colour in product(("-", "--", ":", "-."), COLOURS)
]


def write_study_report(folder: StudyFolder) -> None:
    figures = FigureWriter(folder.path)
    manifest = folder.manifest
    table = standings(folder)
    plot = manifest["plot"]
    tolerance = f"{manifest['tolerance']:g}"
    for cost, label in _COSTS.items():
        if set(table[0].labels) - {"variant"} and any(any(row.spent[cost]) for row in table):
            caption = (
                f"Median and quartiles to error {tolerance}. An open marker means that some runs "
                "did not get there, and a missing one that none did."
            )
            with figures.figure("Cost to tolerance", f"to-tolerance-{cost}", caption) as axes:
                _costs(axes, table, cost)
                axes.set_ylabel(label)
    runs = [
        [run[1] for seed in manifest["seeds"] if (run := folder.load(point, seed)) and run[1]]
        for point in range(min(len(table), _CURVES))
    ]
    band = "Median and quartiles" if plot["band"] == "quartiles" else "Mean and standard deviation"
    caption = f"{band} over the seeds. A run that has ended keeps its last value."
    if len(table) > _CURVES:
        caption += f" Only the first {_CURVES} points are drawn."
    for metric in plot["y"]:
        if any((_metric(run, metric) > 0).any() for own in runs for run in own):
            height = 3.6 + 0.1 * len(runs)
            with figures.figure("Curves", metric, caption, (5.2, height)) as axes:
                _curves(axes, table, runs, plot["x"], metric, plot["band"])
    done = sum(row.runs for row in table)
    total = len(folder.runs())
    verdict = (
        f"{sum(row.reached for row in table):,} of {counted(done, 'run')} reached error {tolerance}"
    )
    failures = [f"{_name(row.labels) or 'run'}: {line}" for row in table for line in row.failures]
    verdict += f", and {len(failures):,} failed" if failures else ""
    verdict += f"; {total - done:,} have yet to run." if done < total else "."
    heads, rows = as_text(table)
    figures.publish(
        "study.html", study=manifest, verdict=verdict, heads=heads, rows=rows, failures=failures
    )


def _metric(run: dict[str, Vector], metric: str) -> Vector:
    if metric == "log_suboptimality":
        return np.log1p(run["suboptimality"])
    if metric == "relative_violation":
        relative: Vector = run["violation"] / (run["violation"][0] or 1.0)
        return relative
    return run[metric]


def _curves(
    axes: Axes,
    table: list[PointSummary],
    runs: list[list[dict[str, Vector]]],
    x: str,
    metric: str,
    band: str,
) -> None:
    ends = [end for own in runs if own and (end := max(run[x][-1] for run in own))]
    wide = bool(ends) and max(ends) > 30 * min(ends)
    for row, own, look in zip(table, runs, _looks(table), strict=False):
        if not own:
            continue
        end = max(run[x][-1] for run in own)
        grid = np.geomspace(min(ends) / 100, end, 300) if wide and end else np.linspace(0, end, 300)
        values = np.array([np.interp(grid, run[x], _metric(run, metric)) for run in own])
        low, middle, high = _band(values, band)
        middle = np.where(middle > 0, middle, np.nan)
        low = np.where(low > 0, low, middle / 10)  # a band through zero has no logarithm
        axes.plot(grid, middle, label=literal(_name(row.labels)), **look)  # type: ignore[arg-type]
        axes.fill_between(grid, low, high, color=look["color"], alpha=0.15, linewidth=0)
    axes.set(xlabel=AXES[x], xscale="log" if wide else "linear", yscale="log")
    axes.set_ylabel(_LABELS.get(metric, metric.replace("_", " ")))
    if table[0].labels:
        _legend(axes, list(table[0].labels))


def _band(values: Matrix, band: str) -> Matrix:
    if band == "quartiles":
        return np.array(np.nanquantile(values, [0.25, 0.5, 0.75], axis=0))
    return np.array(np.nanmean(values, axis=0) + np.outer([-1, 0, 1], np.nanstd(values, axis=0)))


def _looks(table: list[PointSummary]) -> list[dict[str, str]]:
    """With two keys, one sets the colour and the other the dashes."""
    values = [list(dict.fromkeys(row.labels[key] for row in table)) for key in table[0].labels]
    if len(values) != 2 or min(map(len, values)) > 4 or max(map(len, values)) > len(COLOURS):
        return _LOOKS
    dashed = int(len(values[1]) < len(values[0]))
    places = [
        [own.index(v) for own, v in zip(values, row.labels.values(), strict=True)] for row in table
    ]
    return [_LOOKS[place[dashed] * len(COLOURS) + place[1 - dashed]] for place in places]


def _costs(axes: Axes, table: list[PointSummary], cost: str) -> None:
    """The last varied key runs along the axis, and the others make the lines."""
    *others, along = table[0].labels
    ticks = list(dict.fromkeys(row.labels[along] for row in table))
    lines: dict[str, list[PointSummary]] = {}
    for row in table:
        lines.setdefault(_name({key: row.labels[key] for key in others}), []).append(row)
    spent = [value for row in table for value in row.spent[cost] if value]
    for (name, rows), look in zip(lines.items(), cycle(_LOOKS), strict=False):
        bands = [_band(np.array(row.spent[cost] or [np.nan]), "quartiles") for row in rows]
        low, middle, high = np.transpose(bands)
        if not (middle > 0).any():
            continue
        axes.plot(middle, label=literal(name), **look)  # type: ignore[arg-type]
        axes.fill_between(range(len(rows)), low, high, color=look["color"], alpha=0.15, linewidth=0)
        faces = [look["color"] if row.reached == row.runs else "white" for row in rows]
        axes.scatter(range(len(rows)), middle, 28, faces, edgecolors=look["color"], zorder=3)
    axes.set_xticks(range(len(ticks)), [literal(tick, 14) for tick in ticks])
    axes.set_xlabel(literal(along))
    if max(spent) > 20 * min(spent):
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.08 * max(spent))
    if others:
        _legend(axes, others)


def _legend(axes: Axes, keys: Sequence[str]) -> None:
    title = ", ".join(key for key in keys if key != "variant")
    names = [str(line.get_label()) for line in axes.lines]
    columns = max(1, min(4, 62 // (max(map(len, names), default=0) + 7)))
    columns = -(-len(names) // -(-len(names) // columns)) if names else 1  # rows of equal length
    axes.figure.legend(
        axes.lines,
        names,
        loc="outside upper center",
        ncols=columns,
        title=literal(title, 60) or None,
    )


def _name(labels: dict[str, str]) -> str:
    return ", ".join(labels.values())
