"""A whole problem. Only the orchestrator holds one; each device gets just its own part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
from saddlemesh.agents.problem.constraints import MarginConstraint
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.scenarios.problems.model import LinearModel


class Answer(NamedTuple):
    """A solution in the user's own terms."""

    values: dict[str, Vector]  # by the name of the variable, in its shape
    prices: list[Vector]  # for each coupling constraint, in its shape
    tables: dict[str, list[dict[str, Any]]]  # rows, by the name of the table


class Claim(NamedTuple):
    """An answer that is said to be optimal, with what a check of it needs to know."""

    answer: Answer
    sizes: dict[str, Vector]  # of each of its values, to which their errors are relative
    members: Sequence[int]  # the devices whose problem it solves
    cost: float  # the minimised objective there
    cost_floor: float  # an error in it that is too small to matter


class Readout(Protocol):
    """Knows where a problem's own variables and prices are among those of the devices."""

    def read(self, shared: Vector, private: Sequence[Vector], thetas: Sequence[Vector]) -> Answer:
        """`private` and `thetas` have each device's private variables and its multipliers."""

    def find_miss(self, claim: Claim, threshold: float) -> str:
        """Describe how the answer breaks the problem as the user stated it, or return "".

        This shares nothing with the devices' problems. `threshold` is a relative error.
        """


class Violations(NamedTuple):
    """The violations of all devices, end to end. A coupling row is whole, and in one place."""

    rows: Vector  # from g(x) to −K
    domains: Vector  # from x to the domain of φ
    row_count: int  # with each coupling row once

    @property
    def largest(self) -> float:
        return float(self.rows.max(initial=self.domains.max(initial=0.0)))

    @property
    def mean(self) -> float:
        """Over the rows alone."""
        return float(self.rows.sum() / max(self.row_count, 1))


class _Shares(NamedTuple):
    """The devices' shares of the coupling rows."""

    positions: Indices  # among the rows of all devices
    rows: Indices  # the coupling row of each
    repeated: Indices  # the positions of all but each row's first share


@dataclass(frozen=True)
class Instance:
    """The local problem of each device, by id. A method's `points` hold one x for each device."""

    problems: Sequence[LocalProblem]
    model: LinearModel | None = None  # for a problem that learns from a file
    # For each device, which of the mesh's shared entries its x begins with. None means all of them.
    entries: Sequence[Indices] | None = None
    labels: Sequence[str] | None = None  # of the shared entries
    readout: Readout | None = None
    # For each device, the coupling row that each of its last rows is a share of.
    coupling_rows: Sequence[Indices] | None = None
    maximize: bool = False  # the user's objective is the negative of this one
    has_far_origin: bool = False  # the start is an origin far from zero
    notes: Sequence[str] = ()  # on how the problem was read
    # The problems before their cones were balanced for an origin of zero, if that changed them.
    unbalanced: Sequence[LocalProblem] | None = None
    # The same problem in other forms, which the reference solve prefers.
    stated: "Instance | None" = None  # before any device was given entries that it does not use
    make_summed: "Callable[[], Instance] | None" = None  # for `summed`

    @cached_property
    def summed(self) -> "Instance | None":
        """The problem as one device's, without being split at all."""
        return self.make_summed() if self.make_summed else None

    @cached_property
    def shared(self) -> int:
        """The number of shared entries in the mesh."""
        if self.entries is None:
            return self.problems[0].shared
        return 1 + int(self._all_entries.max(initial=-1))

    @property
    def most_held(self) -> int:
        """The largest number of shared entries on one device."""
        return max(problem.shared for problem in self.problems)

    @property
    def sign(self) -> float:
        """The factor from this objective to the user's."""
        return -1.0 if self.maximize else 1.0

    def held(self, device: int) -> Indices | slice:
        """Where a device's shared entries are among those of the mesh."""
        return slice(None) if self.entries is None else self.entries[device]

    def average(self, points: Sequence[Vector]) -> Vector:
        """The mean of each shared entry over the devices that hold it."""
        pairs = zip(self.problems, points, strict=True)
        copies = [x[: problem.shared] for problem, x in pairs]
        if self.entries is None:
            return clipped_mean(np.array(copies))
        return mean_by_entry(self._all_entries, np.concatenate(copies), self.shared)

    @cached_property
    def _all_entries(self) -> Indices:
        return np.concatenate(self.entries or ())

    @property
    def has_user_class(self) -> bool:
        return any(map(uses_user_class, self.problems))

    def objective(self, points: Sequence[Vector]) -> float:
        """The sum of the local objectives. An SVM's slacks are replaced by the hinge losses."""
        pairs = zip(self.problems, points, strict=True)
        return sum(problem.objective(_with_tight_slacks(problem, x)) for problem, x in pairs)

    def violations(self, points: Sequence[Vector]) -> Violations:
        """How far the points are from meeting the constraints and the bounds, entry by entry."""
        pairs = list(zip(self.problems, points, strict=True))
        values = self.with_whole_rows([p.g(x) for p, x in pairs])
        excesses = map(LocalProblem.project_dual, self.problems, values)
        rows = np.abs(np.concatenate(list(excesses)))
        row_count = rows.size
        if self.coupling_rows is not None:
            rows[self._shares.repeated] = 0.0
            row_count -= self._shares.repeated.size
        domains = np.abs(np.concatenate([x - p.phi.prox(x, 0.0) for p, x in pairs]))
        return Violations(rows, domains, row_count)

    def with_whole_rows(self, values: list[Vector]) -> list[Vector]:
        """The devices' g, with each share of a coupling row replaced by that whole row."""
        if self.coupling_rows is None:
            return values
        positions, rows, _ = self._shares
        stacked = np.concatenate(values)
        stacked[positions] = np.bincount(rows, stacked[positions])[rows]
        return np.split(stacked, np.cumsum([own.size for own in values[:-1]]))

    @cached_property
    def _shares(self) -> _Shares:
        by_device = self.coupling_rows or ()
        ends = np.cumsum([problem.row_count for problem in self.problems])
        spans = [np.arange(end - own.size, end) for end, own in zip(ends, by_device, strict=True)]
        positions = np.concatenate(spans)
        rows = np.concatenate(by_device)
        _, firsts = np.unique(rows, return_index=True)
        return _Shares(positions, rows, np.delete(positions, firsts))


@np.errstate(all="ignore")
def clipped_mean(rows: Matrix) -> Vector:
    """The mean of the rows, clipped to their range.

    Round-off can put a plain mean beyond every row, and so outside a box that contains them all.
    """
    mean: Vector = np.clip(rows.mean(axis=0), rows.min(axis=0), rows.max(axis=0))
    return mean


@np.errstate(all="ignore")
def mean_by_entry(entries: Indices, values: Vector, count: int) -> Vector:
    """For each of `count` entries, the mean of its `values`, clipped as by `clipped_mean`."""
    least = np.full(count, np.inf)
    largest = np.full(count, -np.inf)
    np.minimum.at(least, entries, values)
    np.maximum.at(largest, entries, values)
    mean = np.bincount(entries, values, count) / np.bincount(entries, minlength=count)
    return np.clip(mean, least, largest)


def uses_user_class(problem: LocalProblem) -> bool:
    parts = (problem.cost, problem.phi, *problem.constraints)
    return any(hasattr(part, "plugin") for part in parts)


def _with_tight_slacks(problem: LocalProblem, x: Vector) -> Vector:
    """For an SVM, x with the smallest slacks that are feasible. For any other problem, x."""
    if not (problem.constraints and isinstance(problem.constraints[0], MarginConstraint)):
        return x
    n = problem.shared
    slacks = np.maximum(problem.g(x) + x[n:], 0.0)
    return np.concatenate((x[:n], slacks))
