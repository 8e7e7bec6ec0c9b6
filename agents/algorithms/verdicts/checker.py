"""Decides at each check which tests to run, and turns their results into a verdict.

A check begins with one max-consensus. The tests cost sums over the mesh, and delay the next check.
So each has a trigger:

- the optimality test runs when the algorithm reports that x is stationary;
- a certificate is tried when an entry of x or of the multipliers has grown well past its peak.

Every decision comes from a max-consensus, so all devices take the same one.

`check` sees only an estimate and the history, and no method's state.
"""

from math import inf
from typing import Any

import numpy as np

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.network import Collectives
from saddlemesh.agents.algorithms.reductions.trees import SpanningTree
from saddlemesh.agents.algorithms.scaling.scales import Scales, find_scales
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts import optimality
from saddlemesh.agents.algorithms.verdicts.certificates import (
    check_farkas,
    proves_feasible,
    proves_ray,
)
from saddlemesh.agents.algorithms.verdicts.estimate import (
    Estimate,
    make_consistent,
    max_abs,
    with_subgradient,
)
from saddlemesh.agents.algorithms.verdicts.history import CheckHistory, CheckResult
from saddlemesh.agents.algorithms.verdicts.thresholds import is_out_of_date
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem

# The motion of a device's x. These are numbers, so that a max-consensus finds the worst.
STATIONARY = 0.0
MOVING = 1.0
FAILED = inf

_OVERFLOW = 1e150  # the square of a much larger number is not finite


def motion_by_residual(residual: float, tolerance: float) -> float:
    """The motion of x, by a method's own residual. That is infinite if the run has diverged."""
    if residual == inf:
        return FAILED
    return MOVING if residual >= tolerance else STATIONARY


class VerdictChecker:
    """Runs the tests of one check on one device. `is_last` says that no iteration will follow.

    `exact_fit` is as in `Method`. Without `has_subgradient`, that of an estimate is ignored.
    """

    def __init__(
        self,
        problem: LocalProblem,
        net: Collectives,
        exact_fit: bool,
        is_last: bool = False,
        has_subgradient: bool = True,
    ) -> None:
        self.net = net
        self.is_last = is_last
        self._problem = problem
        self._tree = SpanningTree(net, problem.scope)
        self._exact_fit = exact_fit
        self._has_subgradient = has_subgradient

    def motion_by_move(
        self, history: CheckHistory, state: Any, tolerance: float
    ) -> tuple[CheckHistory, float]:
        """The history with the state's x, and the motion of x since the last check."""
        assert history.last_x is not None
        scales = history.found_scales
        move = max_abs((state.x - history.last_x) / scales.variables)
        span = min(state.iterations - history.last_iterations, HEURISTICS.max_stationary_move)
        history = history._replace(last_x=state.x, last_iterations=state.iterations)
        if not getattr(state, "tau", 1.0) > 0:  # τ is NaN once backtracking has failed
            return history, FAILED
        if is_out_of_date(self.net):
            return history, MOVING
        size = optimality.scaled_size(self._problem, scales, state.x, state.gradient)
        # A device whose entries and gradient are all zero has no size, but round-off still moves x.
        roundoff = TOLERANCES.move_roundoff * scales.typical
        return history, STATIONARY if move <= max(span * tolerance * size, roundoff) else MOVING

    async def check(
        self, history: CheckHistory, estimate: Estimate, motion: float, tolerance: float
    ) -> CheckResult:
        """Run the tests that are triggered. `motion` is `STATIONARY`, `MOVING` or `FAILED`."""
        peaks = history.peaks
        growth = HEURISTICS.peak_growth
        x_grew = float((np.abs(estimate.x) > growth * peaks.x).any())
        duals_grew = float((np.abs(estimate.duals()) > growth * peaks.duals()).any())
        if not max_abs(*estimate) < _OVERFLOW:
            motion = FAILED
        motion, x_grew, duals_grew = await self.net.max([motion, x_grew, duals_grew])
        history = history._replace(checks=history.checks + 1)
        if motion == FAILED:
            return CheckResult(history, Outcome.DIVERGED)

        stationary = bool(motion == STATIONARY)
        tested = stationary and (self.is_last or history.checks >= history.next_test)
        if tested:
            history, optimal = await self.check_optimality(history, estimate, tolerance)
            if optimal:
                return CheckResult(history, Outcome.CONVERGED, stationary, tested)
        if history.checks < history.first_attempt:
            return CheckResult(history.with_growth(estimate), None, stationary, tested)
        if duals_grew:
            history, infeasible = await self.check_infeasibility(history, estimate)
            if infeasible:
                return CheckResult(history, Outcome.INFEASIBLE, stationary, tested)
        has_ray = False
        if x_grew:
            history, has_ray = await self._check_ray(history, estimate)
        needs_search = has_ray or history.infeasibility_hints >= TOLERANCES.required_streak
        return CheckResult(history, None, stationary, tested, has_ray, needs_search)

    async def check_infeasibility(
        self, history: CheckHistory, estimate: Estimate
    ) -> tuple[CheckHistory, bool]:
        """Try the multipliers' change since the last attempt as a Farkas certificate."""
        peaks = history.peaks._replace(
            theta=np.maximum(history.peaks.theta, np.abs(estimate.theta)),
            subgradient=np.maximum(history.peaks.subgradient, np.abs(estimate.subgradient)),
        )
        problem = self._problem
        history, scales = await self.with_scales(history)
        estimate = make_consistent(problem, scales, estimate)
        # The multipliers themselves vary less than their change, so the hint uses them.
        of_change, of_total = await check_farkas(
            problem, self._tree, scales, estimate, history.farkas.earlier, estimate.without_duals()
        )
        # Far along a ray, round-off in terms of the size of x hides that the rows conflict.
        is_near = max_abs(estimate.x / scales.variables) < HEURISTICS.far_search * scales.typical
        holds, infeasible_nearby, all_near = await self._on_all_devices(
            of_change.infeasible, of_total.infeasible_nearby, is_near
        )
        streak = history.farkas.after_attempt(estimate, holds)
        is_hint = infeasible_nearby or not all_near or history.search_started
        hints = history.infeasibility_hints + 1 if is_hint else 0
        history = history._replace(peaks=peaks, farkas=streak, infeasibility_hints=hints)
        if streak.complete:
            history = history._replace(conflict=of_change.conflict)
        return history, streak.complete

    async def check_search(
        self, history: CheckHistory, estimate: Estimate, motion: float, tolerance: float
    ) -> tuple[CheckHistory, bool]:
        """The history, which says if this point is feasible, and whether no point is.

        At the search's minimum, the multipliers themselves are a certificate unless they are zero.
        """
        history = history._replace(checks=history.checks + 1)
        (motion,) = await self.net.max([motion])
        if motion != STATIONARY or history.checks < history.next_test:
            return history, False
        problem = self._problem
        history, scales = await self.with_scales(history)
        in_domain = make_consistent(problem, scales, estimate)
        (farkas,) = await check_farkas(
            problem, self._tree, scales, estimate, estimate.without_duals()
        )
        residuals = await optimality.residuals(
            problem, self._tree, scales, in_domain, history.peaks
        )
        violation = max(residuals.consensus, residuals.feasibility)
        infeasible, feasible = await self._on_all_devices(farkas.infeasible, violation < tolerance)
        history = history.with_test_postponed()
        if infeasible:
            return history._replace(conflict=farkas.conflict), True
        return history._replace(feasible=feasible), False

    async def is_feasible(self, x: Vector) -> bool:
        """Whether the devices' average of x is feasible to round-off."""
        (feasible,) = await self._on_all_devices(
            await proves_feasible(self._problem, self._tree, x)
        )
        return feasible

    async def _check_ray(
        self, history: CheckHistory, estimate: Estimate
    ) -> tuple[CheckHistory, bool]:
        """Try the move of x since the last attempt as a ray of unbounded descent."""
        peaks = history.peaks._replace(x=np.maximum(history.peaks.x, np.abs(estimate.x)))
        history, scales = await self.with_scales(history)
        estimate = make_consistent(self._problem, scales, estimate)
        holds_here = await proves_ray(
            self._problem, self._tree, scales, estimate, history.ray.earlier
        )
        (holds,) = await self._on_all_devices(holds_here)
        streak = history.ray.after_attempt(estimate, holds)
        return history._replace(peaks=peaks, ray=streak), streak.complete

    async def check_optimality(
        self, history: CheckHistory, estimate: Estimate, tolerance: float, inexact: bool = False
    ) -> tuple[CheckHistory, bool]:
        """Run the optimality test. If it fails, `check` waits a while before the next."""
        history, scales = await self.with_scales(history)
        if not self._has_subgradient:
            estimate = await with_subgradient(self._problem, self._tree, scales, estimate)
        estimate = make_consistent(self._problem, scales, estimate)
        residuals = await optimality.residuals(
            self._problem, self._tree, scales, estimate, history.peaks, inexact
        )
        (optimal,) = await self._on_all_devices(all(value < tolerance for value in residuals))
        return history if optimal else history.with_test_postponed(), optimal

    async def with_scales(self, history: CheckHistory) -> tuple[CheckHistory, Scales]:
        """The history with its scales, which the devices find here if it has none."""
        scales = history.scales or await find_scales(self._problem, self._tree, self._exact_fit)
        return history._replace(scales=scales), scales

    async def _on_all_devices(self, *claims: bool) -> list[bool]:
        failures = await self.net.max([float(not claim) for claim in claims])
        return [not failure for failure in failures]
