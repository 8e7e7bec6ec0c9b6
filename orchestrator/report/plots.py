"""Draws the figures of a run's report."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.report.page import COLOURS, X_AXIS_LABELS, escape_label
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.result import Result

_Positions = dict[str, tuple[float, float]]  # by device name

_ERROR_LABELS = {
    "suboptimality": "suboptimality",
    "consensus_error": "consensus error",
    "violation": "violation",
}
_MAX_LABELLED_DEVICES = 30


def plot_errors(axes: Axes, result: Result, x_column: str) -> None:
    """Plot the three errors on a logarithmic axis, against a column of metrics.csv."""
    x = result.metrics[x_column]
    for (key, label), colour in zip(_ERROR_LABELS.items(), COLOURS, strict=False):
        values = result.metrics[key]
        drawable = (values > 0) & (values < 1e300)
        if drawable.any():
            axes.semilogy(x, np.where(drawable, values, np.nan), colour, label=label)
    axes.set_xlabel(X_AXIS_LABELS[x_column])
    axes.xaxis.set_major_locator(MaxNLocator(6))
    if axes.lines:
        axes.legend()


def plot_mesh(axes: Axes, result: Result) -> None:
    """Draw the devices and their links, with each link coloured by its packet loss."""
    positions = {row["device"]: (row["x"], row["y"]) for row in result.devices}
    _draw_links(axes, positions, _loss_percentages(result.links))
    _draw_devices(axes, positions)
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()


def plot_device_bars(
    axes: Axes, device_names: list[str], parts: dict[str, Vector], y_label: str
) -> None:
    """Draw a stacked bar for each device. `parts` maps a label to a value for each device."""
    x = range(len(device_names))
    labelled = len(device_names) <= _MAX_LABELLED_DEVICES
    bottom = np.zeros(len(device_names))
    for (label, values), colour in zip(parts.items(), COLOURS, strict=False):
        if not values.any():
            continue
        top = bottom + values
        if labelled:
            axes.bar(x, values, width=0.75, bottom=bottom, color=colour, label=label)
        else:
            axes.fill_between(x, bottom, top, step="mid", color=colour, label=label)
        bottom = top
    if labelled:
        ticks = [escape_label(name, 12) for name in device_names]
        crowded = sum(map(len, ticks)) > 30
        axes.set_xticks(x, ticks, rotation=90 if crowded else 0)
    axes.set(xlabel="device", ylabel=y_label, ylim=0)
    axes.grid(False, axis="x")
    if len(parts) > 1:
        axes.figure.legend(loc="outside upper center", ncols=2)


def _loss_percentages(links: list[Record]) -> dict[tuple[str, ...], float]:
    """The loss of each neighbour link over both directions, by the names of its ends."""
    sent = Counter[tuple[str, ...]]()
    lost = Counter[tuple[str, ...]]()
    for link in links:
        if link["channel"] == "neighbor":
            ends = tuple(sorted((link["sender"], link["receiver"])))
            sent[ends] += link["sent"] + link["duplicated"]
            lost[ends] += link["lost"]
    return {ends: 100 * lost[ends] / max(sent[ends], 1) for ends in sent}


def _draw_links(axes: Axes, positions: _Positions, losses: dict[tuple[str, ...], float]) -> None:
    percentages = np.array(list(losses.values()))
    small_mesh = len(positions) <= _MAX_LABELLED_DEVICES
    lines = LineCollection(
        [(positions[a], positions[b]) for a, b in losses],
        array=percentages,
        cmap=LinearSegmentedColormap.from_list("loss", ["#b9c6d0", COLOURS[4], "#a02c00"]),
        norm=Normalize(0, max(5.0, percentages.max(initial=0.0))),
        linewidths=2.2 if small_mesh else min(1.0, 200 / len(losses)),
    )
    axes.add_collection(lines)
    axes.figure.colorbar(lines, ax=axes, label="packets lost (%)", shrink=0.8)


def _draw_devices(axes: Axes, positions: _Positions) -> None:
    labelled = len(positions) <= _MAX_LABELLED_DEVICES
    labels_inside = labelled and all(len(name) <= 2 for name in positions)
    marker_area = 260 if labels_inside else min(60, 3000 / len(positions))
    x, y = zip(*positions.values(), strict=True)
    axes.scatter(x, y, s=marker_area, color=COLOURS[0], zorder=2, clip_on=False)
    if not labelled:
        return
    for name, position in positions.items():
        axes.annotate(
            escape_label(name, 14),
            position,
            xytext=(0, 0 if labels_inside else 9),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            color="white" if labels_inside else "black",
        )
