"""Gives each factor a role in a figure, so that no two points are drawn as one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import ceil, prod
from typing import NamedTuple, TypeVar

from saddlemesh.orchestrator.study.factors import Factor
from saddlemesh.orchestrator.study.table import PointSummary
from saddlemesh.scenarios.schema.plot import Plot, matching

MOST_COLOURS = 12  # that a reader can tell apart, unless they form a scale
MOST_PANELS = 12  # in one figure
_MOST_DASHES = 4

T = TypeVar("T")
Setting = tuple[tuple[Factor, str], ...]  # some factors, each with one of its levels


class Panel(NamedTuple):
    """One pair of axes."""

    setting: Setting
    points: list[PointSummary]


class Page(NamedTuple):
    """One figure. A grid that is too large for one has several."""

    setting: Setting  # what all its panels have in common
    panels: tuple[Panel, ...]


@dataclass(frozen=True)
class Roles:
    """The role of each factor. One may be both `x` and `color`."""

    factors: tuple[Factor, ...]  # those that need a role
    x: Factor | None  # None for curves, which have a cost there
    color: Factor | None
    panels: tuple[Factor, ...] | None  # if None, all factors that have no other role

    @classmethod
    def choose(cls, factors: Sequence[Factor], plot: Plot) -> "Roles":
        """What `plot` says, and for the rest: a number along x, and a colour for each method."""
        by_key = {factor.key: factor for factor in factors}
        x = next((by_key[key] for key in matching(plot.x, by_key)), None)
        color = next((by_key[key] for key in matching([plot.color or ""], by_key)), None)
        panels = tuple(by_key[key] for key in matching(plot.panels, by_key))
        varied = [factor for factor in factors if len(factor.levels) > 1]
        free = [factor for factor in varied if factor not in (x, color, *panels)]

        x = x or _with_most_levels([factor for factor in free if factor.is_numeric])
        colourable = [factor for factor in free if factor != x and _is_colourable(factor)]
        color = color or min(colourable, key=_colour_rank, default=None)
        x = x or _with_most_levels([factor for factor in free if factor != color]) or color
        x = x or _with_most_levels(varied)
        if not color and x and _is_colourable(x):
            color = x
        return cls(tuple(varied), x, color, None if plot.panels is None else panels)

    def split_along_x(self, most_levels: int) -> "list[Roles]":
        """Copies that each have some of the levels of `x`."""
        if not self.x or self.x == self.color:  # a level's colour depends on the other levels
            return [self]
        parts = [replace(self.x, levels=own) for own in _even_parts(self.x.levels, most_levels)]
        others = tuple(factor for factor in self.factors if factor != self.x)
        panels = self.panels and tuple(factor for factor in self.panels if factor != self.x)
        return [replace(self, factors=others, x=part, panels=panels) for part in parts]

    def for_curves(self) -> "Roles":
        """The same colours, with another role for the factor that was along x."""
        return replace(self, x=None)

    @property
    def dashes(self) -> Factor | None:
        """A factor that `plot` has left without a role, and that line styles can tell apart."""
        if self.panels is None:
            return None
        few = [factor for factor in self._without_role() if len(factor.levels) <= _MOST_DASHES]
        return few[-1] if few else None

    def pages(self, points: Sequence[PointSummary], most_panels: int = MOST_PANELS) -> list[Page]:
        """The figures that show all `points`. One with no finished run is left out."""
        rest = [factor for factor in self._without_role() if factor != self.dashes]
        if self.panels is None:
            outer = []
            inner = rest
        else:
            outer = rest
            inner = [factor for factor in self.panels if factor != self.x]
        fitting = _fullest_figure(inner, most_panels)
        outer += [factor for factor in inner if factor not in fitting]
        inner = fitting

        grouped: dict[tuple[str, ...], list[PointSummary]] = {}
        for point in points:
            levels = tuple(point.labels[factor.key] for factor in (*outer, *inner))
            grouped.setdefault(levels, []).append(point)
        pages = []
        for common in _settings(outer):
            panels = [
                Panel(own, grouped.get(tuple(level for _, level in common + own), []))
                for own in _settings(inner)
            ]
            pages += [Page(common, own) for own in _even_parts(panels, most_panels)]
        return [page for page in pages if any(point.runs for point in points_of(page))]

    def _without_role(self) -> list[Factor]:
        taken = (self.x, self.color, *(self.panels or ()))
        return [factor for factor in self.factors if factor not in taken]


def points_of(page: Page) -> list[PointSummary]:
    """The points of all its panels."""
    return [point for panel in page.panels for point in panel.points]


def _even_parts(items: Sequence[T], most: int) -> list[tuple[T, ...]]:
    size = ceil(len(items) / ceil(len(items) / most))
    return [tuple(items[first : first + size]) for first in range(0, len(items), size)]


def _settings(factors: Sequence[Factor]) -> Iterator[Setting]:
    return product(*([(factor, level) for level in factor.levels] for factor in factors))


def _fullest_figure(factors: list[Factor], most_panels: int) -> list[Factor]:
    """Those factors that give the most panels within the limit, or else the last one."""

    def count_panels(chosen: Sequence[Factor]) -> int:
        return prod(len(factor.levels) for factor in chosen)

    sizes = range(1, min(len(factors), most_panels.bit_length()) + 1)
    choices = [own for size in sizes for own in combinations(factors[::-1], size)]
    fitting = [own for own in choices if count_panels(own) <= most_panels]
    return list(max(fitting, key=count_panels, default=factors[-1:]))[::-1]


def _with_most_levels(factors: Sequence[Factor]) -> Factor | None:
    return max(factors, key=lambda factor: len(factor.levels), default=None)


def _is_colourable(factor: Factor) -> bool:
    return factor.is_numeric or len(factor.levels) <= MOST_COLOURS


def _colour_rank(factor: Factor) -> tuple[bool, bool, bool]:
    """Methods come first, then other words, and then numbers."""
    is_method = factor.key in ("algorithm", "algorithm.name")
    return factor.key != "variant", factor.is_numeric, not is_method
