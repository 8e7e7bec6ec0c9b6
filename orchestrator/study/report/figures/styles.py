"""The colour, the marker and the dashes of each level, which are the same in every figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from saddlemesh.orchestrator.plotting import COLOURS
from saddlemesh.orchestrator.study.factors import Factor, Labels
from saddlemesh.orchestrator.study.report.figures import text
from saddlemesh.orchestrator.study.report.figures.roles import MOST_COLOURS, Roles

Style = dict[str, Any]  # keywords for a Line2D
LegendEntry = tuple[str, Style]

NEUTRAL = "#333333"  # of what belongs to no one level
_PALETTE = (*COLOURS, "#882255", "#999933", "#332288", "#8c564b", "#000000")
_MARKERS = ("o", "s", "^", "D", "v", "P", "<", "*", ">", "p", "h", "d")
# Only the first line is solid, since it is drawn first and so hides no other.
_DASHES = ((4, 2), (1, 1.5), (5, 1.5, 1, 1.5), (7, 2), (2, 3), (4, 1.5, 1, 1.5, 1, 1.5))
_LEVELS_IN_BRIEF_LEGEND = 6


def style_of(roles: Roles, labels: Labels) -> Style:
    """The style of the point with these labels."""
    style = {"color": COLOURS[0], **_shape(0)}
    if roles.color:
        style = _coloured(roles.color, labels[roles.color.key])
    if roles.dashes:
        style |= _shape(roles.dashes.levels.index(labels[roles.dashes.key]))
    return style


def legend_of(roles: Roles, remarks: Mapping[str, str]) -> tuple[str, list[LegendEntry]]:
    """The legend's title and entries. `remarks` are for levels of the coloured factor."""
    title = ""
    entries = []
    color = roles.color
    dashes = roles.dashes
    if color and color != roles.x:  # the ticks would name its levels again
        if not dashes and color.key != "variant":
            title = color.name
        for level in _levels_in_legend(color):
            name = text.describe(color, level) if dashes else text.level_names(color)[level]
            if level in remarks:
                name += f" ({remarks[level]})"
            plain = {"linestyle": "-", "marker": ""} if dashes else {}
            entries.append((name, _coloured(color, level) | plain))
    if dashes:
        for index, level in enumerate(dashes.levels):
            entries.append((text.describe(dashes, level), {"color": NEUTRAL, **_shape(index)}))
    return title, entries


def is_scale(factor: Factor | None) -> bool:
    """Whether it has so many numbers that only their colours differ, along a scale."""
    return factor is not None and factor.is_numeric and len(factor.levels) > MOST_COLOURS


def _coloured(factor: Factor, level: str) -> Style:
    index = factor.levels.index(level)
    if factor.is_numeric and len(factor.levels) > len(COLOURS):
        ascending = _ascending(factor)
        share = 0.9 * ascending.index(level) / (len(ascending) - 1)  # the rest is too pale
        colour = to_hex(colormaps["viridis"](share))
    elif len(factor.levels) > len(_PALETTE):
        colour = to_hex(colormaps["turbo"](index / (len(factor.levels) - 1)))
    else:
        colour = _PALETTE[index]
    return {"color": colour, **_shape(0 if is_scale(factor) else index)}


def _shape(index: int) -> Style:
    dashes = (0, _DASHES[(index - 1) % len(_DASHES)]) if index else "-"
    return {"marker": _MARKERS[index % len(_MARKERS)], "linestyle": dashes}


def _ascending(factor: Factor) -> list[str]:
    return sorted(factor.levels, key=lambda level: factor.numbers.get(level, np.inf))


def _levels_in_legend(factor: Factor) -> list[str]:
    """Of many numbers, a few show how the colours run."""
    if not is_scale(factor):
        return list(factor.levels)
    ascending = _ascending(factor)
    count = len(factor.numbers)
    places = np.linspace(0, count - 1, _LEVELS_IN_BRIEF_LEGEND).round().astype(int)
    return [ascending[place] for place in places] + ascending[count:]
