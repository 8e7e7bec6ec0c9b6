"""One check of a run: which of the tests in `verdicts/` apply to its method, or to the search."""

from typing import Any, NamedTuple

from saddlemesh.agents.algorithms.base import Method, MetricAlgorithm, ScalarAlgorithm
from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.network import Collectives
from saddlemesh.agents.algorithms.progress import Progress
from saddlemesh.agents.algorithms.search import Search, Searcher
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.checker import VerdictChecker, motion_by_residual
from saddlemesh.agents.algorithms.verdicts.history import CheckResult, initial_history
from saddlemesh.agents.algorithms.verdicts.thresholds import check_thresholds
from saddlemesh.agents.outcome import Outcome


class Checked(NamedTuple):
    """What a check has made of its snapshot."""

    progress: Progress
    result: CheckResult


async def check_method(
    algorithm: MetricAlgorithm | ScalarAlgorithm,
    method: Method,
    previous: Any,
    snapshot: Progress,
    net: Collectives,
) -> Checked:
    """The check of the method's own iterations. The last one began at `previous`."""
    is_last = snapshot.iteration == method.iterations
    has_subgradient = algorithm.has_subgradient
    checker = VerdictChecker(algorithm.problem, net, method.exact_fit, is_last, has_subgradient)
    if isinstance(algorithm, ScalarAlgorithm):
        result = await _test_by_residual(algorithm, method, previous, snapshot, checker)
    else:
        result = await _test_by_move(algorithm, method.tolerance, snapshot, checker)
    state, result = await algorithm.review(previous, snapshot.state, result, checker)
    progress = snapshot._replace(state=state, status=result.verdict, history=result.history)
    return Checked(progress, result)


async def check_search(
    searcher: Searcher, search: Search, snapshot: Progress, net: Collectives
) -> Checked:
    """The check of the search, which may end the run or resume the method."""
    assert snapshot.history is not None
    search, verdict = await searcher.check(search, net)
    feasible = search.history.feasible
    if feasible and search.has_ray:
        verdict = Outcome.UNBOUNDED
    own_iterations = snapshot.iteration - snapshot.first_iteration - search.state.iterations
    has_share = search.state.iterations < HEURISTICS.search_share * own_iterations
    goes_on = (search.has_ray or has_share) and not (verdict or feasible)
    history = snapshot.history._replace(feasible=feasible, conflict=search.history.conflict)
    search = search._replace(is_running=goes_on)
    progress = snapshot._replace(status=verdict, history=history, search=search)
    return Checked(progress, CheckResult(history, verdict))


async def _test_by_move(
    algorithm: MetricAlgorithm, tolerance: float, snapshot: Progress, checker: VerdictChecker
) -> CheckResult:
    """The tests of a method in a metric, which run once x has nearly stopped."""
    assert snapshot.history is not None
    history, scales = await checker.with_scales(snapshot.history)
    estimate = algorithm.estimate(snapshot.state, scales)
    history, motion = checker.motion_by_move(history, snapshot.state, tolerance)
    result = await checker.check(history, estimate, motion, tolerance)
    if result.has_ray and history.feasible:
        return result._replace(verdict=Outcome.UNBOUNDED)
    return result


async def _test_by_residual(
    algorithm: ScalarAlgorithm,
    method: Method,
    previous: Any,
    snapshot: Progress,
    checker: VerdictChecker,
) -> CheckResult:
    """The tests of a method with scalar steps, which run once its own residual is small.

    That residual assumes numbers near 1, so it decides alone only under `confirm: false`.
    """
    _, state, _, history, *_ = snapshot
    tolerance = method.tolerance
    reading = await algorithm.measure(previous, state, method, checker.net)
    if reading.stage_tolerance or not method.confirm:
        return await check_thresholds(checker.net, history, reading, tolerance)
    estimate = algorithm.estimate(previous, state)
    history = history or initial_history(estimate)
    motion = motion_by_residual(reading.residual, tolerance)
    loose_tolerance = tolerance**TOLERANCES.confirmation_exponent
    result = await checker.check(history, estimate, motion, loose_tolerance)
    # These methods have no search, so their own x must be feasible.
    if result.has_ray and await checker.is_feasible(estimate.x):
        return result._replace(verdict=Outcome.UNBOUNDED)
    return result._replace(needs_search=False)
