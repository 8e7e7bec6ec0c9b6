"""Draws one number of each point against a factor: a cost to the tolerance, or a final value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import isfinite, nan

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Transform, offset_copy

from saddlemesh.orchestrator.study.figures import sheet, text
from saddlemesh.orchestrator.study.figures.layout import MOST_PANELS, Layout, Page, points_of
from saddlemesh.orchestrator.study.figures.scales import (
    Direction,
    FactorScale,
    Scale,
    share_of,
    thinned,
)
from saddlemesh.orchestrator.study.figures.sheet import Grid
from saddlemesh.orchestrator.study.figures.styles import NEUTRAL, Style, legend_of, style_of
from saddlemesh.orchestrator.study.table import PointSummary, Quartiles
from saddlemesh.scenarios.errors import printable

_STRIP_PT = 12  # the breadth of the strip for the points that have no value
_DODGE_PT = 2.2  # between the markers of one level, so that equal values do not hide each other
_MOST_DODGE_PT = 8  # in all, on an axis that is to scale
_NAMES_BESIDE_PT = 105  # the most width for the levels' names, if they go down the side
_MOST_HEIGHT_PT = 520


@dataclass(frozen=True)
class ValuePlot:
    """The figures of one number. Its median has a marker, and its quartiles a bar."""

    layout: Layout
    points: list[PointSummary]
    name: str  # of the axis
    values: Callable[[PointSummary], list[float]]  # of those seeds that have one
    is_cost: bool
    tolerance: float | None = None  # to draw as a line

    def pages(self) -> list[Page]:
        """A page for each figure."""
        if not self._is_sideways:
            return self.layout.pages(self.points)
        most = int(_MOST_HEIGHT_PT // (self._grid_sideways.panel_height + 3 * text.LINE_PT))
        return self.layout.pages(self.points, max(1, min(most, MOST_PANELS)))

    def draw(self, figure: Figure, page: Page) -> None:
        """Fill an empty figure."""
        points = [point for point in points_of(page) if point.runs]
        spreads = {point.index: Quartiles.of(self.values(point)) for point in points}
        lacking = [point for point in points if not isfinite(spreads[point.index].median)]
        title, entries = legend_of(self.layout, self._never_reached())
        if any(self._is_partial(point) for point in points):
            open_marker = {"color": NEUTRAL, "marker": "o", "mfc": "white", "linestyle": ""}
            entries.append(("not every seed", open_marker))

        x = self.layout.x
        factor_name = printable(x.key).replace(".", " ").replace("_", " ") if x else ""
        names = ("" if factor_name == "variant" else factor_name, self.name)
        if self._is_sideways:
            grid = self._grid_sideways
            panels = sheet.add_panels(figure, page, grid, names[::-1], (title, entries))
        else:
            columns = sheet.count_columns(page)
            grid = Grid.of(columns if self._places.joined else min(columns, 2))
            tick_lines = max(map(text.count_lines, self._level_labels.values()))
            panels = sheet.add_panels(figure, page, grid, names, (title, entries), tick_lines)
        self._set_factor_axis(panels, grid)
        strip = self._set_value_axis(panels, grid, list(spreads.values()), bool(lacking))
        for axes, panel in zip(panels, page.panels, strict=True):
            if not any(point.runs for point in panel.points):
                sheet.write_in_panel(axes, "not run")
            must_dodge = not self._places.joined or self._collide(axes, panel.points, spreads, grid)
            for place, series in enumerate(self._series(panel.points)):
                dodge = self._dodge(place, grid) if must_dodge else 0.0
                self._draw_series(axes, series, spreads, dodge, strip)

    @cached_property
    def _places(self) -> FactorScale:
        return FactorScale.of(self.layout.x)

    @cached_property
    def _series_count(self) -> int:
        return len(self._series(self.points))

    @cached_property
    def _slot_width(self) -> float:
        """The width for each level, if they are words along the x axis."""
        has_panels = any(len(page.panels) > 1 for page in self.layout.pages(self.points))
        return Grid.of(2 if has_panels else 1).panel_width / len(self._places.positions) - 4

    @cached_property
    def _is_sideways(self) -> bool:
        """Whether the levels are words that need more room than the x axis has."""
        if not self.layout.x or self._places.joined:
            return False
        names = text.level_names(self.layout.x).values()
        return any(text.width(name) > self._slot_width for name in names)

    @cached_property
    def _level_labels(self) -> dict[str, str]:
        if not self.layout.x:
            return {"": ""}
        room = _NAMES_BESIDE_PT if self._is_sideways else max(self._slot_width, 60)
        names = text.level_names(self.layout.x)
        return {level: text.wrap(name, room) for level, name in names.items()}

    @cached_property
    def _grid_sideways(self) -> Grid:
        labels = self._level_labels.values()
        text_height = text.LINE_PT * max(map(text.count_lines, labels))
        slot = 4 + max(text_height, min(self._series_count, 8) * 1.5 * _DODGE_PT)
        return Grid.of(1, max(map(text.width, labels)) + 30, max(50, slot * len(labels)))

    def _series(self, points: list[PointSummary]) -> list[list[PointSummary]]:
        """The points that share a line."""
        layout = self.layout
        keys = [own.key for own in (layout.color, layout.dashes) if own and own != layout.x]
        series: dict[tuple[str, ...], list[PointSummary]] = {}
        for point in points:
            series.setdefault(tuple(point.labels[key] for key in keys), []).append(point)
        return list(series.values())

    def _never_reached(self) -> set[str]:
        """The levels of the coloured factor that have runs, of which none reached the tolerance."""
        if not (self.is_cost and (color := self.layout.color)):
            return set()
        run = {point.labels[color.key] for point in self.points if point.runs}
        return run - {point.labels[color.key] for point in self.points if point.reached}

    def _is_partial(self, point: PointSummary) -> bool:
        return 0 < len(self.values(point)) < point.runs

    def _collide(
        self, axes: Axes, points: list[PointSummary], spreads: dict[int, Quartiles], grid: Grid
    ) -> bool:
        """Whether a marker would hide another of the same level."""
        assert self.layout.x
        heights: dict[str, list[float]] = {}
        for point in filter(lambda point: point.runs, points):
            median = spreads[point.index].median
            share = share_of(axes.yaxis, median) if isfinite(median) else 1.0
            level = point.labels[self.layout.x.key]
            heights.setdefault(level, []).append(share * grid.panel_height)
        return any((np.diff(sorted(own)) < _DODGE_PT).any() for own in heights.values())

    def _dodge(self, place: int, grid: Grid) -> float:
        """How far a series is moved along the factor's axis, in points."""
        count = self._series_count
        if self._places.joined:
            step = min(_DODGE_PT, _MOST_DODGE_PT / count)
        else:
            length = grid.panel_height if self._is_sideways else grid.panel_width
            step = min(3 * _DODGE_PT, 0.8 * length / len(self._places.positions) / count)
        return (place - (count - 1) / 2) * step

    def _set_factor_axis(self, panels: list[Axes], grid: Grid) -> None:
        scale, positions, joined = self._places
        axis = scale.apply(panels[0], "y" if self._is_sideways else "x")
        # If not all labels have room, those of the ends and of the words come first.
        order = [*joined[:1], *joined[-1:], *(own for own in positions if own not in joined)]
        ticks = {positions[level]: self._level_labels[level] for level in (*order, *joined)}
        if joined:
            ticks = thinned(ticks, axis, grid.panel_width)
        axis.set_ticks(list(ticks), list(ticks.values()))
        if self._is_sideways:
            panels[0].invert_yaxis()

    def _set_value_axis(
        self, panels: list[Axes], grid: Grid, spreads: list[Quartiles], needs_strip: bool
    ) -> float:
        """Returns where the strip for the points without a value is, as a share of the axis."""
        values = np.array([*np.ravel(spreads), nan if self.tolerance is None else self.tolerance])
        values = values[np.isfinite(values)]
        positive = values[values > 0]
        is_log = positive.size > 0 and values.min() >= 0 and positive.max() > 20 * positive.min()
        scale = Scale.covering(values, is_log, from_zero=self.is_cost)
        direction: Direction = "x" if self._is_sideways else "y"
        length = grid.panel_width if self._is_sideways else grid.panel_height
        spare = _STRIP_PT / length if needs_strip else 0.0
        axis = scale.apply(panels[0], direction, spare)
        ticks = scale.ticks(axis, length) if values.size else {}
        if needs_strip:
            transform = axis.get_transform()
            inner = scale.high
            outer = axis.get_view_interval()[1]
            halfway = transform.transform(np.array([inner, outer])).mean(keepdims=True)
            middle = float(transform.inverted().transform(halfway)[0])
            ticks = thinned({middle: "never" if self.is_cost else "none", **ticks}, axis, length)
            for axes in panels:
                span = axes.axvspan if self._is_sideways else axes.axhspan
                span(inner, outer, color="#ececec", linewidth=0, zorder=1)
        axis.set_ticks(list(ticks), list(ticks.values()))
        if self.tolerance is not None:
            for axes in panels:
                sheet.draw_tolerance(axes, direction, self.tolerance)
        return 1 - spare / 2

    def _draw_series(
        self,
        axes: Axes,
        series: list[PointSummary],
        spreads: dict[int, Quartiles],
        dodge: float,
        strip: float,
    ) -> None:
        layout = self.layout
        positions = self._places.positions
        figure = axes.figure.figure

        def plot(places: list[float], values: list[float], base: Transform, style: Style) -> None:
            if self._is_sideways:
                moved = offset_copy(base, figure, y=-dodge, units="points")
                axes.plot(values, places, transform=moved, **style)
            else:
                moved = offset_copy(base, figure, x=dodge, units="points")
                axes.plot(places, values, transform=moved, **style)

        by_level = {own.labels[layout.x.key] if layout.x else "": own for own in series if own.runs}
        if joined := [level for level in self._places.joined if level in by_level]:
            line = style_of(layout, series[0].labels) | {"marker": ""}
            if layout.color == layout.x:
                line |= (
                    {"color": NEUTRAL} if layout.dashes else {"color": NEUTRAL, "linestyle": "-"}
                )
            medians = [spreads[by_level[level].index].median for level in joined]
            plot([positions[level] for level in joined], medians, axes.transData, line)
        in_strip = axes.get_yaxis_transform() if self._is_sideways else axes.get_xaxis_transform()
        for level, point in by_level.items():
            low, median, high = spreads[point.index]
            place = positions[level]
            marker = style_of(layout, point.labels) | {"linestyle": "", "zorder": 3}
            if not isfinite(median):
                plot([place], [strip], in_strip, marker)
                continue
            if low < high:
                top = min(high, max(axes.get_xlim() if self._is_sideways else axes.get_ylim()))
                bar = {"color": marker["color"], "linewidth": 0.8}
                plot([place, place], [low, top], axes.transData, bar)
            fill = {"mfc": "white"} if self._is_partial(point) else {}
            plot([place], [median], axes.transData, marker | fill)
