"""One figure's grid of panels, with their titles, the names of the axes and the legend."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from saddlemesh.orchestrator.study.report.figures import text
from saddlemesh.orchestrator.study.report.figures.roles import Page
from saddlemesh.orchestrator.study.report.figures.scales import Direction
from saddlemesh.orchestrator.study.report.figures.styles import LegendEntry

Drawing = Callable[[Figure], None]  # fills an empty figure

WIDTH_PT = 3.4 * 72  # one column of a paper
STYLE: dict[str, Any] = {
    "figure.dpi": 220,
    "figure.constrained_layout.w_pad": 0.03,
    "figure.constrained_layout.h_pad": 0.03,
    "figure.labelsize": text.LARGE_PT,
    "figure.titlesize": text.SMALL_PT,
    "font.size": text.SMALL_PT,
    "text.parse_math": False,  # a user's dollar signs are no formula
    "axes.labelsize": text.LARGE_PT,
    "axes.titlesize": text.SMALL_PT,
    "axes.titlepad": 3,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.8,
    "legend.fontsize": text.SMALL_PT,
    "legend.frameon": False,
    "legend.borderpad": 0,
    "legend.borderaxespad": 0.3,
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.4,
    "xtick.major.size": 2,
    "xtick.major.pad": 3,
    "xtick.major.width": 0.6,
    "ytick.major.size": 2,
    "ytick.major.pad": 2,
    "ytick.major.width": 0.6,
}
_TEXT_ROOM_PT = WIDTH_PT - 8
_HANDLE_PT = 3.0 * text.SMALL_PT  # a legend's sample of a line, with its padding
_Y_AXIS_PT = 52  # the most that its name and its ticks take
_X_AXIS_PT = 18  # its ticks, and the padding
_BETWEEN_PANELS_PT = 10


@dataclass(frozen=True)
class PanelGrid:
    """The size of a figure's panels, which is known before they are laid out."""

    columns: int
    panel_width: float  # at least, in points
    panel_height: float

    @classmethod
    def of(cls, columns: int, height: float = 0, y_axis_width: float = _Y_AXIS_PT) -> "PanelGrid":
        """The panels that fill the figure's width."""
        room = WIDTH_PT - y_axis_width - _BETWEEN_PANELS_PT * columns
        return cls(columns, room / columns, height)

    @classmethod
    def for_page(cls, page: Page, most_columns: int = 3) -> "PanelGrid":
        """Three columns if a factor's levels fill rows of three, and otherwise at most two."""
        if len(page.panels) == 1:
            return cls.of(1, height=125)
        last_factor, _ = page.panels[0].setting[-1]
        if most_columns == 3 and len(last_factor.levels) in (3, 9):
            return cls.of(3, height=64)
        return cls.of(2, height=76 if len(page.panels) <= 6 else 58)


def add_panels(
    figure: Figure,
    page: Page,
    grid: PanelGrid,
    names: tuple[str, str],
    legend: tuple[str, list[LegendEntry]],
    tick_lines: int = 1,
) -> list[Axes]:
    """Size the figure, and give it axes with shared scales for each panel of the page.

    `names` are those of the x and the y axis. `tick_lines` is for the labels of the x ticks.
    """
    count = len(page.panels)
    rows = ceil(count / grid.columns)
    cells = figure.subplots(rows, grid.columns, sharex=True, sharey=True, squeeze=False).ravel()
    for index in range(count, cells.size):
        cells[index].remove()
        cells[index - grid.columns].tick_params(labelbottom=True)
    panels: list[Axes] = list(cells[:count])
    titles = [text.title(panel.setting, 1.1 * grid.panel_width) for panel in page.panels]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, y=1.0)  # a given height spares the search for one
    title_height = text.LINE_PT * max(map(text.count_lines, titles))
    height = rows * (grid.panel_height + title_height + _BETWEEN_PANELS_PT)

    x_room = grid.panel_width * grid.columns
    x_name = text.wrap(names[0], x_room, text.LARGE_PT)
    y_name = text.wrap(names[1], rows * grid.panel_height + _X_AXIS_PT, text.LARGE_PT)
    (panels[-1].set_xlabel if grid.columns == 1 else figure.supxlabel)(x_name)
    (panels[0].set_ylabel if rows == 1 else figure.supylabel)(y_name)
    tick_rows = 1 if count == cells.size else 2
    height += text.LINE_PT * (text.count_lines(x_name) + tick_rows * tick_lines) + 6
    height += _add_legend(figure, text.title(page.setting, _TEXT_ROOM_PT), *legend)
    figure.set_size_inches(WIDTH_PT / 72, height / 72)
    return panels


def write_in_panel(axes: Axes, words: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.45, words, transform=axes.transAxes, ha="center", va="center", color="#666666")


def draw_tolerance(axes: Axes, direction: Direction, tolerance: float) -> None:
    """Draw a thin line across the axis that has the values."""
    line = axes.axvline if direction == "x" else axes.axhline
    line(tolerance, color="#777777", linewidth=0.5, zorder=1.5)


def _add_legend(figure: Figure, common: str, title: str, entries: list[LegendEntry]) -> float:
    """Put the page's `common` setting and the legend above the panels. Returns their height."""
    if not entries:
        if common:
            figure.suptitle(common)
        return text.LINE_PT * text.count_lines(common)
    if title:  # as an entry it takes no line of its own, if all fit in one
        inline = [(f"{title}:", {"linestyle": ""}), *entries]
        if _legend_width([name for name, _ in inline], len(inline)) <= _TEXT_ROOM_PT:
            entries = inline
            title = ""
    heading = "\n".join(filter(None, (common, text.wrap(title, _TEXT_ROOM_PT))))
    names = [text.wrap(name, _TEXT_ROOM_PT - _HANDLE_PT) for name, _ in entries]
    fitting = [n for n in range(1, len(names) + 1) if _legend_width(names, n) <= _TEXT_ROOM_PT]
    rows = ceil(len(names) / max(fitting, default=1))
    columns = min((n for n in fitting if ceil(len(names) / n) == rows), default=1)
    handles = [Line2D([], [], **style) for _, style in entries]
    legend = figure.legend(
        handles, ["-"] * len(names), loc="outside upper center", ncols=columns, title=heading
    )
    legend.get_title().set_multialignment("center")
    for label, name in zip(legend.get_texts(), names, strict=True):
        label.set_text(name)  # Matplotlib 3.9 drops an entry whose label begins with `_`
    lines = rows if columns > 1 else sum(map(text.count_lines, names))
    return text.LINE_PT * (lines + text.count_lines(heading)) + 4


def _legend_width(names: Sequence[str], columns: int) -> float:
    """Matplotlib fills the columns as `array_split` does."""
    widths = np.array_split([text.width(name) for name in names], columns)
    return float(sum(own.max() + _HANDLE_PT for own in widths)) + text.SMALL_PT * (columns - 1)
