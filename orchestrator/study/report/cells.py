"""A study's tables as text, for the terminal, the page and LaTeX."""

from collections.abc import Callable, Sequence
from math import isfinite, isnan
from typing import NamedTuple

from saddlemesh.orchestrator.results.description import (
    format_duration,
    format_error,
    format_excess,
    format_quantity,
    format_share,
)
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.study import table
from saddlemesh.orchestrator.study.factors import find_factors
from saddlemesh.orchestrator.study.folder import column_names
from saddlemesh.orchestrator.study.report import wording
from saddlemesh.orchestrator.study.table import Culprit, PointSummary, Quartiles
from saddlemesh.scenarios.errors import format_count

_Format = Callable[[float], str]
_NOTHING = "–"


class Cell(NamedTuple):
    """A value, and a smaller line below it."""

    text: str
    detail: str = ""


class Column(NamedTuple):
    """A column with a cell for each point."""

    key: str  # a varied key, a cost's column of the metrics, or another name
    heading: str
    cells: list[Cell]
    is_label: bool = False  # it says which point a row is

    @property
    def is_text(self) -> bool:
        """Whether its cells are the user's words, and not numbers."""
        return self.is_label or self.key in ("link", "device")


def _format_whole(value: float) -> str:
    return f"{value:,.0f}"


def _format_bytes(value: float) -> str:
    return format_quantity(value, "B")


def _format_joules(value: float) -> str:
    return format_quantity(value, "J")


def _format_number(value: float) -> str:
    return _format_whole(value) if 100 <= abs(value) < 1e6 else f"{value:.3g}"


_COSTS: dict[str, tuple[str, _Format]] = {
    "iteration": ("iterations", _format_whole),
    "emulated_seconds": ("emulated time", format_duration),
    "rounds": ("rounds", _format_whole),
    "bytes": ("bytes", _format_bytes),
    "airtime_seconds": ("airtime", format_duration),
    "energy_joules": ("energy", _format_joules),
    "max_energy_joules": ("hungriest device", _format_joules),
    "gradient_calls": ("gradient calls", _format_whole),
    "local_solves": ("local solves", _format_whole),
}


def cost_columns(points: Sequence[PointSummary]) -> list[str]:
    """The costs that are worth showing. One that is zero in every run is not."""
    columns = [column for column in _COSTS if table.has_cost(points, column)]
    if "local_solves" not in columns:  # gradient calls are then close to the iterations
        columns = [column for column in columns if column != "gradient_calls"]
    return columns


def cost_table(manifest: Record, points: Sequence[PointSummary]) -> list[Column]:
    """The costs to the tolerance and the final values: medians, with their quartiles as details."""
    columns = _label_columns(points)
    reached = column_names(points[0].is_loop).reached
    columns.append(Column("reached", reached, [_reached(point) for point in points]))
    costs = []
    for key in cost_columns(points):
        heading, format_cost = _COSTS[key]
        cells = [_spread(point.costs(key), format_cost) for point in points]
        costs.append(Column(key, heading, cells))
    if points[0].is_loop:
        return columns + _loop_columns(points) + costs
    return columns + costs + _final_columns(manifest, points)


def _loop_columns(points: Sequence[PointSummary]) -> list[Column]:
    columns = []
    for key in table.final_columns(points):
        format_value = format_excess if key == "excess_cost" else _format_number
        cells = [_spread(point.finals(key), format_value) for point in points]
        columns.append(Column(key, wording.LOOP_NAMES[key], cells))
    return columns


def _final_columns(manifest: Record, points: Sequence[PointSummary]) -> list[Column]:
    columns = []
    names = {"measure": wording.measure_name(manifest), "score": wording.score_name(points)}
    for key in table.final_columns(points):
        format_final = format_error if key == "error" else _format_number
        cells = [_spread(point.finals(key), format_final) for point in points]
        columns.append(Column(key, f"final {names.get(key, key)}", cells))
    return columns


def breakdown_table(points: Sequence[PointSummary]) -> list[Column]:
    """Where the cost of the whole runs went. It is empty if no run says."""
    columns = [
        Column(purpose, purpose, [_spent(point, purpose) for point in points])
        for purpose in table.purposes(points)
    ]
    if any(point.slowest_link for point in points):
        columns.append(Column("link", "link waited for", [_link(point) for point in points]))
    if any(point.hungriest_device for point in points):
        columns.append(Column("device", "hungriest device", [_device(point) for point in points]))
    return columns and _label_columns(points) + columns


def _label_columns(points: Sequence[PointSummary]) -> list[Column]:
    return [
        Column(factor.key, factor.name, [Cell(point.labels[factor.key]) for point in points], True)
        for factor in find_factors([point.labels for point in points])
    ]


def _reached(point: PointSummary) -> Cell:
    if not point.runs:
        return Cell("not run")
    failed = f"{len(point.failures)} failed" if point.failures else ""
    return Cell(f"{point.reached} of {point.runs}", failed)


def _spread(values: Sequence[float], format_value: _Format) -> Cell:
    quartiles = Quartiles.of(values)
    if isnan(quartiles.median):
        return Cell(_NOTHING)
    low, median, high = (format_value(own) if isfinite(own) else "∞" for own in quartiles)
    if len(values) == 1:
        return Cell(median)
    unit = median.lstrip("+-0123456789.,")  # or the exponent
    exponent = ""
    if unit != "∞" and low.endswith(unit) and high.endswith(unit):
        exponent = unit if unit.startswith("e") else ""
        low = low.removesuffix(unit)
        high = high.removesuffix(unit)
    separator = ";" if "," in low + high else ","
    return Cell(median, f"[{low}{separator} {high}]{exponent}")


def _spent(point: PointSummary, purpose: str) -> Cell:
    sent = Quartiles.of(point.spent_on(purpose, "bytes")).median
    if isnan(sent):
        return Cell(_NOTHING)
    rounds = round(Quartiles.of(point.spent_on(purpose, "rounds")).median)
    return Cell(_format_bytes(sent), format_count(rounds, "round") if rounds else "")


def _link(point: PointSummary) -> Cell:
    share = Quartiles.of([link["share"] for link in point.entries("slowest_link")]).median
    return _culprit(point, point.slowest_link, format_share(share))


def _device(point: PointSummary) -> Cell:
    energy = Quartiles.of([own["energy_joules"] for own in point.entries("hungriest_device")])
    return _culprit(point, point.hungriest_device, _format_joules(energy.median))


def _culprit(point: PointSummary, culprit: Culprit | None, amount: str) -> Cell:
    if not culprit:
        return Cell(_NOTHING)
    agreement = f", in {culprit.runs} of {point.runs}" if culprit.runs < point.runs else ""
    return Cell(culprit.name, amount + agreement)
