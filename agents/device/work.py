"""Counts a device's work, and the emulated time that its computing takes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from saddlemesh.agents.device.bundle import DeviceBundle, solve_time_s
from saddlemesh.agents.device.reports import PlainCounts, WorkCounts
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.interfaces import Cost
from saddlemesh.transport.purposes import ROUND_PURPOSES, Purpose


class Work:
    """The counts of `WorkCounts`, which begin at `counts`."""

    gradient_calls: int
    rounds: int
    maxima: int
    backtracked: int
    local_solves: int
    rounds_by_purpose: dict[Purpose, int]

    def __init__(self, bundle: DeviceBundle, counts: PlainCounts) -> None:
        self._bundle = bundle
        self._gradient_s = bundle.compute_s
        self._solve_s = bundle.solve_s
        self.takes_time = bool(self._gradient_s or self._solve_s)
        self._restore(counts)
        # The gradient calls and the local solves whose time has passed.
        self._timed_calls = self.gradient_calls
        self._timed_solves = self.local_solves

    def counts(self) -> PlainCounts:
        totals = self.gradient_calls, self.rounds, self.maxima, self.backtracked, self.local_solves
        return totals + tuple(self.rounds_by_purpose.values())

    def count_rounds(self, purpose: Purpose, rounds: int) -> None:
        self.rounds += rounds
        self.rounds_by_purpose[purpose] += rounds

    def take_seconds(self) -> float:
        """The time of the computing since the last call."""
        seconds = (self.gradient_calls - self._timed_calls) * self._gradient_s
        seconds += (self.local_solves - self._timed_solves) * self._solve_s
        if seconds:
            self._timed_calls = self.gradient_calls
            self._timed_solves = self.local_solves
        return seconds

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        calls = self.gradient_calls
        yield
        self.gradient_calls = calls

    def rewind(self, counts: PlainCounts) -> None:
        """Go back to earlier counts. The undone work still takes its time."""
        untimed_calls = self.gradient_calls - self._timed_calls
        untimed_solves = self.local_solves - self._timed_solves
        self._restore(counts)
        self._timed_calls = self.gradient_calls - untimed_calls
        self._timed_solves = self.local_solves - untimed_solves

    def set_compute_time(self, gradient_s: float) -> None:
        """Change the emulated time of a gradient call, and with it that of a local solve."""
        if not self._gradient_s:  # the calls so far took no time
            self._timed_calls = self.gradient_calls
        if not self._solve_s:
            self._timed_solves = self.local_solves
        self._gradient_s = gradient_s
        self._solve_s = solve_time_s(self._bundle.solve_s, self._bundle.compute_s, gradient_s)
        self.takes_time = bool(self._gradient_s or self._solve_s)

    def _restore(self, counts: PlainCounts) -> None:
        work = WorkCounts(*counts)  # a checkpoint of an earlier release has fewer
        self.gradient_calls = work.gradient_calls
        self.rounds = work.rounds
        self.maxima = work.maxima
        self.backtracked = work.backtracked
        self.local_solves = work.local_solves
        self.rounds_by_purpose = {own: work.rounds_for(own) for own in ROUND_PURPOSES}


class CountedCost:
    """Behaves as `cost` does, and counts its gradient calls as `work`."""

    def __init__(self, cost: Cost, work: Work) -> None:
        def gradient(x: Vector) -> Vector:  # not a method, since `__getattr__` slows `self`
            work.gradient_calls += 1
            return cost.gradient(x)

        self._cost = cost
        self.gradient = gradient

    def value(self, x: Vector) -> float:
        return self._cost.value(x)

    def lipschitz(self) -> float:
        return self._cost.lipschitz()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cost, name)
