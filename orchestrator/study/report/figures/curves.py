"""Draws a column of the metrics against a cost: a line and a band over the seeds for each point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import hypot
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.orchestrator.study.report.figures import sheet
from saddlemesh.orchestrator.study.report.figures.roles import Page, Roles, points_of
from saddlemesh.orchestrator.study.report.figures.scales import Scale
from saddlemesh.orchestrator.study.report.figures.sheet import Drawing, PanelGrid
from saddlemesh.orchestrator.study.report.figures.styles import is_scale, legend_of, style_of
from saddlemesh.orchestrator.study.table import HUGE, PointSummary

_SAMPLES = 300
_MARKER_SPACING_PT = 42
_MOST_GROWTH = 1e4  # over the start, that the axis shows of a run that diverges


class Curve(NamedTuple):
    """The finite rows of one run."""

    x: Vector
    y: Vector


@dataclass(frozen=True)
class CurvePlot:
    """The figures of one column against one cost."""

    roles: Roles
    points: list[PointSummary]
    names: tuple[str, str]  # of the x and the y axis
    curves: Callable[[PointSummary], list[Curve]]  # of those seeds that have one
    band: str  # `quartiles` or `deviation`
    is_error: bool  # it falls towards zero, so its axis is logarithmic
    tolerance: float | None = None  # to draw as a line

    def drawings(self) -> list[Drawing]:
        """One for each figure."""
        return [partial(self._draw, page=page) for page in self.roles.pages(self.points)]

    def _draw(self, figure: Figure, page: Page) -> None:
        runs = {point.index: own for point in points_of(page) if (own := self.curves(point))}
        every = [curve for own in runs.values() for curve in own]
        x_scale = _cost_scale(list(runs.values()), widest_ratio=30 if len(page.panels) == 1 else 10)
        is_log = self._is_log(every)
        bands = {index: self._band(own, x_scale, is_log) for index, own in runs.items()}

        grid = PanelGrid.for_page(page)
        legend = legend_of(self.roles, self._unseen(page, bands))
        panels = sheet.add_panels(figure, page, grid, self.names, legend)
        y_scale = self._value_scale(every, list(bands.values()), is_log)
        x_axis = x_scale.apply(panels[0], "x")
        y_axis = y_scale.apply(panels[0], "y")
        for axis, ticks in (
            (x_axis, x_scale.ticks(x_axis, grid.panel_width)),
            (y_axis, y_scale.ticks(y_axis, grid.panel_height)),
        ):
            axis.set_ticks(list(ticks), list(ticks.values()))

        spacing = min(0.3, _MARKER_SPACING_PT / hypot(grid.panel_width, grid.panel_height))
        for axes, panel in zip(panels, page.panels, strict=True):
            drawn = [point for point in panel.points if point.index in bands]
            for place, point in enumerate(drawn):
                x, low, middle, high = bands[point.index]
                style = style_of(self.roles, point.labels)
                # Each curve has its markers elsewhere, so one that lies on another still shows.
                markers: Any = (spacing * (place + 0.5) / len(drawn), spacing)
                finite = np.flatnonzero(np.isfinite(middle))
                if finite.size < _SAMPLES / 20 or x[0] == x[-1]:  # too short to show as a line
                    markers = finite[:1].tolist()
                elif is_scale(self.roles.color):
                    markers = []
                axes.plot(x, middle, markevery=markers, markersize=3, **style)
                if len(runs[point.index]) > 1:
                    axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
            if why := _why_unseen(panel.points, bands):
                sheet.write_in_panel(axes, why)
            if self.tolerance is not None:
                sheet.draw_tolerance(axes, "y", self.tolerance)

    def _unseen(self, page: Page, bands: dict[int, Matrix]) -> dict[str, str]:
        """For each coloured level that has no line on the page, why not."""
        if not (color := self.roles.color):
            return {}
        by_level: dict[str, list[PointSummary]] = {}
        for point in points_of(page):
            by_level.setdefault(point.labels[color.key], []).append(point)
        return {level: why for level, own in by_level.items() if (why := _why_unseen(own, bands))}

    def _is_log(self, curves: list[Curve]) -> bool:
        values = np.concatenate([np.zeros(0), *(curve.y for curve in curves)])
        positive = values[values > 0]
        if self.is_error or not positive.size:
            return positive.size > 0
        return bool(positive.size == values.size and positive.max() > 20 * positive.min())

    def _band(self, curves: list[Curve], x_scale: Scale, is_log: bool) -> Matrix:
        """Four rows: x, the lower edge, the middle and the upper edge."""
        end = max(max(curve.x[-1] for curve in curves), x_scale.low)
        x = (np.geomspace if x_scale.is_log else np.linspace)(x_scale.low, end, _SAMPLES)
        values = np.array([_resample(curve, x, is_log) for curve in curves])
        if self.band == "quartiles":
            low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
        else:
            low, middle, high = values.mean(axis=0) + np.outer([-1, 0, 1], values.std(axis=0))
        if is_log:  # that axis cannot show zero or less
            middle = np.where(middle > 0, middle, np.nan)
            low = np.where(low > 0, low, middle / 10)
        return np.array([x, low, middle, high])

    def _value_scale(self, curves: list[Curve], bands: list[Matrix], is_log: bool) -> Scale:
        edges = [np.ravel(band[2:] if is_log else band[1:]) for band in bands]
        values = np.concatenate([[] if self.tolerance is None else [self.tolerance], *edges])
        values = values[np.isfinite(values) & ((values > 0) | (not is_log))]
        if self.is_error and curves:
            ceiling = _MOST_GROWTH * max(1.0, *(curve.y[0] for curve in curves))
            values = np.minimum(values, ceiling)
        return Scale.covering(values, is_log)


def _why_unseen(points: list[PointSummary], bands: dict[int, Matrix]) -> str:
    """Empty if any of the points has a line."""
    middles = [bands[point.index][2] for point in points if point.index in bands]
    if middles:
        return "" if np.isfinite(middles).any() else "zero"
    return "no data" if any(point.runs for point in points) else "not run"


def finite_curve(x: Vector, y: Vector) -> Curve | None:
    """None if no row is finite."""
    finite = np.isfinite(x) & (np.abs(y) < HUGE)
    return Curve(x[finite], y[finite]) if finite.any() else None


def _cost_scale(runs_by_point: list[list[Curve]], widest_ratio: float) -> Scale:
    """It is logarithmic if some point takes over `widest_ratio` times as long as another."""
    ends = [max(curve.x[-1] for curve in runs) for runs in runs_by_point]
    ends = [float(end) for end in ends if end] or [1.0]
    if max(ends) > widest_ratio * min(ends):
        return Scale(min(ends) / 30, 1.3 * max(ends), is_log=True)
    return Scale(0.0, 1.03 * max(ends))


def _resample(curve: Curve, x: Vector, is_log: bool) -> Vector:
    """The curve at `x`, along straight lines in the figure. After its end it keeps its value."""
    linear: Vector = np.interp(x, *curve)
    if not is_log:
        return linear
    logarithms = np.log(np.where(curve.y > 0, curve.y, np.nan))
    geometric = np.exp(np.interp(x, curve.x, logarithms))
    return np.where(np.isnan(geometric), linear, geometric)
