"""The style of all figures, and the plot of a run's errors, which reports and notebooks share."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from math import log10
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.scenarios.process_state import warnings_muted

# Distinguishable with colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
X_AXIS_LABELS = {  # by the column of metrics.csv
    "iteration": "iterations",
    "gradient_calls": "gradient calls per device",
    "rounds": "communication rounds",
    "emulated_seconds": "emulated seconds",
}
PANEL_INCHES = (4.4, 2.8)  # of `panels_png`
_STYLE: Any = {
    "axes.prop_cycle": f"cycler(color={COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": False,
    "grid.color": "#e6e6e6",
    "figure.figsize": (5.2, 3.6),
    "figure.dpi": 150,
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,  # TrueType. Publishers refuse the default, Type 3
}
_MAX_LABELLED_EPOCHS = 12
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MATPLOTLIB = threading.RLock()  # its settings and caches belong to the whole process


@contextmanager
def styled(changes: Mapping[str, Any] | None = None) -> Iterator[None]:
    """Figures must be built and saved within this. `changes` are settings of Matplotlib."""
    # Matplotlib would warn about every character of a device's name that its font lacks.
    with _MATPLOTLIB, matplotlib.rc_context(_STYLE | dict(changes or {})), warnings_muted():
        yield


def lay_out(figure: Figure) -> None:
    """Choose the ticks and fix the layout, which every `savefig` would otherwise compute again."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            has_ticks = isinstance(axis.get_major_locator(), FixedLocator)
            if axis.get_scale() == "log" and not has_ticks:
                _set_log_ticks(axis)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def plot_errors(axes: Axes, metrics: Mapping[str, Vector], x_column: str) -> None:
    """Plot the three errors on a logarithmic axis, against a column of metrics.csv."""
    x = metrics[x_column]
    third = "infeasibility" if "infeasibility" in metrics else "violation"  # in format 1
    for key, colour in zip(("suboptimality", "consensus_error", third), COLOURS, strict=False):
        values = metrics[key]
        label = key.replace("_", " ")
        drawable = (values > 0) & (values < 1e300)
        if drawable.any():
            axes.semilogy(x, np.where(drawable, values, np.nan), colour, label=label)
    axes.set_xlabel(X_AXIS_LABELS[x_column])
    axes.xaxis.set_major_locator(MaxNLocator(6))
    if axes.lines:
        axes.legend().set_in_layout(False)  # it is inside the axes, and slow to place
    mark_epochs(axes, metrics, x_column)


def plot_periods(axes: Axes, periods: Sequence[Mapping[str, Any]], column: str) -> None:
    """Plot a column of periods.csv, with the central controller's if it has one."""
    edges = np.arange(len(periods) + 1) - 0.5
    values = np.array([row[column] for row in periods])
    central = np.array([row.get(f"central_{column}", np.nan) for row in periods])
    # Not `stairs`, whose limits take seconds to find for a long loop.
    axes.step(edges, np.r_[values, values[-1]], COLOURS[0], where="post", label="mesh")
    if np.isfinite(central).any():
        ends = np.r_[central, central[-1]]
        axes.step(edges, ends, "--", color=COLOURS[1], where="post", label="central controller")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    is_count = values.dtype.kind == "i"
    if is_count or not np.nan_to_num([values, central]).any():
        top = max(values.max(), 1)
        axes.set_ylim(-0.05 * top, 1.05 * top)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=is_count))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.set(xlabel="period", ylabel=column.replace("_", " "))


def panels_png(plot: Callable[[Axes, Any, str], None], table: Any, columns: Sequence[str]) -> bytes:
    """An image with a panel for each of `columns`, by `plot_errors` or `plot_periods`."""
    width, height = PANEL_INCHES
    png = BytesIO()
    with styled():
        figure = Figure(figsize=(width * len(columns), height), layout="constrained")
        for index, column in enumerate(columns, start=1):
            plot(figure.add_subplot(1, len(columns), index), table, column)
        lay_out(figure)
        figure.savefig(png, format="png")
    return png.getvalue()


def mark_epochs(axes: Axes, metrics: Mapping[str, Vector], x_column: str) -> None:
    """Draw a line where each later epoch begins, with its number above."""
    epochs = metrics.get("epoch", np.zeros(1))  # an earlier release has no such column
    first_rows = 1 + np.flatnonzero(np.diff(epochs))
    for row in first_rows:
        x = metrics[x_column][row]
        axes.axvline(x, color=COLOURS[-1], linestyle="dotted", linewidth=1)
        if first_rows.size <= _MAX_LABELLED_EPOCHS:
            place = axes.get_xaxis_transform()
            axes.text(x, 1.01, f"{epochs[row]:.0f}", transform=place, ha="center", fontsize=8)


def _set_log_ticks(axis: Axis) -> None:
    """Matplotlib's own labels are formulas, which are slow to typeset, as are many minor ticks."""
    low, high = sorted(axis.get_view_interval())
    decades = log10(high) - log10(low)
    axis.set_minor_locator(NullLocator())
    if decades > 2.5:
        axis.set_major_formatter(lambda value, _: power_of_ten(value))
        return
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades > 0.8 else MaxNLocator(5))
    axis.set_major_formatter("{x:g}")


def power_of_ten(value: float) -> str:
    """The nearest, as plain text such as `10⁻³`."""
    if not 0 < value < np.inf:  # a tick beyond the axis
        return ""
    return "10" + str(round(log10(value))).translate(_SUPERSCRIPTS)
