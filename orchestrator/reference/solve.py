"""Solves the whole problem with CVXPY, trying solvers until one meets the optimality conditions."""

import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.methods.admm.solvers import panics_raised_as
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.placement.shift import from_start
from saddlemesh.agents.storage import codec
from saddlemesh.orchestrator import footprint
from saddlemesh.orchestrator.reference.model import ScaledModel, UnsupportedTermError
from saddlemesh.orchestrator.reference.scales import central_scales, needs_rough_solves, rebalanced
from saddlemesh.orchestrator.threads import POLL_S, in_daemon_thread
from saddlemesh.scenarios.memory import caps, describe_exhaustion, tightest_cap
from saddlemesh.scenarios.problems.instance import Claim, Instance
from saddlemesh.scenarios.problems.origin import with_far_origin
from saddlemesh.scenarios.process_state import warnings_muted


class SolverAttempt(NamedTuple):
    """A solver of CVXPY's, and the options to call it with."""

    solver: str
    options: dict[str, float]
    time_limit_option: str  # the solver's name for its time limit in seconds


ATTEMPTS: tuple[SolverAttempt, ...] = (
    SolverAttempt(
        "CLARABEL", {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}, "time_limit"
    ),
    SolverAttempt("CLARABEL", {}, "time_limit"),
    SolverAttempt(
        "SCS", {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 50_000}, "time_limit_secs"
    ),
)
# The limits of `record.reference: auto`.
_MAX_DIMENSION = 5000
_MAX_DATA_BYTES = 32_000_000
_TIME_LIMIT_S = 60.0

_TOLERANCE = 1e-7  # on the relative residuals and the relative duality gap
_WELL_SCALED_FACTOR = 30.0  # a scaled solution further than this from 1 is rescaled and re-solved
_LARGEST_ZERO = 1e-6  # of an optimum that is within its own error of zero
# The bound on an optimum's error is at most these shares of it, and of its distance from the start.
_MAX_ERROR = 1e-4
_MAX_ERROR_OF_DECREASE = 1e-2
_CONSTANT_SHARE = 1e-8  # of the optimum; an error below it is always accepted
_SCS_INTERRUPTED = -5  # its `status_val` after a SIGINT
_USER_CLASS_NOTE = "CVXPY cannot model a Python class"


class Reference(NamedTuple):
    """The result of the central solve."""

    optimum: float | None = None
    solution: Vector | None = None  # the shared variables
    note: str = ""  # why there is no optimum
    accuracy: float = 0.0  # a bound on the absolute error of `optimum`
    verdict: Outcome | None = None  # INFEASIBLE or UNBOUNDED, if both solvers find that


class _SolverAnswer(NamedTuple):
    status: str  # CVXPY's, or why its answer was not accepted
    reference: Reference | None = None  # if the answer passed the check
    largest_entry: float = 1.0  # of the scaled solution, in magnitude


def solve_centrally(
    instance: Instance, setting: bool | str = True, run_bytes: float = 0.0
) -> Reference:
    """The optimum of the whole problem, or a reference whose `note` says why there is none.

    `setting` is the scenario's `record.reference`. With "auto", size and time are limited.
    `run_bytes` is the memory that a run will take afterwards.
    """
    try:
        if note := why_skipped(instance, setting):
            return Reference(note=note)
        is_summed = instance.summed is not None
        may_be_far = is_summed or instance.has_far_origin
        instance = _central_form(instance)
        if instance.has_user_class:
            return Reference(note=_USER_CLASS_NOTE)
        model_bytes = footprint.central_model_bytes(instance)
        _check_room(model_bytes)
        _check_room_for_cvxpy(max(model_bytes, run_bytes))
        return _solve(instance, may_be_far, is_summed, _TIME_LIMIT_S if setting == "auto" else inf)
    except UnsupportedTermError:
        return Reference(note=_USER_CLASS_NOTE)
    except _TooLargeError as error:
        return Reference(note=str(error))
    except MemoryError:
        return Reference(note=f"the central solve {describe_exhaustion()}")


def why_skipped(instance: Instance, setting: bool | str) -> str:
    """Why this `record.reference` means no central solve of the problem. Empty if it means one."""
    if not setting:
        return "record.reference is off"
    if setting == "auto" and _is_large(_central_form(instance)):
        return "the problem is large; record.reference: true solves it anyway"
    return ""


def _central_form(instance: Instance) -> Instance:
    return instance.summed or instance.stated or instance


class _TooLargeError(Exception):
    """The central solve would not fit in memory, and its solvers would abort the process."""


def _check_room(size_bytes: int) -> None:
    if size_bytes > (cap := tightest_cap()).free_bytes:
        raise _TooLargeError(f"the central solve would take {cap.describe_excess(size_bytes)}")


def _check_room_for_cvxpy(other_bytes: float) -> None:
    """Under `ulimit`, loading CVXPY must leave `other_bytes` of address space."""
    if "cvxpy" in sys.modules:
        return
    size_bytes = footprint.CVXPY_ADDRESSES + other_bytes
    for cap in caps():
        if not cap.is_shared and size_bytes > cap.free_bytes:
            excess = cap.describe_excess(size_bytes)
            raise _TooLargeError(f"the central solve and the run would take {excess}")


def _solve(instance: Instance, may_be_far: bool, is_summed: bool, time_limit_s: float) -> Reference:
    with warnings_muted(), np.errstate(all="ignore"):
        origin = np.zeros(instance.shared)
        if may_be_far:
            instance, origin = _near_origin(instance)
        scales = central_scales(instance)
        if is_summed and needs_rough_solves(problem := instance.problems[0]):
            _check_room(sum(footprint.local_solve_bytes(problem, tightest_cap().free_bytes)))
            instance, scales[0] = rebalanced(instance, scales[0])
        reference = _CentralSolver(instance, scales, time_limit_s).solve()
    if reference.solution is None:
        return reference
    return reference._replace(solution=reference.solution + origin)


def _near_origin(instance: Instance) -> tuple[Instance, Vector]:
    """The problem in x − origin, and that origin's shared entries."""
    at_zero = [replace(problem, start=0 * problem.start) for problem in instance.problems]
    far = with_far_origin(replace(instance, problems=at_zero))
    if far is None:
        return instance, np.zeros(instance.shared)
    origin = far.average([problem.start for problem in far.problems])
    return replace(far, problems=list(map(from_start, far.problems))), origin


def _is_large(instance: Instance) -> bool:
    if instance.most_held > _MAX_DIMENSION:
        return True
    return sum(len(codec.dumps(problem)) for problem in instance.problems) > _MAX_DATA_BYTES


class _CentralSolver:
    """Goes through `ATTEMPTS` for one problem, within one time limit."""

    def __init__(self, instance: Instance, scales: list[Scales], time_limit_s: float) -> None:
        import cvxpy  # slow to import, and many runs need no reference

        self._cp = cvxpy
        self._instance = instance
        self._scales = scales
        self._deadline = time.monotonic() + time_limit_s

    def solve(self) -> Reference:
        """The first answer that passes the check, or why none did."""
        statuses = {}
        for attempt in ATTEMPTS:
            size = self._scales[0].typical
            answer = self._solve_once(attempt, size)
            reference = answer.reference
            if not 1 / _WELL_SCALED_FACTOR < answer.largest_entry < _WELL_SCALED_FACTOR:
                size *= min(max(answer.largest_entry, 1e-6), 1e6)
                found = filter(None, (self._solve_once(attempt, size).reference, reference))
                reference = min(found, key=lambda own: own.accuracy, default=None)
            if reference:
                return reference
            statuses[attempt.solver] = answer.status
            if time.monotonic() >= self._deadline:
                advice = "record.reference: true lifts that limit"
                return Reference(note=f"none was found in {_TIME_LIMIT_S:.0f} s; {advice}")
        if verdict := self._confirm_verdict(set(map(_base_status, statuses.values()))):
            return Reference(note=f"CVXPY's verdict is {verdict}", verdict=verdict)
        details = ", ".join(f"{solver}: {status}" for solver, status in statuses.items())
        return Reference(note=f"no answer of CVXPY's can be trusted; {details}")

    def _solve_once(self, attempt: SolverAttempt, size: float) -> _SolverAnswer:
        """Solve the model that is scaled for a solution of this `size`, and check the answer."""
        model = ScaledModel(self._cp, self._instance, self._scales, size)
        problem = model.problem
        try:
            data, raw = self._call_solver(problem, attempt)
        except (self._cp.SolverError, ValueError):
            return _SolverAnswer("an error")
        if problem.status not in self._cp.settings.SOLUTION_PRESENT:
            return _SolverAnswer(problem.status)

        error = _objective_error_bound(data, *_primal_slack_dual(raw))
        if error is None:
            status = "an answer that fails the optimality conditions"
            return _SolverAnswer(status, None, model.largest_entry())
        points = model.points()
        optimum = self._instance.objective(points)
        accuracy = 10 * error / model.cost_scale
        if abs(optimum) <= min(accuracy, _LARGEST_ZERO):
            optimum = 0.0  # a gap relative to round-off would be meaningless
        if flaw := self._find_flaw(points, optimum, accuracy):
            return _SolverAnswer(flaw, None, model.largest_entry())
        reference = Reference(optimum, self._instance.average(points), accuracy=accuracy)
        return _SolverAnswer(problem.status, reference, model.largest_entry())

    def _call_solver(self, problem: Any, attempt: SolverAttempt) -> tuple[dict[str, Any], Any]:
        """The steps of `problem.solve`. Returns the solver's data and raw answer, for the check."""
        options = self._options(attempt)
        data, chain, inverse = problem.get_problem_data(attempt.solver, solver_opts={})
        if attempt is ATTEMPTS[0]:  # no later one takes more
            _check_room(footprint.central_solver_bytes(data, tightest_cap().limit_bytes))
        with panics_raised_as(self._cp.SolverError):
            raw = _interruptibly(
                partial(chain.solve_via_data, problem, data, False, False, options)
            )
        # CVXPY calls no solver for a problem without variables, and returns no dict then.
        is_from_scs = attempt.solver == "SCS" and isinstance(raw, dict)
        if is_from_scs and raw["info"]["status_val"] == _SCS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)  # SCS has its own handler while it runs
        problem.unpack_results(raw, chain, inverse)
        return data, raw

    def _find_flaw(self, points: list[Vector], optimum: float, accuracy: float) -> str:
        """Why an answer that is optimal in the scaled model is not one in the user's units."""
        instance = self._instance
        decrease = abs(instance.objective([own.start for own in instance.problems]) - optimum)
        # A large constant in the objective must not hide that its minimum is unknown.
        most_error = max(_MAX_ERROR_OF_DECREASE * decrease, _CONSTANT_SHARE * abs(optimum))
        most_error = (
            min(most_error, _MAX_ERROR * abs(optimum)) if optimum else most_error + _LARGEST_ZERO
        )
        if accuracy > most_error:
            return "an optimum that is lost in its own error"
        if instance.readout is None:
            return ""
        private = [x[own.shared :] for own, x in zip(instance.problems, points, strict=True)]
        thetas = [np.full(own.row_count, np.nan) for own in instance.problems]
        answer = instance.readout.read(instance.average(points), private, thetas)
        claim = Claim(answer, answer.values, range(len(points)), optimum, accuracy)
        miss = instance.readout.find_miss(claim, _MAX_ERROR)
        return miss and f"an answer in which {miss}"

    def _confirm_verdict(self, claims: set[str]) -> Outcome | None:
        """INFEASIBLE, UNBOUNDED or None, given the statuses that CVXPY's solvers reported.

        A solver reports "unbounded" when it finds a ray of descent, which an infeasible problem
        may also have. Solving the constraints alone tells the two apart.
        """
        cp = self._cp
        if not claims <= {cp.INFEASIBLE, cp.UNBOUNDED}:
            return None
        model = ScaledModel(cp, self._instance, self._scales, self._scales[0].typical)
        problem = model.feasibility_problem
        statuses = set()
        for attempt in ATTEMPTS[1:]:  # each solver once
            try:
                self._call_solver(problem, attempt)
            except cp.SolverError:
                return None
            statuses.add(_base_status(problem.status))
        if statuses == {cp.OPTIMAL} and claims == {cp.UNBOUNDED}:
            return Outcome.UNBOUNDED
        return Outcome.INFEASIBLE if statuses == {cp.INFEASIBLE} else None

    def _options(self, attempt: SolverAttempt) -> dict[str, float]:
        """A copy of the attempt's options, with the time that remains as its limit."""
        if self._deadline == inf:
            return dict(attempt.options)
        remaining_s = max(self._deadline - time.monotonic(), 0.01)
        return attempt.options | {attempt.time_limit_option: remaining_s}


def _interruptibly(call: Callable[[], Any]) -> Any:
    """Make a call in a thread, since Python handles no signal while it is in a solver's code."""
    future = in_daemon_thread(warnings_muted()(call))
    while not future.done():
        wait([future], POLL_S)
    return future.result()


def _base_status(status: str) -> str:
    """A status of CVXPY's without a suffix such as `_inaccurate`."""
    return status.split("_")[0]


def _primal_slack_dual(raw: Any) -> tuple[Vector, Vector, Vector]:
    if isinstance(raw, dict):  # from SCS
        return np.array(raw["x"]), np.array(raw["s"]), np.array(raw["y"])
    return np.array(raw.x), np.array(raw.s), np.array(raw.z)


def _objective_error_bound(data: dict[str, Any], x: Vector, s: Vector, z: Vector) -> float | None:
    """How far the objective may be from the optimum, or None if the answer fails the check.

    `data` is CVXPY's standard form: minimise ½xᵀPx + cᵀx subject to Ax + s = b with s in a cone.
    The solvers keep s and its multiplier z in their cones, so only the residuals and the gap are
    checked. Each is compared with the sum of the magnitudes of its terms.
    """
    A = data["A"]
    b = data["b"]
    c = data["c"]
    P = data.get("P")
    Px = np.zeros(x.size) if P is None else P @ x
    primal_residual = np.abs(A @ x + s - b)
    dual_residual = np.abs(Px + c + A.T @ z)
    primal_terms = abs(A) @ np.abs(x) + np.abs(b)
    cost_terms = np.abs(c) + (0.0 if P is None else abs(P) @ np.abs(x))
    dual_terms = cost_terms + abs(A).T @ np.abs(z)
    gap = primal_residual.dot(np.abs(z)) + dual_residual.dot(np.abs(x)) + abs(s.dot(z))
    # The problem is scaled to numbers near 1, so fixed floors serve for terms that tend to zero.
    objective_terms = cost_terms.dot(np.abs(x)) + 1e-3
    passes = (
        (primal_residual <= _TOLERANCE * (primal_terms + 0.1)).all()
        and (dual_residual <= _TOLERANCE * (dual_terms + 0.1)).all()
        and gap <= _TOLERANCE * objective_terms
    )
    round_off = 1e-14 * objective_terms
    return float(gap + round_off) if passes else None
