"""The marker of one point, with the bar of its quartiles."""

from math import isfinite
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.transforms import Transform, offset_copy

from saddlemesh.orchestrator.study.report.figures.scales import share_of
from saddlemesh.orchestrator.study.report.figures.styles import Style
from saddlemesh.orchestrator.study.table import Quartiles

DODGE_PT = 3.4  # between the markers of one level, so that equal values do not hide each other


class MarkerPlace(NamedTuple):
    """Where a marker goes along the factor's axis."""

    axes: Axes
    is_sideways: bool  # the factor is along y
    position: float
    dodge: float  # in points

    def draw(self, spread: Quartiles, strip: float, style: Style) -> None:
        """Without a finite median, the marker goes to the share `strip` of the values' axis."""
        axes = self.axes
        if not isfinite(spread.median):
            blended = axes.get_yaxis_transform() if self.is_sideways else axes.get_xaxis_transform()
            self._plot([strip], blended, style)
            return
        if spread.q1 < spread.q3:
            top = min(spread.q3, max(axes.get_xlim() if self.is_sideways else axes.get_ylim()))
            bar = {"color": style["color"], "linewidth": 0.8}
            self._plot([spread.q1, top], axes.transData, bar)
        self._plot([spread.median], axes.transData, style)

    def _plot(self, values: list[float], base: Transform, style: Style) -> None:
        figure = self.axes.figure.figure
        positions = [self.position] * len(values)
        if self.is_sideways:
            moved = offset_copy(base, figure, y=-self.dodge, units="points")
            self.axes.plot(values, positions, transform=moved, **style)
        else:
            moved = offset_copy(base, figure, x=self.dodge, units="points")
            self.axes.plot(positions, values, transform=moved, **style)


def touching(axes: Axes, medians: dict[int, float], panel_height: float) -> list[list[int]]:
    """The points of one level, in groups whose markers would touch."""
    heights = {
        index: panel_height * (share_of(axes.yaxis, median) if isfinite(median) else 1.0)
        for index, median in medians.items()
    }
    groups: list[list[int]] = []
    for index in sorted(heights, key=heights.__getitem__):
        if not groups or heights[index] - heights[groups[-1][-1]] > 0.7 * DODGE_PT:
            groups.append([])
        groups[-1].append(index)
    return groups
