"""The one driver of every method: its start, its restarts, the checks and the final point.

A method is its step and its state, as `base.py` describes. The driver keeps all else in `Progress`,
and has no state of its own. So a run can pause between any two steps, and go on from a checkpoint,
or from `warm_start` with another problem.
"""

from functools import cached_property
from math import nan
from typing import Any, NamedTuple

from saddlemesh.agents.algorithms.base import Method, MetricAlgorithm, ScalarAlgorithm
from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.registry import algorithm_of
from saddlemesh.agents.algorithms.scaling.scales import find_mesh_scales
from saddlemesh.agents.algorithms.search import Search, Searcher
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.checker import VerdictChecker, motion_by_residual
from saddlemesh.agents.algorithms.verdicts.final_point import final_point
from saddlemesh.agents.algorithms.verdicts.history import CheckHistory, CheckResult, initial_history
from saddlemesh.agents.algorithms.verdicts.thresholds import check_thresholds
from saddlemesh.agents.algorithms.warm_start import WarmStart
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("progress")
class Progress(NamedTuple):
    """A run after some iterations. `status` is set once it is over."""

    iteration: int  # with those of the search
    state: Any  # the method's
    status: str | None = None
    history: CheckHistory | None = None  # None until the tests in `verdicts/` first need it
    first_iteration: int = 0  # the iteration at which this epoch began
    search: Search | None = None  # for a feasible point, once it has begun
    final_x: Vector | None = None

    @property
    def x(self) -> Vector:
        """The point to report."""
        x: Vector = self.state.x if self.final_x is None else self.final_x
        return x

    @property
    def running_search(self) -> Search | None:
        """The search, if the next iterations are its own."""
        return self.search if self.search and self.search.is_running else None

    @property
    def tau(self) -> float:
        """The step in use, which may be the search's. NaN for a method that has none."""
        if getattr(self.state, "tau", None) is None:
            return nan
        search = self.running_search
        return float(search.state.tau if search else self.state.tau)

    @property
    def backtracks(self) -> int:
        """This device's so far, with the search's. 0 for a method that counts none."""
        if not hasattr(self.state, "backtracks"):
            return 0
        return int(self.state.backtracks) + (self.search.state.backtracks if self.search else 0)


class Driver:
    """Runs `method` on one device."""

    def __init__(self, problem: LocalProblem, net: Network, method: Method) -> None:
        self._problem = problem
        self._net = net
        self._method = method
        self._algorithm = algorithm_of(method).create(problem, net, method)
        has_subgradient = self._algorithm.has_subgradient
        self._checker = VerdictChecker(problem, net, method.exact_fit, has_subgradient)
        wide_interval = HEURISTICS.check_interval_per_hop * net.place.diameter
        self._check_every = max(HEURISTICS.min_check_interval, wide_interval)
        if not method.tolerance and not self._algorithm.has_stages:
            self._check_every *= HEURISTICS.divergence_interval_factor

    @cached_property
    def _searcher(self) -> Searcher:
        """Built on first use, since most runs never search."""
        return Searcher(self._problem, self._net, self._method)

    async def start(self, warm: WarmStart | None = None, iteration: int = 0) -> Progress:
        """The run before its first iteration.

        After a change of members every device gives `warm`, and the `iteration` that it made last.
        """
        first = 0
        if warm:
            (latest,) = await self._net.max([iteration])
            first = min(int(latest), self._method.iterations - 1)
        algorithm = self._algorithm
        if isinstance(algorithm, ScalarAlgorithm):
            return Progress(first, await algorithm.start(warm), first_iteration=first)
        mesh_scales = await find_mesh_scales(self._problem, self._net, self._method.exact_fit)
        state = await algorithm.start(mesh_scales.scales, warm)
        history = initial_history(algorithm.estimate(state, mesh_scales.scales), mesh_scales)
        return Progress(first, state, history=history, first_iteration=first)

    def warm_start(self, progress: Progress) -> WarmStart:
        """What the next epoch starts from. This sends nothing."""
        warm = self._algorithm.warm_start(progress.state)
        return warm if progress.final_x is None else warm._replace(x=progress.final_x)

    async def step(self, progress: Progress, until: int = 0) -> Progress:
        """One iteration, or all up to iteration `until`. It ends early at a check."""
        iteration, state, _, history, first, search, _ = progress
        next_check = iteration + self._check_every - (iteration - first) % self._check_every
        next_check = min(next_check, self._method.iterations)
        end = min(max(until, iteration + 1), next_check)

        running = progress.running_search
        algorithm = self._searcher.algorithm if running else self._algorithm
        current = running.state if running else state
        for _ in range(end - iteration):
            # Restart the momentum first, so that a check sees only the step's move.
            if algorithm.is_restart_due(current):
                current = await algorithm.restart(current)
            previous = current
            current = await algorithm.step(previous)

        if running:
            progress = Progress(end, state, None, history, first, running._replace(state=current))
        else:
            progress = Progress(end, current, None, history, first, search)
        return await self._check(previous, progress) if end == next_check else progress

    async def _check(self, previous: Any, progress: Progress) -> Progress:
        """The run after a check of its last step, which began at `previous`."""
        is_last = progress.iteration == self._method.iterations
        if search := progress.running_search:
            progress = await self._check_search(progress, search, is_last)
        else:
            progress = await self._check_method(previous, progress, is_last)
        if is_last and not progress.status:
            progress = progress._replace(status=Outcome.ITERATION_LIMIT)
        if progress.status in (Outcome.CONVERGED, Outcome.ITERATION_LIMIT):
            progress = progress._replace(final_x=await self._final_point(progress))
        return progress

    async def _check_method(self, previous: Any, progress: Progress, is_last: bool) -> Progress:
        """The check of the method's own iterations, which may start the search."""
        algorithm = self._algorithm
        if isinstance(algorithm, ScalarAlgorithm):
            result = await self._test_by_residual(algorithm, previous, progress, is_last)
        else:
            result = await self._test_by_move(algorithm, progress, is_last)
        self._checker.is_last = is_last
        state, result = await algorithm.review(previous, progress.state, result, self._checker)
        history = result.history
        progress = progress._replace(state=state, status=result.verdict, history=history)
        if not (history and result.starts_search(is_last)):
            return progress
        search = progress.search or await self._searcher.start(history.found_scales)
        return progress._replace(
            history=history._replace(infeasibility_hints=0, search_started=True),
            search=search._replace(is_running=True, has_ray=result.has_ray),
        )

    async def _test_by_move(
        self, algorithm: MetricAlgorithm, progress: Progress, is_last: bool
    ) -> CheckResult:
        """The tests of a method in a metric, which run once x has nearly stopped."""
        _, state, _, history, *_ = progress
        assert history is not None
        tolerance = self._method.tolerance
        estimate = algorithm.estimate(state, history.found_scales.scales)
        history, motion = self._checker.motion_by_move(history, state, tolerance)
        result = await self._checker.check(history, estimate, motion, tolerance, is_last)
        if result.has_ray and history.feasible:
            return result._replace(verdict=Outcome.UNBOUNDED)
        return result

    async def _test_by_residual(
        self, algorithm: ScalarAlgorithm, previous: Any, progress: Progress, is_last: bool
    ) -> CheckResult:
        """The tests of a method with scalar steps, which run once its own residual is small.

        That residual assumes numbers near 1, so it decides alone only under `confirm: false`.
        """
        _, state, _, history, *_ = progress
        tolerance = self._method.tolerance
        reading = await algorithm.measure(previous, state, self._method)
        # With a tolerance of 0, the tests wait until a method's `review` has begun their history.
        runs_tests = self._method.confirm and (tolerance > 0 or history is not None)
        if reading.stage_tolerance or not runs_tests:
            return await check_thresholds(self._net, history, reading, tolerance)
        estimate = algorithm.estimate(previous, state)
        history = history or initial_history(estimate)
        motion = motion_by_residual(reading.residual, tolerance)
        loose_tolerance = tolerance**TOLERANCES.confirmation_exponent
        result = await self._checker.check(history, estimate, motion, loose_tolerance, is_last)
        # These methods have no search, so their own x must be feasible.
        assert result.history is not None
        if result.has_ray and await self._checker.is_feasible(result.history, estimate.x):
            return result._replace(verdict=Outcome.UNBOUNDED)
        return result._replace(needs_search=False)

    async def _check_search(self, progress: Progress, search: Search, is_last: bool) -> Progress:
        """The check of the search, which may end the run or resume the method."""
        assert progress.history is not None
        search, verdict = await self._searcher.check(search)
        feasible = search.history.feasible
        if feasible and search.has_ray:
            verdict = Outcome.UNBOUNDED
        own_iterations = progress.iteration - progress.first_iteration - search.state.iterations
        has_share = search.state.iterations < HEURISTICS.search_share * own_iterations
        goes_on = (search.has_ray or has_share) and not (verdict or feasible or is_last)
        return progress._replace(
            status=verdict,
            history=progress.history._replace(feasible=feasible, conflict=search.history.conflict),
            search=search._replace(is_running=goes_on),
        )

    async def _final_point(self, progress: Progress) -> Vector | None:
        """None for a method with scalar steps, whose x is reported as it stands."""
        _, state, status, history, *_ = progress
        if history is None or isinstance(self._algorithm, ScalarAlgorithm):
            return None
        mesh_scales = history.found_scales
        if status == Outcome.CONVERGED:
            x = self._algorithm.estimate(state, mesh_scales.scales).x
            return await final_point(self._problem, self._net, mesh_scales, x, size=None)
        size = self._checker.size_of(history, state)
        return await final_point(self._problem, self._net, mesh_scales, state.x, size)
