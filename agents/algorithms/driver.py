"""The one driver of every method: its start, its restarts, the checks and the final point.

A method is its step and its state, as `base.py` describes. The driver keeps all else in `Progress`.
So a run can pause between any two steps, and go on from a checkpoint, or from `warm_start` with
another problem.

A check tests a snapshot of the run, and its messages travel beside the next iterations. If it has
a verdict, the run ends at the snapshot.
"""

from collections.abc import Coroutine
from functools import cached_property, partial
from math import inf
from typing import Any

from saddlemesh.agents.algorithms.background import BackgroundTask, Carrier, Journal
from saddlemesh.agents.algorithms.base import Method, ScalarAlgorithm
from saddlemesh.agents.algorithms.checks import Checked, check_method, check_search
from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.network import Collectives
from saddlemesh.agents.algorithms.progress import PendingCheck, Progress
from saddlemesh.agents.algorithms.reductions.trees import SpanningTree, TreeMaxima
from saddlemesh.agents.algorithms.registry import algorithm_of
from saddlemesh.agents.algorithms.scaling.scales import Scales, find_scales
from saddlemesh.agents.algorithms.search import Searcher
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.final_point import final_point
from saddlemesh.agents.algorithms.verdicts.history import initial_history
from saddlemesh.agents.algorithms.verdicts.optimality import scaled_size
from saddlemesh.agents.algorithms.verdicts.thresholds import has_diverged
from saddlemesh.agents.algorithms.warm_start import WarmStart
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.purposes import Purpose


class Driver:
    """Runs `method` on one device."""

    def __init__(self, problem: LocalProblem, net: Carrier, method: Method) -> None:
        self._problem = problem
        self._net = net
        self._method = method
        self._algorithm = algorithm_of(method).create(problem, net, method)
        self.is_scalar = isinstance(self._algorithm, ScalarAlgorithm)
        has_fixed_step = not getattr(method.options.get("steps"), "backtracking", True)
        self._backtracks = algorithm_of(method).backtracks and not has_fixed_step
        is_frequent = net.can_carry and not self.is_scalar
        least, per_hop = HEURISTICS.short_interval if is_frequent else HEURISTICS.long_interval
        self._check_every = max(least, per_hop * net.place.diameter)
        self._task: BackgroundTask[Checked] | None = None  # of the last pending check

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
            self._net.purpose = Purpose.START
            (latest,) = await self._net.max([iteration])
            first = min(int(latest), self._method.iterations - 1)
        return await self.begin(warm, first=first)

    async def begin(
        self, warm: WarmStart | None, kept_scales: Scales | None = None, first: int = 0
    ) -> Progress:
        """The same, from iteration `first`. `kept_scales` spare the rounds that find scales."""
        self._net.purpose = Purpose.START
        algorithm = self._algorithm
        if isinstance(algorithm, ScalarAlgorithm):
            return Progress(first, await algorithm.start(warm), first_iteration=first)
        own_scales = await algorithm.own_scales() or kept_scales
        tree = SpanningTree(self._net, self._problem.scope)
        scales = own_scales or await find_scales(self._problem, tree, self._method.exact_fit)
        if warm and not kept_scales and _is_far(warm, scales):
            warm = warm.forgotten()
        state = await algorithm.start(scales, warm)
        history = initial_history(algorithm.estimate(state, scales), None if own_scales else scales)
        history = history._replace(first_attempt=HEURISTICS.first_attempt)
        return Progress(first, state, history=history, first_iteration=first)

    async def resume(self, released: Progress | None) -> Progress | None:
        """The run from the devices' checkpoints of release 0.1.0, or None if it must start again.

        Their iterations may differ. Scalar steps keep their iterates only from a common one.
        """
        self._net.purpose = Purpose.START
        own = released.iteration if released else 0
        latest, negated_earliest = await self._net.max([own, -own])
        if not (released and negated_earliest):
            return None
        if isinstance(released.state, WarmStart):
            return await self.start(released.state, own)
        return released if latest == -negated_earliest else None

    def warm_start(self, progress: Progress) -> WarmStart:
        """What the next epoch starts from. This sends nothing."""
        warm = self._algorithm.warm_start(progress.state)
        return warm if progress.final_x is None else warm._replace(x=progress.final_x)

    async def step(self, progress: Progress, until: int = 0) -> Progress:
        """One iteration, or all up to iteration `until`. It ends early at a check."""
        iteration = progress.iteration
        limit = self._method.iterations
        since_check = (iteration - progress.first_iteration) % self._check_every
        next_check = min(iteration + self._check_every - since_check, limit)
        pending = progress.pending
        end = iteration + 1 if pending else min(max(until, iteration + 1), next_check)

        previous, progress = await self._iterate(progress, end)
        if pending:
            progress = await self._advance_check(progress, pending)
        if self._method.is_limited and end == limit and not progress.status:
            return progress._replace(status=Outcome.ITERATION_LIMIT, pending=None)
        while end == limit and progress.pending:
            progress = await self._advance_check(progress, progress.pending)

        is_due = end == limit or (end == next_check and not pending)
        if is_due and not progress.status:
            progress = await self._begin_check(previous, progress)
        if end == limit and not progress.status:
            progress = progress._replace(status=Outcome.ITERATION_LIMIT)
        if progress.status in (Outcome.CONVERGED, Outcome.ITERATION_LIMIT):
            progress = progress._replace(final_x=await self._final_point(progress))
        is_unchecked = end == limit and not self._method.tolerance
        if is_unchecked and (progress.has_failed or has_diverged(progress.x, self._problem)):
            progress = progress._replace(status=Outcome.DIVERGED)  # perhaps on this device alone
        return progress

    async def _iterate(self, progress: Progress, end: int) -> tuple[Any, Progress]:
        """The state before iteration `end`, and the run after it."""
        iteration, state, _, history, first, search, _, pending, _ = progress
        running = progress.running_search
        algorithm = self._searcher.algorithm if running else self._algorithm
        current = running.state if running else state
        stage = self._stage_purpose(progress)
        self._net.purpose = step_purpose = stage or Purpose.ITERATION
        for _ in range(end - iteration):
            # Restart the momentum first, so that a check sees only the step's move.
            if algorithm.is_restart_due(current):
                self._net.purpose = stage or Purpose.METRIC
                current = await algorithm.restart(current)
                self._net.purpose = step_purpose
            if pending:
                self._net.attach(self._task_of(pending).outgoing)
            previous = current
            current = await algorithm.step(previous)
        if running:
            search = running._replace(state=current)
        else:
            state = current
        return previous, Progress(end, state, None, history, first, search, None, pending)

    def _stage_purpose(self, progress: Progress) -> Purpose | None:
        """The purpose of all that is sent in the search or in Phase I, and otherwise None."""
        if progress.running_search:
            return Purpose.CHECK
        return Purpose.START if self._algorithm.awaits_check(progress.state) else None

    async def _begin_check(self, previous: Any, progress: Progress) -> Progress:
        """The run with a pending check, or after one that it must wait for."""
        is_needed = self._algorithm.awaits_check(progress.state)
        is_early = self._method.is_limited and progress.iteration < HEURISTICS.first_limited_check
        if (is_early or not self._method.tolerance) and not is_needed:
            # If backtracking has failed, its max-consensus has told every device.
            has_failed = self._backtracks and progress.has_failed
            return progress._replace(status=Outcome.DIVERGED) if has_failed else progress
        if is_needed or progress.iteration == self._method.iterations or not self._net.can_carry:
            # Under `predict`, a device that repeats its steps after a crash computes other numbers.
            # Only a flood's result is then still the same on all devices.
            net = TreeMaxima(self._net) if self._net.can_carry else self._net
            self._net.purpose = self._stage_purpose(progress) or Purpose.CHECK
            checked = await self._check(previous, progress, net)
            return await self._after_check(progress, progress, checked)
        journal = Journal(self._net.new_secret())
        pending = PendingCheck(progress, previous if self.is_scalar else None, journal)
        self._task = self._new_task(pending)
        return progress._replace(pending=pending)

    def _check(
        self, previous: Any, snapshot: Progress, net: Collectives
    ) -> Coroutine[Any, Any, Checked]:
        if search := snapshot.running_search:
            return check_search(self._searcher, search, snapshot, net)
        return check_method(self._algorithm, self._method, previous, snapshot, net)

    def _new_task(self, pending: PendingCheck) -> BackgroundTask[Checked]:
        snapshot, previous, journal = pending
        return BackgroundTask(partial(self._check, previous, snapshot), self._net.place, journal)

    def _task_of(self, pending: PendingCheck) -> BackgroundTask[Checked]:
        if self._task is None or self._task.journal is not pending.journal:
            with self._net.uncounted():  # a crash or a rollback changes no count
                self._task = self._new_task(pending)
        return self._task

    async def _advance_check(self, progress: Progress, pending: PendingCheck) -> Progress:
        """The run after the check's next round. That is its own, if no exchange has carried it."""
        task = self._task_of(pending)
        self._net.purpose = Purpose.CHECK
        task.advance(self._net.detach() or await self._net.exchange_each(task.outgoing))
        if task.result is None:
            return progress._replace(pending=pending._replace(journal=task.journal))
        self._task = None
        return await self._after_check(progress, pending.snapshot, task.result)

    async def _after_check(
        self, progress: Progress, snapshot: Progress, checked: Checked
    ) -> Progress:
        """The run with what the check has found of its snapshot. This may start the search."""
        found, result = checked
        if found.status:
            return found._replace(dropped_iterations=progress.iteration - snapshot.iteration)
        state = progress.state if found.state is snapshot.state else found.state
        history = found.history
        search = found.search
        if search and progress.search:
            search = search._replace(state=progress.search.state)
        if history and result.starts_search(progress.iteration == self._method.iterations):
            history = history._replace(infeasibility_hints=0, search_started=True)
            search = search or await self._searcher.start(history.found_scales)
            search = search._replace(is_running=True, has_ray=result.has_ray)
        return progress._replace(state=state, history=history, search=search, pending=None)

    async def _final_point(self, progress: Progress) -> Vector | None:
        """None for a method with scalar steps, whose x is reported as it stands."""
        _, state, status, history, *_ = progress
        algorithm = self._algorithm
        if history is None or isinstance(algorithm, ScalarAlgorithm):
            return None
        self._net.purpose = Purpose.CHECK
        scales = history.scales or await algorithm.own_scales()
        assert scales is not None
        tree = SpanningTree(self._net, self._problem.scope)
        if status == Outcome.CONVERGED:
            return await final_point(self._problem, tree, algorithm.estimate(state, scales).x, inf)
        size = scaled_size(self._problem, scales, state.x, state.gradient)
        zero_threshold = TOLERANCES.final_zero * size * scales.variables
        return await final_point(self._problem, tree, state.x, zero_threshold)


def _is_far(warm: WarmStart, scales: Scales) -> bool:
    """Whether it comes from numbers so much larger than these that a cold start is the nearer."""
    w = scales.variables
    units = (w, scales.rows, 1 / w, 1 / w[: warm.lambdas.shape[1]])
    pairs = zip((warm.x, warm.theta, warm.u, warm.lambdas), units, strict=True)
    limit = HEURISTICS.far_warm_start * scales.typical
    return any((abs(part) > limit * unit).any() for part, unit in pairs if part.size)
