"""Chooses a study's figures: those that its `plot` names, and otherwise those that suit it."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.plotting import X_AXIS_LABELS
from saddlemesh.orchestrator.report.page import FigureWriter
from saddlemesh.orchestrator.study import table
from saddlemesh.orchestrator.study.factors import find_factors
from saddlemesh.orchestrator.study.folder import StudyFolder
from saddlemesh.orchestrator.study.report import wording
from saddlemesh.orchestrator.study.report.figures import sheet
from saddlemesh.orchestrator.study.report.figures.costs import ValuePlot
from saddlemesh.orchestrator.study.report.figures.curves import Curve, CurvePlot, finite_curve
from saddlemesh.orchestrator.study.report.figures.roles import Roles, points_of
from saddlemesh.orchestrator.study.table import PointSummary
from saddlemesh.scenarios.errors import printable
from saddlemesh.scenarios.schema.plot import COSTS, LOOP_MEASURES, Plot, matching

_RunMetrics = dict[str, Vector]  # one run's columns of metrics.csv

_AXIS_NAMES = {
    **X_AXIS_LABELS,
    "bytes": "bytes sent",
    "airtime_seconds": "airtime (s)",
    "energy_joules": "energy of all devices (J)",
    "max_energy_joules": "energy of the hungriest device (J)",
    "local_solves": "local solves per device",
    "spread": "Σ‖xᵢ − x̄‖² / N",
    "relative_spread": "Σ‖xᵢ − x̄‖² / (N‖x̄‖²)",
    "log_suboptimality": "log(1 + suboptimality)",
    "relative_violation": "violation over its start",
}
_LOOP_AXIS_NAMES = {
    **wording.LOOP_NAMES,
    "excess_cost": "cost over central (%)",
    "violation": "largest violation",
}
_BANDS = {"quartiles": "Median and quartiles", "deviation": "Mean and standard deviation"}
_PERIOD_CURVES = ("cost", "violation", "missed_deadlines")
_USUAL_COSTS = ("emulated_seconds", "iteration", "bytes", "energy_joules", "max_energy_joules")
_DETAILS = ("suboptimality", "consensus_error", "violation")  # curves for a grid of one figure
_SIGNED = ("measure", "score", "objective", *COSTS)  # the other columns are errors
_MOST_PAGES = 8  # of one figure


class _Chosen(NamedTuple):
    section: str
    name: str
    caption: str
    plot: ValuePlot | CurvePlot


def add_figures(
    figures: FigureWriter, folder: StudyFolder, points: list[PointSummary]
) -> list[str]:
    """Draw the study's figures. Returns a sentence for each thing that could not be drawn."""
    chooser = _Chooser(folder, points)
    kinds = [chooser.loops] if folder.is_loop else [chooser.costs, chooser.finals, chooser.curves]
    for section, name, caption, plot in [figure for kind in kinds for figure in kind()]:
        drawings = plot.drawings()
        if len(drawings) > _MOST_PAGES:
            chooser.notes[
                f"Only the first {_MOST_PAGES} figures of each kind are drawn. "
                "table.csv has every point."
            ] = None
        for number, draw in enumerate(drawings[:_MOST_PAGES], start=1):
            own_name = name if number == 1 else f"{name}-{number}"
            with figures.canvas(section, own_name, caption, sheet.STYLE) as figure:
                draw(figure)
    return list(chooser.notes)


class _Chooser:
    def __init__(self, folder: StudyFolder, points: list[PointSummary]) -> None:
        self.notes: dict[str, None] = {}  # each once
        self._folder = folder
        self._points = points
        self._plot = Plot.model_validate(folder.manifest["plot"])
        factors = find_factors([point.labels for point in points])
        self._roles = Roles.choose(factors, self._plot)
        self._x_is_factor = bool(matching(self._plot.x, [factor.key for factor in factors]))
        self._x_costs = matching(self._plot.x, COSTS)
        self._y_costs = matching(self._plot.y, COSTS)
        self._y_qualities = self._plot.qualities(folder.manifest["measure"])
        self._target = folder.manifest["target"]
        self._goal = wording.goal(folder.manifest)
        self._metrics: dict[int, list[_RunMetrics]] = {}  # by point

    def costs(self) -> Iterator[_Chosen]:
        """The costs to the tolerance, against a factor."""
        columns = self._y_costs
        if not columns and self._roles.x:
            columns = [own for own in _USUAL_COSTS if table.has_cost(self._points, own)]
            columns = columns or ["iteration"]  # to show that nothing reached the tolerance
        caption = (
            f"Median and quartiles to {self._goal}, over the runs that reached it. An open marker "
            "means that some seeds did not, and one in the strip “never” that none did."
        )
        for column in columns:
            values = partial(PointSummary.costs, column=column)
            plot = ValuePlot(self._roles, self._points, self._name(column), values, is_cost=True)
            yield _Chosen("Cost to tolerance", f"to-tolerance-{column}", caption, plot)

    def finals(self) -> Iterator[_Chosen]:
        """The values at the runs' ends, against a factor."""
        columns = self._y_qualities if self._x_is_factor else []
        if not columns and self._roles.x:
            columns = table.final_columns(self._points)
            # Where every point reached the tolerance, the final error says little.
            if self._target != "error" or all(own.reached for own in self._points if own.runs):
                columns.remove("error")
        caption = "Median and quartiles of the last value of each run."
        for column in columns:
            values = partial(self._finals, column=column)
            if not any(map(values, self._points)):
                self.notes[f"No run has a value of {column} to draw."] = None
                continue
            name = f"final {self._name(column)}"
            tolerance = self._tolerance(column)
            plot = ValuePlot(self._roles, self._points, name, values, False, tolerance)
            yield _Chosen("Final values", f"final-{column}", self._caption(caption, column), plot)

    def curves(self) -> Iterator[_Chosen]:
        """The columns of the metrics, against a cost."""
        roles = self._roles.for_curves()
        pages = roles.pages(self._points)
        shown = [point for page in pages[:_MOST_PAGES] for point in points_of(page)]
        band = _BANDS[self._plot.band]
        caption = f"{band} over the seeds. A run that has ended keeps its last value."
        first_x = (self._x_costs or ["iteration"])[0]
        for x, y in self._pairs(with_details=len(pages) == 1):
            curves = partial(self._curves, x=x, y=y)
            is_error = y not in _SIGNED
            every = (curve for point in shown for curve in curves(point))
            if not any(curve.x.any() and (curve.y.any() or not is_error) for curve in every):
                if y in self._y_qualities or (x in self._x_costs and y == "error"):
                    note = f"{y} is not drawn against {x}, since one is missing or always zero."
                    self.notes[note] = None
                continue
            names = (self._name(x), self._name(y))
            tolerance = self._tolerance(y)
            plot = CurvePlot(
                roles, self._points, names, curves, self._plot.band, is_error, tolerance
            )
            name = y if x == first_x else f"{y}-by-{x}"
            yield _Chosen("Curves", name, self._caption(caption, y), plot)

    def loops(self) -> Iterator[_Chosen]:
        """What whole loops did and spent, against a factor, and then what their periods did."""
        named = matching(self._plot.y, [*LOOP_MEASURES, *COSTS])
        usual = [
            column
            for column in (*LOOP_MEASURES, "iteration")
            if self._roles.x and any(any(_loop_values(point, column)) for point in self._points)
        ]
        caption = "Median and quartiles over the loops that completed."
        for column in named or usual:
            is_cost = column in COSTS
            values = partial(_loop_values, column=column)
            name = self._name(column) if is_cost else _LOOP_AXIS_NAMES[column]
            plot = ValuePlot(self._roles, self._points, name, values, is_cost)
            yield _Chosen("Whole loops", f"loop-{column}", caption, plot)
        roles = self._roles.for_curves()
        caption = f"{_BANDS[self._plot.band]} over the seeds."
        for column in _PERIOD_CURVES:
            curves = partial(self._curves, x="period", y=column)
            is_wanted = column in named or not named
            if is_wanted and any(own.y.any() for point in self._points for own in curves(point)):
                names = ("period", wording.LOOP_NAMES[column])
                lines = CurvePlot(roles, self._points, names, curves, self._plot.band, False)
                yield _Chosen("Periods", f"{column}-by-period", caption, lines)

    def _pairs(self, with_details: bool) -> list[tuple[str, str]]:
        """The x and the y of each figure of curves."""
        xs = self._x_costs or ["iteration"]
        ys = self._y_qualities
        if not ys and self._x_costs and not self._x_is_factor:
            ys = self._y_costs
        if ys:
            return [(x, y) for y in ys for x in xs]
        usual_xs = self._x_costs or ["emulated_seconds", "iteration"]
        pairs = [(x, y) for y in table.final_columns(self._points) for x in usual_xs]
        return pairs + [(xs[0], y) for y in _DETAILS if with_details]

    def _name(self, column: str) -> str:
        if column == "measure":
            return printable(wording.measure_name(self._folder.manifest))
        if column == "score":
            return wording.score_name(self._points)
        return _AXIS_NAMES.get(column, column.replace("_", " "))

    def _tolerance(self, column: str) -> float | None:
        return self._folder.manifest["tolerance"] if column == self._target else None

    def _caption(self, caption: str, column: str) -> str:
        return f"{caption} The thin line is the tolerance." if column == self._target else caption

    def _finals(self, point: PointSummary, column: str) -> list[float]:
        if column in table.FINAL_COLUMNS:
            return point.finals(column)
        return [float(curve.y[-1]) for curve in self._curves(point, "iteration", column)]

    def _curves(self, point: PointSummary, x: str, y: str) -> list[Curve]:
        if point.index not in self._metrics:
            runs = [self._folder.load(point.index, seed) for seed in point.finished]
            self._metrics[point.index] = [run.metrics for run in runs if run and run.metrics]
        curves = [
            finite_curve(_column(run, x), _column(run, y)) for run in self._metrics[point.index]
        ]
        return [curve for curve in curves if curve]


def _loop_values(point: PointSummary, column: str) -> list[float]:
    """The value of each loop that completed, in the unit of its axis."""
    if column in COSTS:
        return point.costs(column)
    return [100 * own if column == "excess_cost" else own for own in point.finals(column)]


def _column(run: _RunMetrics, name: str) -> Vector:
    """A column of metrics.csv, or one that is derived from it. NaN if the run lacks it."""
    if name == "log_suboptimality":
        return np.log1p(run["suboptimality"])
    if name == "relative_violation":
        relative: Vector = run["violation"] / (run["violation"][0] or 1.0)
        return relative
    return run[name] if name in run else np.full(run["iteration"].size, np.nan)
