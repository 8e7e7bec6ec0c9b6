"""What a check finds, and what a device keeps from one check to the next."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record


@record("verdict.streak")
class CertificateStreak(NamedTuple):
    """The latest attempts at one kind of certificate."""

    earlier: Estimate  # at the last attempt; the next candidate is the change since then
    length: int = 0  # attempts in a row at which the certificate held

    def after_attempt(self, estimate: Estimate, holds: bool) -> "CertificateStreak":
        """The streak after one more attempt, which was made at `estimate`."""
        return CertificateStreak(estimate, self.length + 1 if holds else 0)

    @property
    def complete(self) -> bool:
        """Whether the certificate has held often enough for a verdict."""
        return self.length >= TOLERANCES.required_streak


@record("verdict.history")
class CheckHistory(NamedTuple):
    """The state of the stopping tests on one device."""

    peaks: Estimate  # the largest absolute value of each entry at any attempt at a certificate
    farkas: CertificateStreak
    ray: CertificateStreak
    scales: Scales | None = None  # the mesh's; None until a test has needed them
    checks: int = 0
    next_test: int = 0  # the first check at which the optimality test may run again
    first_attempt: int = 0  # the first check at which a certificate may be tried
    infeasibility_hints: int = 0  # attempts in a row that ruled out a feasible point nearby
    search_started: bool = False  # for a feasible point; from then on every attempt is a hint
    conflict: Vector | None = None  # as in `FarkasResult`, once the problem is found infeasible
    last_x: Vector | None = None  # at the last check, under a metric
    last_iterations: int = 0  # those of the state at that check
    feasible: bool = False  # whether the search has found a feasible point

    @property
    def found_scales(self) -> Scales:
        """`scales`, where a test or the start is known to have found them."""
        assert self.scales is not None
        return self.scales

    def with_growth(self, estimate: Estimate) -> "CheckHistory":
        """The history in which the next certificates count from `estimate`."""
        peaks = Estimate(*map(np.maximum, self.peaks, map(np.abs, estimate)))
        streak = CertificateStreak(estimate)
        return self._replace(peaks=peaks, farkas=streak, ray=streak)

    def with_test_postponed(self) -> "CheckHistory":
        """The history after a failed optimality test."""
        return self._replace(next_test=int(HEURISTICS.retry_factor * self.checks) + 1)


def initial_history(estimate: Estimate, scales: Scales | None = None) -> CheckHistory:
    """The history of a run whose checks begin at `estimate`."""
    peaks = Estimate(*map(np.abs, estimate))
    streak = CertificateStreak(estimate)
    return CheckHistory(peaks, streak, streak, scales, last_x=estimate.x)


class CheckResult(NamedTuple):
    """What a check has found. All but the history is the same on every device."""

    history: CheckHistory | None
    verdict: Outcome | None = None
    stationary: bool = False  # whether x is stationary on every device
    tested: bool = False  # whether the optimality test ran
    has_ray: bool = False  # whether the problem is proved unbounded if it is feasible
    needs_search: bool = False  # whether a search for a feasible point is worth its iterations

    def starts_search(self, is_last: bool) -> bool:
        is_known_feasible = self.history is not None and self.history.feasible
        return self.needs_search and not (self.verdict or is_known_feasible or is_last)
