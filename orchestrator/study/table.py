"""A study's table in numbers: for each point, the median and the quartiles over its seeds."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.study.folder import FinishedRun, StudyFolder, column_names
from saddlemesh.scenarios.schema.plot import COSTS, LOOP_MEASURES

FINAL_COLUMNS = ("error", "measure", "score")  # the table has their values at a run's end
_PURPOSE_COUNTS = ("packets", "bytes", "rounds")
HUGE = 1e100  # a larger value counts as infinite, since no axis could hold it and its margin


class Quartiles(NamedTuple):
    """The spread of a value over the seeds. All are NaN if no run has the value."""

    q1: float
    median: float
    q3: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Quartiles":
        """The quartiles of `values`, which may be infinite."""
        if not values:
            return cls(nan, nan, nan)
        # NumPy's quantiles give NaN beside an infinity.
        finite = np.where(np.less(values, HUGE), values, HUGE**2)
        quartiles = np.quantile(finite, [0.25, 0.5, 0.75])
        return cls(*np.where(quartiles < HUGE, quartiles, inf).tolist())


class Culprit(NamedTuple):
    """The link or the device that most of a point's runs name."""

    name: str
    runs: int  # that name it


@dataclass(frozen=True)
class PointSummary:
    """The finished runs of one point."""

    index: int  # in the manifest's points
    labels: dict[str, str]  # the variant's name, and the value of each varied key
    finished: dict[int, FinishedRun]  # by seed
    is_loop: bool = False  # a run then reaches its goal by completing its periods

    @property
    def runs(self) -> int:
        """How many runs have finished, failed ones included."""
        return len(self.finished)

    @property
    def reached(self) -> int:
        """How many runs reached the tolerance."""
        return sum(run.costs is not None for run in self.finished.values())

    @cached_property
    def failures(self) -> dict[int, Record]:
        """Each failed run's summary, by seed."""
        summaries = {seed: run.summary for seed, run in self.finished.items()}
        return {seed: own for seed, own in summaries.items() if not Outcome.of(own).is_normal}

    def costs(self, column: str) -> list[float]:
        """The cost of each run that reached the tolerance."""
        return [run.costs[column] for run in self.finished.values() if run.costs]

    def finals(self, column: str) -> list[float]:
        """The last value of each run that has one. A run without an error has an infinite one."""
        if self.is_loop:  # the cost of only some periods is not comparable
            values = [run.summary["loop"][column] for run in self.finished.values() if run.costs]
            return [value for value in values if value is not None]
        if column == "error":
            errors = [run.summary.get("error") for run in self.finished.values()]
            return [inf if error is None else error for error in errors]
        if column == "score":
            return [score["mesh"] for score in self.entries("score") if score["mesh"] is not None]
        return self.entries(column)

    def entries(self, key: str) -> list[Any]:
        """The value of `key` in each summary that has one."""
        values = [run.summary.get(key) for run in self.finished.values()]
        return [value for value in values if value is not None]

    def spent_on(self, purpose: str, count: str) -> list[float]:
        """The packets, bytes or rounds that each whole run spent on a purpose."""
        return [own.get(purpose, {}).get(count, 0) for own in self.entries("purposes")]

    @property
    def slowest_link(self) -> Culprit | None:
        """The link that was waited for the longest."""
        links = self.entries("slowest_link")
        return _most_common([f"{link['sender']} → {link['receiver']}" for link in links])

    @property
    def hungriest_device(self) -> Culprit | None:
        """The device that used the most energy."""
        devices = [own for own in self.entries("hungriest_device") if own["energy_joules"]]
        return _most_common([str(own["device"]) for own in devices])


def summarize_points(folder: StudyFolder) -> list[PointSummary]:
    """A summary of each point, in the order of the manifest."""
    points = []
    for index, labels in enumerate(folder.manifest["points"]):
        runs = {seed: folder.finished(index, seed) for seed in folder.manifest["seeds"]}
        finished = {seed: run for seed, run in runs.items() if run}
        points.append(PointSummary(index, labels, finished, folder.is_loop))
    return points


def has_cost(points: Sequence[PointSummary], column: str) -> bool:
    """Whether any run that reached the tolerance has a cost other than zero in `column`."""
    return any(any(point.costs(column)) for point in points)


def final_columns(points: Sequence[PointSummary]) -> list[str]:
    """The error, and the measure and the score if any run has them. Or the same for loops."""
    first, *others = LOOP_MEASURES if points[0].is_loop else FINAL_COLUMNS
    return [first, *(own for own in others if any(point.finals(own) for point in points))]


def purposes(points: Sequence[PointSummary]) -> list[str]:
    """Those on which any run spent something. A run of an earlier release names none."""
    spent: dict[str, bool] = {}
    for point in points:
        for by_purpose in point.entries("purposes"):
            for purpose, counts in by_purpose.items():
                spent[purpose] = spent.get(purpose, False) or any(counts.values())
    return [purpose for purpose in spent if spent[purpose]]


def table_records(points: Sequence[PointSummary]) -> list[Record]:
    """The rows of table.csv, one for each point."""
    finals = final_columns(points)
    used_purposes = purposes(points)
    return [point.labels | dict(_numbers(point, finals, used_purposes)) for point in points]


def _numbers(
    point: PointSummary, finals: list[str], used_purposes: list[str]
) -> Iterator[tuple[str, object]]:
    names = column_names(point.is_loop)
    yield "runs", point.runs
    yield names.reached, point.reached
    yield "failed", len(point.failures)
    for column in COSTS:
        yield from _spread(f"{names.costs}.{column}", point.costs(column))
    for column in finals:
        yield from _spread(f"{names.finals}.{column}", point.finals(column))
    for purpose in used_purposes:
        for count in _PURPOSE_COUNTS:
            yield from _spread(f"purposes.{purpose}.{count}", point.spent_on(purpose, count))
    for key, culprit, amounts in (
        ("slowest_link", point.slowest_link, ("wait_seconds", "share")),
        ("hungriest_device", point.hungriest_device, ("energy_joules",)),
    ):
        if culprit:
            yield key, culprit.name
            yield f"{key}.runs", culprit.runs
            for amount in amounts:
                yield from _spread(f"{key}.{amount}", [own[amount] for own in point.entries(key)])


def _spread(name: str, values: Sequence[float]) -> Iterator[tuple[str, float]]:
    quartiles = Quartiles.of(values)
    yield f"{name}.median", quartiles.median
    yield f"{name}.q1", quartiles.q1
    yield f"{name}.q3", quartiles.q3


def _most_common(names: list[str]) -> Culprit | None:
    return Culprit(*Counter(names).most_common(1)[0]) if names else None
