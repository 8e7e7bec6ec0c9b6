"""ADMM for the driver: its state, its first weights, and their learning at restarts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.base import Method, MetricAlgorithm
from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.link_exchange import LinkExchange
from saddlemesh.agents.algorithms.links import DiagonalLinks, link_weights
from saddlemesh.agents.algorithms.methods.admm.iteration import Admm, AdmmIterate
from saddlemesh.agents.algorithms.methods.admm.local_solve import (
    LocalScaling,
    LocalSolution,
    first_solution,
)
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.reductions.sums import Alone
from saddlemesh.agents.algorithms.scaling.scales import Scales, find_scales
from saddlemesh.agents.algorithms.splitting import Splitting
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.checker import VerdictChecker
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate, make_consistent, max_abs
from saddlemesh.agents.algorithms.verdicts.history import CheckResult
from saddlemesh.agents.algorithms.warm_start import WarmStart, known_or
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.costs import RidgedCost
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum
from saddlemesh.transport.records import record


@record("admm.weights")
class AdmmWeights(NamedTuple):
    """What stays fixed from one restart to the next. The matrices have a row for each link."""

    M: Matrix
    lambdas: Matrix  # λ₀, with the sign that it has on this device
    scaling: LocalScaling
    next_restart: float  # the iteration


@record("admm.average")
class RunningAverage(NamedTuple):
    """The sums of the latest local solutions.

    An interior-point solve has an error that differs in each iteration, and that can keep every
    iterate above the tolerance. In the average, the errors of successive iterations cancel.
    """

    length: int
    x: Vector
    theta: Vector
    added_gradient: Vector

    @classmethod
    def empty(cls, local: LocalSolution) -> "RunningAverage":
        return cls(0, 0 * local.x, 0 * local.theta, 0 * local.x)

    def plus(self, local: LocalSolution) -> "RunningAverage":
        added_gradient = self.added_gradient + local.added_gradient
        return RunningAverage(
            self.length + 1, self.x + local.x, self.theta + local.theta, added_gradient
        )

    def solution(self, problem: LocalProblem) -> LocalSolution:
        """The mean."""
        x = problem.phi.prox(self.x / self.length, 0.0)  # round-off can leave the domain
        theta = self.theta / self.length
        added_gradient = self.added_gradient / self.length
        return LocalSolution(x, theta, problem.cost.gradient(x), added_gradient, np.empty(0))


@record("admm.run")
class AdmmState(NamedTuple):
    """The state of `AdmmAlgorithm`."""

    iterate: AdmmIterate
    weights: AdmmWeights
    moves: Matrix  # of the links that this device owns: their scatter since the last restart
    iterations: int  # without those of the search
    recent: RunningAverage

    @property
    def x(self) -> Vector:
        return self.iterate.local.x

    @property
    def multipliers(self) -> Vector:
        return self.iterate.local.theta

    @property
    def gradient(self) -> Vector:
        return self.iterate.local.gradient


class AdmmAlgorithm(MetricAlgorithm):
    """ADMM, with learned weights or with a fixed penalty."""

    name = "admm"
    keys = ("penalty", "relaxation")
    handles_constraints = True
    handles_private_variables = True
    handles_any_user_class = False
    handles_partial_sharing = True
    solves_locally = True

    @classmethod
    def create(cls, problem: LocalProblem, net: Network, method: Method) -> MetricAlgorithm:
        return cls(problem, net, method)

    def __init__(self, problem: LocalProblem, net: Network, method: Method) -> None:
        super().__init__(problem, net)
        self._method = method
        self._learns = method.metric != "none"
        self._penalty = method.options.get("penalty", 1.0)
        default_relaxation = HEURISTICS.admm_relaxation if self._learns else 1.0
        self._relaxation = method.options.get("relaxation", default_relaxation)
        self._links = LinkExchange(problem, net, matrix=method.metric == "matrix")
        self._cached: tuple[AdmmWeights, Admm, DiagonalLinks] | None = None

    async def own_scales(self) -> Scales | None:
        """Under a fixed penalty, those of the local problem. They serve only its solver."""
        if self._learns:
            return None
        problem = self.problem
        penalties = self._penalty * (np.arange(problem.start.size) < problem.shared)
        local = replace(problem, cost=RidgedCost(problem.cost, penalties))
        return await find_scales(local, Alone(), self._method.exact_fit)

    async def start(self, scales: Scales, warm: WarmStart | None) -> AdmmState:
        problem = self.problem
        local = first_solution(problem, known_or(warm.x, problem.start) if warm else problem.start)
        x = local.x
        if self._learns:
            curvature = Splitting(problem, matrix=True).link_curvature(x, scales)
            share = HEURISTICS.admm_first_link_share
            if self._method.is_limited:
                share = HEURISTICS.admm_limited_link_share
            first = await self._links.first_weights(x, curvature, scales, share, warm)
        else:
            penalty = SymmetricSum(np.full(x.size, self._penalty))
            first = await self._links.given_weights(x, penalty, warm)
        M, lambdas, neighbor_x = first
        midpoints = (x[: problem.shared] + neighbor_x) / 2
        iterate = AdmmIterate(local, midpoints, np.zeros(midpoints.shape))
        scaling = LocalScaling(scales, scales.variables)
        weights = AdmmWeights(M, lambdas, scaling, HEURISTICS.admm_min_period)
        no_moves = np.zeros((len(self._links.owned), 2, *M.shape[1:]))
        return AdmmState(iterate, weights, no_moves, 0, RunningAverage.empty(local))

    async def step(self, state: AdmmState) -> AdmmState:
        admm, owned_links = self._prepare(state)
        old, weights, moves, iterations, recent = state
        new = await admm.step(old)
        if self._learns:
            change = np.stack((new.midpoints - old.midpoints, new.u - old.u), axis=1)
            moves = moves + owned_links.scatter(change[self._links.owned])
        return AdmmState(new, weights, moves, iterations + 1, recent.plus(new.local))

    def is_restart_due(self, state: AdmmState) -> bool:
        return state.iterations >= state.weights.next_restart

    async def restart(self, state: AdmmState) -> AdmmState:
        admm, owned_links = self._prepare(state)
        iterate = state.iterate
        M, lambdas, scaling, _ = state.weights
        if self._learns:
            lambdas = lambdas + admm.links.products(iterate.u)
            owned_M = _next_owned_weights(state, self._links, owned_links)
            M, lambdas = await self._links.next_weights(lambdas, owned_M)
            iterate = iterate._replace(u=0 * iterate.u)
        scaling = scaling.adapted(self.problem, iterate.local)
        period = max(HEURISTICS.admm_min_period, HEURISTICS.period_share * state.iterations)
        weights = AdmmWeights(M, lambdas, scaling, state.iterations + period)
        recent = state.recent
        if recent.length >= HEURISTICS.average_share * state.iterations:
            recent = RunningAverage.empty(iterate.local)
        return AdmmState(iterate, weights, 0 * state.moves, state.iterations, recent)

    def estimate(self, state: AdmmState, scales: Scales) -> Estimate:
        """The local solution, with the subgradient of φ that its optimality condition implies."""
        local = state.iterate.local
        if not state.iterations:  # nothing has been solved yet
            return Estimate(local.x, local.theta, 0 * local.x)
        estimate = Estimate(local.x, local.theta, local.subgradient(self.problem))
        return make_consistent(self.problem, scales, estimate)

    async def review(
        self, previous: AdmmState, state: AdmmState, result: CheckResult, checker: VerdictChecker
    ) -> tuple[AdmmState, CheckResult]:
        """Test the running average where solves are inexact, and search if a solve has failed."""
        if result.verdict and not result.has_ray:
            return state, result
        local = state.iterate.local
        any_failed, any_inexact = await checker.net.max([float(local.failed), float(local.inexact)])
        if any_inexact and result.tested:
            average = state.recent.solution(self.problem)
            averaged = state._replace(iterate=state.iterate._replace(local=average))
            if await self._is_optimal(averaged, result, checker):
                return averaged, result._replace(verdict=Outcome.CONVERGED)

        is_early = not self._learns and state.iterations < HEURISTICS.fixed_penalty_wait
        needs_search = result.has_ray or bool(any_failed) or (result.needs_search and not is_early)
        return state, result._replace(needs_search=needs_search)

    def warm_start(self, state: AdmmState) -> WarmStart:
        M, lambdas, _, _ = state.weights
        return WarmStart(state.x, lambdas=lambdas + link_weights(M).products(state.iterate.u), M=M)

    async def _is_optimal(
        self, averaged: AdmmState, result: CheckResult, checker: VerdictChecker
    ) -> bool:
        assert result.history is not None
        estimate = self.estimate(averaged, averaged.weights.scaling.first)
        _, optimal = await checker.check_optimality(
            result.history, estimate, self._method.tolerance, inexact=True
        )
        return optimal

    def _prepare(self, state: AdmmState) -> tuple[Admm, DiagonalLinks]:
        """The iteration and the owned links for the state's weights. They are slow to set up."""
        weights = state.weights
        if self._cached is None or self._cached[0] is not weights:
            M, lambdas, scaling, _ = weights
            admm = Admm(self.problem, self.net, scaling, M, lambdas, self._relaxation)
            self._cached = (weights, admm, self._links.owned_links(M))
        return self._cached[1:]


def _next_owned_weights(
    state: AdmmState, exchange: LinkExchange, links: DiagonalLinks
) -> list[Vector]:
    """The next M of each link that this device owns, as it is sent. `links` are those links."""
    weights = links.next_weights(_significant_moves(state, exchange, links), midpoint_weight=1.0)
    w, _, typical = state.weights.scaling.first
    shared = state.iterate.u.shape[1]
    if max_abs((state.x / w)[shared:]) < HEURISTICS.far_size * typical:
        return weights
    # Along a ray M would fall without end. Once it is below the weak pull on the private variables
    # that follow the ray, the ends of the link agree too slowly for it to be proved.
    floor = links.shared_block(SymmetricSum(HEURISTICS.weak_pull / w**2), shared)
    carried = [exchange.carried[index] for index in exchange.owned]
    return [M + links.pack(floor, own) for M, own in zip(weights, carried, strict=True)]


def _significant_moves(state: AdmmState, exchange: LinkExchange, links: DiagonalLinks) -> Matrix:
    """The moves of the owned links, with zeros for a link that has all but stopped."""
    midpoints = state.iterate.midpoints[exchange.owned]
    sizes = links.scatter(np.stack((midpoints, midpoints), axis=1))
    moves = state.moves.copy()
    for link_moves, size in zip(moves, sizes, strict=True):
        if link_moves.max() < TOLERANCES.solver_noise**2 * size.max():
            link_moves[:] = 0.0
    return moves
