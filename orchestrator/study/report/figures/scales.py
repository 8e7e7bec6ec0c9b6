"""The scales of the axes, with as many ticks as have room. All lengths are in points."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from math import ceil, floor, log10
from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullLocator

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.plotting import power_of_ten
from saddlemesh.orchestrator.study.factors import Factor
from saddlemesh.orchestrator.study.report.figures import text
from saddlemesh.orchestrator.study.table import HUGE

Direction = Literal["x", "y"]
Ticks = dict[float, str]  # each label by its position

_GAP_PT = 4  # between the labels of two ticks
_MARGIN = 0.06  # of the values' range, at each end of an axis
_APART = 0.25  # of the numbers' range, from them to a level that has no place on their scale


class Scale(NamedTuple):
    """An axis from `low` to `high`. A logarithmic one is linear below `linear_below`."""

    low: float
    high: float
    is_log: bool = False
    linear_below: float = 0.0

    @classmethod
    def covering(cls, values: Vector, is_log: bool, from_zero: bool = False) -> "Scale":
        """The scale for these finite values, with a margin."""
        positive = np.maximum(values[values > 0], 1 / HUGE)
        if is_log and positive.size:
            least = float(positive.min())
            most = float(positive.max())
            decades = log10(most) - log10(least)
            margin = 10 ** max(_MARGIN * decades, (1.1 - decades) / 2)
            if positive.size == values.size:
                return cls(least / margin, most * margin, True)
            linear_below = 10.0 ** floor(log10(least))
            return cls(-0.3 * linear_below, most * margin, True, linear_below)
        low = 0.0 if from_zero or not values.size else float(values.min())
        high = float(values.max()) if values.size else 1.0
        pad = _MARGIN * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0)
        return cls(0.0 if from_zero and values.all() else low - pad, high + pad)

    def apply(self, axes: Axes, direction: Direction, spare: float = 0.0) -> Axis:
        """Give `axes` this scale, and leave the share `spare` of its length free at the end."""
        axis = axes.xaxis if direction == "x" else axes.yaxis
        set_scale = axes.set_xscale if direction == "x" else axes.set_yscale
        if self.linear_below:
            set_scale("symlog", linthresh=self.linear_below)
        elif self.is_log:
            set_scale("log")
        transform = axis.get_transform()
        start, end = transform.transform(np.array([self.low, self.high]))
        (high,) = transform.inverted().transform(np.array([start + (end - start) / (1 - spare)]))
        (axes.set_xlim if direction == "x" else axes.set_ylim)(self.low, high)
        axis.set_minor_locator(NullLocator())
        return axis

    def ticks(self, axis: Axis, length: float) -> Ticks:
        """The densest round ticks that have room on `axis`, to which this scale was applied."""
        ticks: Ticks = {}
        for values in self._log_ticks() if self.is_log else self._linear_ticks():
            inside = [value for value in values if self.low <= value <= self.high]
            ticks = dict(zip(inside, self._labels(inside), strict=True))
            if len(ticks) <= 7 and thinned(ticks, axis, length) == ticks:
                break
        return thinned(ticks, axis, length)

    def _log_ticks(self) -> Iterator[list[float]]:
        zero = [0.0] if self.linear_below else []
        exponents = range(floor(log10(self.linear_below or self.low)), ceil(log10(self.high)) + 1)
        if len(exponents) <= 4:
            for multiples in ((1, 2, 5), (1, 3)):
                yield zero + [own * 10.0**power for power in exponents for own in multiples]
        for stride in (1, 2, 3, 4, 5, 6, 8, 10, 20, 50, 100):
            yield zero + [10.0**power for power in exponents if power % stride == 0]

    def _linear_ticks(self) -> Iterator[list[float]]:
        for bins in (6, 5, 4, 3, 2):
            locator = MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10])
            yield [float(value) for value in locator.tick_values(self.low, self.high)]

    def _labels(self, values: list[float]) -> list[str]:
        sizes = [abs(value) for value in values if value] or [1.0]
        if self.is_log and not 0.01 <= min(sizes) <= max(sizes) <= 5000:
            return [_scientific(value) for value in values]
        for factor, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
            if max(factor, 1e4) <= max(sizes) < 1e12:
                return [f"{value / factor:.10g}{prefix}" if value else "0" for value in values]
        return [f"{value + 0.0:.10g}".replace("-", "−") for value in values]


class FactorScale(NamedTuple):
    """Where the levels of a factor go along an axis."""

    scale: Scale
    positions: dict[str, float]  # by level
    joined: list[str]  # the levels that are to scale, in ascending order

    @classmethod
    def of(cls, factor: Factor | None) -> "FactorScale":
        """Numbers are to scale, with any words after them. Without a factor there is one place."""
        if not factor or not factor.is_numeric:
            levels = factor.levels if factor else ("",)
            places = {level: float(place) for place, level in enumerate(levels)}
            return cls(Scale(-0.5, len(levels) - 0.5), places, [])
        numbers = factor.numbers
        joined = sorted(numbers, key=numbers.__getitem__)
        values = np.array([numbers[level] for level in joined], float)
        is_log = _suits_log(values)
        if is_log and not values[0]:  # zero lies to the left of the scale
            zero = [joined.pop(0)]
            values = values[1:]
        else:
            zero = []
        places = dict(zip(joined, values.tolist(), strict=True))
        first, last = np.log10(values[[0, -1]]) if is_log else values[[0, -1]]
        words = [level for level in factor.levels if level not in numbers]
        step = _APART * (last - first)
        apart = dict.fromkeys(zero, first - step)
        apart |= {word: last + count * step for count, word in enumerate(words, start=1)}
        places |= {level: float(10**own if is_log else own) for level, own in apart.items()}
        ends = np.array([min(first, *apart.values(), last), max(first, *apart.values(), last)])
        ends += np.array([-0.1, 0.1]) * np.ptp(ends)
        low, high = (10**ends if is_log else ends).tolist()
        return cls(Scale(low, high, is_log), places, joined)


def thinned(ticks: Ticks, axis: Axis, length: float) -> Ticks:
    """Those ticks whose labels have room. The earlier in `ticks` have priority."""
    kept: dict[float, tuple[float, float]] = {}  # each label's middle and half of its extent
    for position, label in ticks.items():
        middle = length * share_of(axis, position)
        extent = text.width(label) if axis is axis.axes.xaxis else text.LINE_PT
        half = (extent + _GAP_PT) / 2
        if all(abs(middle - other) >= half + reach for other, reach in kept.values()):
            kept[position] = (middle, half)
    return {position: ticks[position] for position in sorted(kept)}


def share_of(axis: Axis, value: float) -> float:
    """Where the value lies, from 0 at the start of the axis to 1 at its end."""
    start, end, own = axis.get_transform().transform(np.array([*axis.get_view_interval(), value]))
    return float((own - start) / (end - start))


def _suits_log(values: Vector) -> bool:
    """Whether these ascending values span much, and lie further apart on a logarithmic axis."""
    positive = values[values > 0]
    if values[0] < 0 or positive.size < 2 or values.size < 3 or positive[-1] < 15 * positive[0]:
        return False
    if not values[0] and _least_gap(values) > 0.04:  # only a linear axis has zero to scale
        return False
    return _least_gap(np.log(positive)) > 1.5 * _least_gap(values)


def _least_gap(values: Sequence[float] | Vector) -> float:
    return float(min(b - a for a, b in pairwise(values)) / (values[-1] - values[0]))


def _scientific(value: float) -> str:
    if not value:
        return "0"
    multiple = round(value / 10.0 ** floor(log10(value) + 1e-9))
    return power_of_ten(value) if multiple == 1 else f"{multiple}×{power_of_ten(value / multiple)}"
