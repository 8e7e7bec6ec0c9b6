"""Draws the figures of a run's report."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.orchestrator.plotting import COLOURS, mark_epochs
from saddlemesh.orchestrator.report.page import escape_label
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.result import Result

_Positions = dict[str, tuple[float, float]]  # by device name

_MANY_DEVICES = 300  # of more, single ones cannot be told apart in a figure
_MAX_LABELLED_DEVICES = 30
_SHADES = 100
_LINKS_PER_LINE = 1000  # the renderer refuses a line that covers too many pixels
_ABSENT_COLOUR = "#a6a6a6"


def plot_epoch_optima(axes: Axes, result: Result) -> None:
    """Plot the objective against iterations, with the optimum of each epoch's members."""
    epochs = result.summary["epochs"]
    axes.plot(result.metrics["iteration"], result.metrics["objective"], label="objective")
    known = [epoch for epoch in epochs if epoch["optimum"] is not None]
    optima = [epoch["optimum"] for epoch in known]
    starts = [epoch["first_iteration"] for epoch in known]
    ends = [epoch["first_iteration"] + epoch["iterations"] for epoch in known]
    axes.hlines(optima, starts, ends, COLOURS[1], "dashed", label="the members' optimum", zorder=3)
    # The first iterations would otherwise set the scale.
    margin = 0.5 * (max(optima) - min(optima)) or 0.1 * abs(optima[0]) or 1.0
    axes.set(xlabel="iterations", ylabel="objective")
    axes.set_ylim(min(optima) - margin, max(optima) + margin)
    axes.figure.legend(loc="outside upper center", ncols=2)
    mark_epochs(axes, result.metrics, "iteration")


def plot_mesh(axes: Axes, result: Result) -> None:
    """Draw the devices and their links, with each link coloured by its packet loss."""
    positions = {row["device"]: (row["x"], row["y"]) for row in result.devices}
    members = set(map(str, result.summary.get("members", positions)))
    last_epoch = result.summary.get("epochs", [{}])[-1]
    down = {tuple(sorted(map(str, ends))) for ends in last_epoch.get("links_down", ())}
    losses = _loss_percentages(result.links)
    unused = [ends for ends in losses if ends in down or not members.issuperset(ends)]
    for ends in unused:
        del losses[ends]
    segments = [(positions[a], positions[b]) for a, b in unused]
    axes.add_collection(LineCollection(segments, colors=_ABSENT_COLOUR, linestyles="dotted"))
    _draw_links(axes, positions, losses)
    _draw_devices(axes, positions, members)
    if slowest := result.summary.get("slowest_link"):
        _mark_link(axes, positions[slowest["sender"]], positions[slowest["receiver"]])
    axes.set_aspect("equal", "datalim")
    axes.set_axis_off()
    if result.summary.get("to_scale"):
        _draw_scale_bar(axes, positions)


def plot_device_bars(
    axes: Axes, device_names: list[str], parts: dict[str, Vector], y_label: str
) -> None:
    """Draw a stacked bar for each device. `parts` maps a label to a value for each device."""
    if len(device_names) > _MANY_DEVICES:
        _plot_shares_of_devices(axes, parts)
    else:
        _plot_each_device(axes, device_names, parts)
    axes.set(ylabel=y_label, ylim=0)
    axes.grid(False, axis="x")
    if len(parts) > 1:
        axes.figure.legend(loc="outside upper center", ncols=2)


def _plot_shares_of_devices(axes: Axes, parts: dict[str, Vector]) -> None:
    """A bar for each hundredth of the devices, in order of their totals, with its mean."""
    groups = np.array_split(np.argsort(sum(parts.values()), kind="stable"), 100)
    means = {
        label: np.array([own[group].mean() for group in groups]) for label, own in parts.items()
    }
    for label, colour, bottom, top in _stacked(means):
        axes.stairs(top, baseline=bottom, fill=True, color=colour, label=label)
    axes.set(xlabel="devices, in order of their totals (%)", xlim=(0, 100))


def _plot_each_device(axes: Axes, device_names: list[str], parts: dict[str, Vector]) -> None:
    x = range(len(device_names))
    labelled = len(device_names) <= _MAX_LABELLED_DEVICES
    for label, colour, bottom, top in _stacked(parts):
        if labelled:
            axes.bar(x, parts[label], width=0.75, bottom=bottom, color=colour, label=label)
        else:
            axes.fill_between(x, bottom, top, step="mid", color=colour, label=label)
    if labelled:
        ticks = [escape_label(name, 12) for name in device_names]
        crowded = sum(map(len, ticks)) > 30
        axes.set_xticks(x, ticks, rotation=90 if crowded else 0)
    axes.set_xlabel("device")


def _stacked(parts: dict[str, Vector]) -> Iterator[tuple[str, str, Vector, Vector]]:
    """The label, colour, bottom and top of each part that is not all zero."""
    top: Vector | float = 0.0
    for (label, values), colour in zip(parts.items(), COLOURS, strict=False):
        if values.any():
            bottom = top + np.zeros(values.size)
            top = bottom + values
            yield label, colour, bottom, top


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
    """The lossiest links are drawn last, so that they show in a dense mesh."""
    percentages = np.array(list(losses.values()))
    segments = np.array([(positions[a], positions[b]) for a, b in losses]).reshape(-1, 2, 2)
    groups = _links_by_colour(percentages)
    gapped = np.pad(segments, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    small_mesh = len(positions) <= _MAX_LABELLED_DEVICES
    lines = LineCollection(
        [gapped[group].reshape(-1, 2) for group in groups],
        array=[percentages[group].mean() for group in groups],
        cmap=LinearSegmentedColormap.from_list("loss", ["#b9c6d0", COLOURS[4], "#a02c00"]),
        norm=Normalize(0, max(5.0, percentages.max(initial=0.0))),
        linewidths=2.2 if small_mesh else np.clip(200 / max(len(losses), 1), 0.1, 1.0),
        rasterized=len(positions) > _MANY_DEVICES,
    )
    axes.add_collection(lines)
    axes.figure.colorbar(lines, ax=axes, label="packets lost (%)", shrink=0.8)


def _links_by_colour(percentages: Vector) -> list[Indices]:
    """Groups of links with about one loss. Each is drawn as one line with gaps, which is quick."""
    shades = np.ceil(_SHADES * percentages / max(percentages.max(initial=0.0), 1e-9))
    groups = []
    for shade in np.unique(shades):
        links = np.flatnonzero(shades == shade)
        groups += np.array_split(links, 1 + links.size // _LINKS_PER_LINE)
    return groups


def _mark_link(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    """An arrow beside the link, and rings on its ends, which show even if it is very short."""
    arrow = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.25", "shrinkA": 10, "shrinkB": 10}
    axes.annotate("", end, start, arrowprops={**arrow, "color": "black", "linewidth": 1.5})
    x, y = zip(start, end, strict=True)
    axes.scatter(x, y, s=360, facecolors="none", edgecolors="black", zorder=3, clip_on=False)


def _draw_devices(axes: Axes, positions: _Positions, members: set[str]) -> None:
    labelled = len(positions) <= _MAX_LABELLED_DEVICES
    names_at: dict[tuple[float, float], list[str]] = {}  # on a real map, devices may share a site
    for name, position in positions.items():
        names_at.setdefault(position, []).append(name)
    is_one_per_site = len(names_at) == len(positions)
    labels_inside = labelled and is_one_per_site and all(len(name) <= 2 for name in positions)
    marker_area = 260 if labels_inside else np.clip(3000 / len(positions), 1, 60)
    x, y = zip(*positions.values(), strict=True)
    colours = [COLOURS[0] if name in members else _ABSENT_COLOUR for name in positions]
    crowded: Any = {"linewidths": 0, "rasterized": True} if len(positions) > _MANY_DEVICES else {}
    axes.scatter(x, y, s=marker_area, color=colours, zorder=2, clip_on=False, **crowded)
    if not labelled:
        return
    for position, (name, *others) in names_at.items():
        axes.annotate(
            escape_label(name, 14) + (f" +{len(others)}" if others else ""),
            position,
            xytext=(0, 0 if labels_inside else 9),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            color="white" if labels_inside else "black",
        )


def _draw_scale_bar(axes: Axes, positions: _Positions) -> None:
    """Draw a round length of at most a third of the mesh's extent, below the mesh."""
    extent_m = float(np.ptp(list(positions.values()), axis=0).max())
    if not extent_m:
        return
    decade_m = 10 ** np.floor(np.log10(extent_m / 3))
    length_m = decade_m * max(step for step in (1, 2, 5) if step * decade_m <= extent_m / 2.99)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    below = {"bbox_to_anchor": (0, 0), "bbox_transform": axes.transAxes}
    axes.add_artist(
        AnchoredSizeBar(axes.transData, length_m, label, "upper left", frameon=False, **below)
    )
