"""Draws one number of each point against a factor: a cost to the tolerance, or a final value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import isfinite, nan

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from saddlemesh.orchestrator.study.report.figures import sheet, text
from saddlemesh.orchestrator.study.report.figures.markers import DODGE_PT, MarkerPlace, touching
from saddlemesh.orchestrator.study.report.figures.roles import MOST_PANELS, Page, Roles, points_of
from saddlemesh.orchestrator.study.report.figures.scales import (
    Direction,
    FactorScale,
    Scale,
    thinned,
)
from saddlemesh.orchestrator.study.report.figures.sheet import Drawing, PanelGrid
from saddlemesh.orchestrator.study.report.figures.styles import NEUTRAL, Style, legend_of, style_of
from saddlemesh.orchestrator.study.table import PointSummary, Quartiles
from saddlemesh.scenarios.errors import printable

_STRIP_PT = 12  # the breadth of the strip for the points that have no value
_NAMES_BESIDE_PT = 105  # the most width for the levels' names, if they go down the side
_MOST_HEIGHT_PT = 520


@dataclass(frozen=True)
class ValuePlot:
    """The figures of one number. Its median has a marker, and its quartiles a bar."""

    roles: Roles
    points: list[PointSummary]
    name: str  # of the axis
    values: Callable[[PointSummary], list[float]]  # of those seeds that have one
    is_cost: bool
    tolerance: float | None = None  # to draw as a line

    def drawings(self) -> list[Drawing]:
        """One for each figure."""
        if not self._is_sideways:
            return [partial(self._draw, page=page) for page in self.roles.pages(self.points)]
        drawings: list[Drawing] = []
        for roles in self.roles.split_along_x(int(_MOST_HEIGHT_PT // self._row_height)):
            levels = roles.x.levels if roles.x else ()
            points = [point for point in self.points if self._level(point) in levels]
            part = replace(self, roles=roles, points=points)
            most = int(_MOST_HEIGHT_PT // (part._grid_sideways.panel_height + 3 * text.LINE_PT))
            pages = roles.pages(points, max(1, min(most, MOST_PANELS)))
            drawings += [partial(part._draw, page=page) for page in pages]
        return drawings

    def _draw(self, figure: Figure, page: Page) -> None:
        points = [point for point in points_of(page) if point.runs]
        spreads = {point.index: Quartiles.of(self.values(point)) for point in points}
        lacking = [point for point in points if not isfinite(spreads[point.index].median)]
        title, entries = legend_of(self.roles, self._never_reached())
        if any(self._is_partial(point) for point in points):
            open_marker = {"color": NEUTRAL, "marker": "o", "mfc": "white", "linestyle": ""}
            entries.append(("not every seed", open_marker))

        x = self.roles.x
        factor_name = printable(x.key).replace(".", " ").replace("_", " ") if x else ""
        names = ("" if factor_name == "variant" else factor_name, self.name)
        if self._is_sideways:
            grid = self._grid_sideways
            panels = sheet.add_panels(figure, page, grid, names[::-1], (title, entries))
        else:
            grid = PanelGrid.for_page(page, most_columns=3 if self._places.joined else 2)
            tick_lines = max(map(text.count_lines, self._level_labels.values()))
            panels = sheet.add_panels(figure, page, grid, names, (title, entries), tick_lines)
        self._set_factor_axis(panels, grid)
        strip = self._set_value_axis(panels, grid, list(spreads.values()), bool(lacking))
        for axes, panel in zip(panels, page.panels, strict=True):
            if not any(point.runs for point in panel.points):
                sheet.write_in_panel(axes, "not run")
            dodges = self._dodges(axes, panel.points, spreads, grid)
            for series in self._series(panel.points):
                self._draw_series(axes, series, spreads, dodges, strip)

    @cached_property
    def _places(self) -> FactorScale:
        return FactorScale.of(self.roles.x)

    @cached_property
    def _slot_width(self) -> float:
        """The width for each level, if they are words along the x axis."""
        has_panels = any(len(page.panels) > 1 for page in self.roles.pages(self.points))
        return PanelGrid.of(2 if has_panels else 1).panel_width / len(self._places.positions) - 4

    @cached_property
    def _is_sideways(self) -> bool:
        """Whether the levels are words that need more room than the x axis has."""
        if not self.roles.x or self._places.joined:
            return False
        names = text.level_names(self.roles.x).values()
        return any(text.width(name) > self._slot_width for name in names)

    @cached_property
    def _level_labels(self) -> dict[str, str]:
        if not self.roles.x:
            return {"": ""}
        room = _NAMES_BESIDE_PT if self._is_sideways else max(self._slot_width, 60)
        names = text.level_names(self.roles.x)
        return {level: text.wrap(name, room) for level, name in names.items()}

    @cached_property
    def _row_height(self) -> float:
        """The height for each level, if they go down the side."""
        text_height = text.LINE_PT * max(map(text.count_lines, self._level_labels.values()))
        return 4 + max(text_height, min(len(self._series(self.points)), 8) * DODGE_PT)

    @cached_property
    def _grid_sideways(self) -> PanelGrid:
        labels = self._level_labels.values()
        height = max(50, self._row_height * len(labels))
        return PanelGrid.of(1, height, y_axis_width=max(map(text.width, labels)) + 30)

    def _level(self, point: PointSummary) -> str:
        return point.labels[self.roles.x.key] if self.roles.x else ""

    def _series(self, points: list[PointSummary]) -> list[list[PointSummary]]:
        """The points that share a line."""
        roles = self.roles
        keys = [own.key for own in (roles.color, roles.dashes) if own and own != roles.x]
        series: dict[tuple[str, ...], list[PointSummary]] = {}
        for point in points:
            series.setdefault(tuple(point.labels[key] for key in keys), []).append(point)
        return list(series.values())

    def _never_reached(self) -> dict[str, str]:
        """A remark for each coloured level of which no finished run reached the tolerance."""
        if not (self.is_cost and (color := self.roles.color)):
            return {}
        run = {point.labels[color.key] for point in self.points if point.runs}
        reached = {point.labels[color.key] for point in self.points if point.reached}
        return dict.fromkeys(run - reached, "never reached")

    def _is_partial(self, point: PointSummary) -> bool:
        return 0 < len(self.values(point)) < point.runs

    def _dodges(
        self, axes: Axes, points: list[PointSummary], spreads: dict[int, Quartiles], grid: PanelGrid
    ) -> dict[int, float]:
        """How far each point's marker moves along the factor's axis, so that it hides no other.

        On an axis that is to scale, only those markers move that would touch.
        """
        groups: list[list[int]] = []
        for level in self._places.positions:
            own = [point for point in points if self._level(point) == level]
            if not self._places.joined:
                groups.append([point.index for point in own])
                continue
            medians = {point.index: spreads[point.index].median for point in own if point.runs}
            groups += touching(axes, medians, grid.panel_height)
        length = grid.panel_height if self._is_sideways else grid.panel_width
        room = 0.8 * length / len(self._places.positions)
        if self._places.joined:
            room = min(room, 0.16 * length)  # within the margins of the axis
        dodges = {}
        for group in filter(None, groups):
            step = min(DODGE_PT if self._places.joined else 2 * DODGE_PT, room / len(group))
            for place, index in enumerate(sorted(group)):
                dodges[index] = (place - (len(group) - 1) / 2) * step
        return dodges

    def _set_factor_axis(self, panels: list[Axes], grid: PanelGrid) -> None:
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
        self, panels: list[Axes], grid: PanelGrid, spreads: list[Quartiles], needs_strip: bool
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
        dodges: dict[int, float],
        strip: float,
    ) -> None:
        roles = self.roles
        positions = self._places.positions
        by_level = {self._level(own): own for own in series if own.runs}
        if joined := [level for level in self._places.joined if level in by_level]:
            line: Style = style_of(roles, series[0].labels) | {"marker": ""}
            if roles.color == roles.x:
                line |= {"color": NEUTRAL} if roles.dashes else {"color": NEUTRAL, "linestyle": "-"}
            medians = [spreads[by_level[level].index].median for level in joined]
            axes.plot([positions[level] for level in joined], medians, **line)
        for level, point in by_level.items():
            style = style_of(roles, point.labels) | {"linestyle": "", "zorder": 3}
            if self._is_partial(point):
                style["mfc"] = "white"
            place = MarkerPlace(axes, self._is_sideways, positions[level], dodges[point.index])
            place.draw(spreads[point.index], strip, style)
