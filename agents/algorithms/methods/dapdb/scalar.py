"""D-APDB with scalar steps, for `steps: paper` and `metric: none`.

The restarts of `steps: auto` are our heuristic, not the paper's. Backtracking can only shrink τ,
and never changes ζ. So at a restart the devices compare how far the multipliers and x have moved,
rebalance the steps by that, try a longer τ, and drop the momentum.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from saddlemesh.agents.algorithms.backtracking import Point
from saddlemesh.agents.algorithms.base import Method, ScalarAlgorithm
from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.methods.dapdb import phase_one
from saddlemesh.agents.algorithms.methods.dapdb.listing import Dapd, Dapdb, Iterate
from saddlemesh.agents.algorithms.methods.dapdb.steps import AUTO, Steps, is_at_bound, safe_step
from saddlemesh.agents.algorithms.network import Collectives, Network
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.checker import VerdictChecker
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.algorithms.verdicts.history import CheckResult, initial_history
from saddlemesh.agents.algorithms.verdicts.thresholds import Reading, disagreement, guarded_residual
from saddlemesh.agents.algorithms.warm_start import WarmStart, known_or
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record

# The stages of a run. Checkpoints store these words.
PHASE_ONE = "phase one"  # under `dual_bound: auto`
MAIN = "main"
BOUND_LIFTED = "bound lifted"  # continuing without `dual_bound`, after a multiplier reached it


@record("dapdb.restart_point")
class RestartPoint(NamedTuple):
    """A device's variables at the last restart, and the schedule of the restarts."""

    x: Vector
    theta: Vector
    consensus_term: Vector  # the consensus term of r, Σⱼ (s − sⱼ)
    due: int  # the iteration of the next restart, or −1 after the last
    done: int  # restarts so far


def _first_restart_point(iterate: Iterate) -> RestartPoint:
    """The point from which the first restart of a stage measures the moves."""
    point = iterate.at
    consensus_term = iterate.r - point.adjoint_term
    return RestartPoint(point.x, point.theta, consensus_term, HEURISTICS.first_restart, 0)


async def _restart(
    net: Network, iterate: Iterate, previous: RestartPoint
) -> tuple[Iterate, RestartPoint]:
    """The iterate with its new steps, and the new restart point. This takes one max-consensus."""
    point = iterate.at
    consensus_term = iterate.r - point.adjoint_term
    own_moves = [
        float(norm(point.x - previous.x)),
        float(norm(point.theta - previous.theta)),
        float(norm(consensus_term - previous.consensus_term)),
    ]
    max_moves = await net.max(own_moves)
    x_move, theta_move, consensus_move = max_moves.tolist()

    zeta_factor = _zeta_factor(x_move, theta_move, iterate.zeta)
    # Where only the cost limits τ, doubling it mostly makes the steep directions oscillate.
    tau_factor = 2 / sqrt(zeta_factor) if theta_move else 1.5
    lag = _quotient(consensus_move * iterate.tau, x_move)
    if lag > HEURISTICS.max_consensus_lag:  # γ falls as τ grows
        tau_factor = min(tau_factor, max(sqrt(HEURISTICS.max_consensus_lag / lag), 0.3))

    restarted = iterate._replace(
        x_before=point.x,
        r_before=iterate.r,
        tau=iterate.tau * tau_factor,
        zeta=iterate.zeta * zeta_factor,
        gamma_scale=iterate.gamma_scale / tau_factor,
        x_sum=0 * point.x,
        t_sum=0.0,
    )
    done = previous.done + 1
    due = int(HEURISTICS.restart_spacing * previous.due) if done < HEURISTICS.max_restarts else -1
    return restarted, RestartPoint(point.x, point.theta, consensus_term, due, done)


def _zeta_factor(x_move: float, theta_move: float, zeta: float) -> float:
    """The change of ζ that brings the moves towards balance. It never lowers ζ below 1."""
    min_ratio, max_ratio = HEURISTICS.balanced_ratios
    min_factor, max_factor = HEURISTICS.zeta_factors
    ratio = _quotient(theta_move, x_move * sqrt(zeta)) if theta_move else 1.0
    if ratio > max_ratio:
        factor = min(ratio / max_ratio, max_factor)
    else:
        factor = min(max(ratio / min_ratio, min_factor), 1.0)
    return max(factor, min(1.0, 1 / zeta))


def _quotient(numerator: float, denominator: float) -> float:
    """The quotient, with 0/0 as 0 and any other division by zero as a large number."""
    if denominator:
        return numerator / denominator
    return 1e30 if numerator else 0.0


@record("dapdb.scalar_run")
class ScalarState(NamedTuple):
    """The state of `ScalarDapdb`."""

    stage: str
    k: int  # iterations in this stage
    iterate: Iterate
    restart_point: RestartPoint | None  # None under `steps: paper`, which never restarts
    phase_one_iterations: int = 0

    @property
    def x(self) -> Vector:
        """The device's variables, without the t of Phase I."""
        return self.iterate.at.x[1:] if self.stage == PHASE_ONE else self.iterate.at.x

    @property
    def multipliers(self) -> Vector | None:
        """θ, unless it is that of Phase I."""
        return None if self.stage == PHASE_ONE else self.iterate.at.theta

    @property
    def average(self) -> Vector:
        """The ergodic average, since the last restart if there was one."""
        if self.stage == PHASE_ONE or not self.iterate.t_sum:
            return self.x
        return self.iterate.x_sum / self.iterate.t_sum

    @property
    def tau(self) -> float:
        return self.iterate.tau

    @property
    def backtracks(self) -> int:
        return self.iterate.backtracks


class ScalarDapdb(ScalarAlgorithm):
    """D-APDB with one τ and one ζ for each device."""

    has_subgradient = True

    def __init__(self, problem: LocalProblem, net: Network, method: Method) -> None:
        super().__init__(problem, net)
        steps: Steps = method.options["steps"]
        self._steps = steps
        self._method = method
        listing = (Dapdb if steps.backtracking else Dapd)(problem, net, steps.constants)
        self._listings = {MAIN: listing, BOUND_LIFTED: listing}  # by stage
        if steps.phase_one:
            relaxed = phase_one.relaxed(problem, net.place.devices)
            self._listings[PHASE_ONE] = Dapdb(relaxed, net, AUTO)

    async def start(self, warm: WarmStart | None) -> ScalarState:
        if self._steps.phase_one:  # it starts cold, since the bound depends on the members
            return await self._begin_stage(PHASE_ONE, Steps(), inf)
        state = await self._begin_stage(MAIN, self._steps, inf)
        return self._moved_to(warm, state) if warm else state

    async def step(self, state: ScalarState) -> ScalarState:
        stage, k, iterate, restart_point, in_phase_one = state
        iterate = await self._listings[stage].step(iterate)
        in_phase_one += stage == PHASE_ONE
        return ScalarState(stage, k + 1, iterate, restart_point, in_phase_one)

    def is_restart_due(self, state: ScalarState) -> bool:
        return state.restart_point is not None and state.k == state.restart_point.due

    async def restart(self, state: ScalarState) -> ScalarState:
        assert state.restart_point is not None
        iterate, point = await _restart(self.net, state.iterate, state.restart_point)
        return state._replace(iterate=iterate, restart_point=point)

    def awaits_check(self, state: ScalarState) -> bool:
        return state.stage == PHASE_ONE

    async def measure(
        self, previous: ScalarState, state: ScalarState, method: Method, net: Collectives
    ) -> Reading:
        problem = self._listings[state.stage].problem
        residual = _step_residual(problem, previous.iterate, state.iterate)
        return Reading(
            guarded_residual(residual, state.iterate.at.x, problem, net, method.confirm),
            _dual_growth(problem, state.iterate),
            TOLERANCES.phase_one_residual if state.stage == PHASE_ONE else None,
        )

    def estimate(self, previous: ScalarState, state: ScalarState) -> Estimate:
        """The point, with the subgradient of φ that the last prox step implies."""
        old = previous.iterate
        new = state.iterate
        subgradient = (old.at.x - new.at.x) / new.tau - old.at.gradient - _extrapolated_r(old, new)
        without_t = subgradient[1:] if state.stage == PHASE_ONE else subgradient
        return Estimate(state.x, new.at.theta, without_t)

    async def review(
        self,
        previous: ScalarState,
        state: ScalarState,
        result: CheckResult,
        checker: VerdictChecker,
    ) -> tuple[ScalarState, CheckResult]:
        """End Phase I, or lift the dual bound if x has stopped with θ at it."""
        is_last = checker.is_last
        if state.stage == PHASE_ONE:
            return await self._review_phase_one(previous, state, result, checker)
        if result.verdict not in (None, Outcome.CONVERGED):
            return state, result

        too_small = result._replace(verdict=Outcome.BOUND_TOO_SMALL)
        if state.stage == BOUND_LIFTED:
            return state, too_small if result.verdict or is_last else result
        if not result.stationary:
            return state, result
        (max_violation,) = await checker.net.max([_violation_at_bound(self.problem, state.iterate)])
        if max_violation <= TOLERANCES.bound_violation * self._method.tolerance:
            return state, result
        if state.restart_point is None or is_last:
            return state, too_small
        # An infeasible problem also drives θ to its bound. Continuing without it tells which it is.
        iterate = state.iterate._replace(bound=inf)
        restart_point = _first_restart_point(iterate)
        lifted = ScalarState(BOUND_LIFTED, 0, iterate, restart_point, state.phase_one_iterations)
        return lifted, CheckResult(history=None)

    def warm_start(self, state: ScalarState) -> WarmStart:
        """Not s, since only its differences have a meaning, and a new member has none to match."""
        if state.stage == PHASE_ONE:
            return WarmStart()
        return WarmStart(state.x, state.iterate.at.theta)

    async def _review_phase_one(
        self,
        previous: ScalarState,
        state: ScalarState,
        result: CheckResult,
        checker: VerdictChecker,
    ) -> tuple[ScalarState, CheckResult]:
        """End Phase I once it has converged: with the main stage, or as infeasible if t > 0."""
        if result.verdict == Outcome.CONVERGED:
            if checker.is_last:
                return state, CheckResult(result.history)
            (t,) = await self.net.max([state.iterate.at.x[0]])
            if t <= TOLERANCES.phase_one_t:
                slater_bound = await phase_one.dual_bound(self.problem, self.net, state.x)
                main = await self._begin_stage(MAIN, self._steps, slater_bound)
                main = main._replace(phase_one_iterations=state.phase_one_iterations)
                return main, CheckResult(history=None)
        elif result.verdict != Outcome.INFEASIBLE:
            return state, result
        if not self._method.confirm:
            return state, CheckResult(result.history, Outcome.INFEASIBLE)

        # The multipliers themselves are the candidate for a certificate, and not their change.
        estimate = self.estimate(previous, state)
        history = result.history or initial_history(estimate)
        history = history._replace(farkas=history.farkas._replace(earlier=estimate.without_duals()))
        history, infeasible = await checker.check_infeasibility(history, estimate)
        return state, CheckResult(history, Outcome.INFEASIBLE if infeasible else None)

    def _moved_to(self, warm: WarmStart, first: ScalarState) -> ScalarState:
        """The first state of the main stage, with the x and the θ of `warm`."""
        problem = self.problem
        x = problem.phi.prox(known_or(warm.x, problem.start), 0.0)
        theta = known_or(warm.theta, 0.0)
        r = problem.adjoint(x, theta)
        point = Point(x, theta, problem.cost.gradient(x), r)
        received = first.iterate.received.copy()
        received[:, problem.shared :] = x[: problem.shared]
        iterate = first.iterate._replace(at=point, x_before=x, r=r, r_before=r, received=received)
        restart_point = first.restart_point and _first_restart_point(iterate)
        return first._replace(iterate=iterate, restart_point=restart_point)

    def _enforced_bound(self, slater_bound: float) -> float:
        """The radius of the ball that this device projects θ on."""
        given_bound = self.problem.dual_bound
        if given_bound == "auto":
            # Slater's bound does not cover the multiplier of an affine constraint.
            has_affine = any(constraint.affine for constraint in self.problem.constraints)
            return inf if has_affine else slater_bound
        return inf if given_bound is None else given_bound

    async def _begin_stage(self, stage: str, steps: Steps, slater_bound: float) -> ScalarState:
        """The first state of `stage`. `slater_bound` is the result of Phase I, or infinite."""
        listing = self._listings[stage]
        bound = inf if stage == PHASE_ONE else self._enforced_bound(slater_bound)
        # τ̂ needs a bound on the nonlinear constraints' multipliers, even where none is enforced.
        assumed_bound = next(value for value in (bound, slater_bound, 1.0) if value < inf)
        tau = steps.tau
        if not tau:
            tau = steps.kappa * safe_step(self.problem, listing.c, steps.zeta, assumed_bound)
        if steps.c_gamma is not None:  # `steps: paper`
            (max_tau,) = await self.net.max([tau])
            iterate = listing.start(tau, steps.zeta, float(steps.c_gamma / max_tau), bound)
            return ScalarState(stage, 0, iterate, None)
        degree = len(self.net.place.neighbors)
        (max_degree_tau,) = await self.net.max([max(degree, 1) * tau])
        iterate = listing.start(tau, steps.zeta, float(1 / (2 * max_degree_tau)), bound)
        return ScalarState(stage, 0, iterate, _first_restart_point(iterate))


def _step_residual(problem: LocalProblem, old: Iterate, new: Iterate) -> float:
    """That of the optimality conditions after the step from `old`, with θ kept in its ball."""
    point = new.at
    n = problem.shared
    tau = new.tau
    p = _extrapolated_r(old, new)
    # An element of the Lagrangian's subdifferential, by the optimality condition of the prox.
    subgradient = (old.at.x - point.x) / tau + point.gradient - old.at.gradient + new.r - p
    # A long step means a flat cost, whose gradients are small even far from the solution.
    gradient_scale = np.max([min(1.0, 1 / tau), norm(point.gradient), norm(new.r)])
    primal_residual = norm(subgradient) / gradient_scale
    dual_residual = norm(point.theta - old.at.theta) / (new.zeta * tau)
    consensus_residual = disagreement(point.x[:n], new.received[:, n:])
    return float(np.max([primal_residual, dual_residual, consensus_residual]))


def _dual_growth(problem: LocalProblem, iterate: Iterate) -> tuple[float, float]:
    """The `growth` of a `Reading`."""
    point = iterate.at
    n = problem.shared
    neighbor_s = iterate.received[:, :n]
    neighbor_x = iterate.received[:, n:]
    consensus_term = np.vdot(iterate.s - neighbor_s, point.x[:n] - neighbor_x)
    dual_term = point.theta.dot(problem.g(point.x)) + consensus_term
    objective_scale = 1 + problem.phi.value(point.x) + norm(point.gradient) * (1 + norm(point.x))
    return float(dual_term), float(objective_scale)


def _violation_at_bound(problem: LocalProblem, iterate: Iterate) -> float:
    """That of the constraints if ‖θ‖ has reached its bound, and otherwise 0."""
    point = iterate.at
    if not is_at_bound(point.theta, iterate.bound):
        return 0.0
    return float(norm(problem.project_dual(problem.g(point.x))))


def _extrapolated_r(old: Iterate, new: Iterate) -> Vector:
    """The listing's p, in the step from `old` to `new`."""
    eta = old.tau / new.tau
    return old.r + eta * (old.r - old.r_before)
