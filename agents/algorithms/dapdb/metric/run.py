"""A whole run of D-APDB in a learned metric: the start, the restarts and the verdict.

If the multipliers or x run off, the run pauses for a search. The search drops the cost and turns
the constraints into quadratic penalties. Its minimum is a feasible point, or else its multipliers
prove that there is none. The two take turns for as long as the multipliers keep growing.
"""

from dataclasses import replace
from math import inf, sqrt

import numpy as np

from saddlemesh.agents.algorithms.dapdb.listing import Iterate
from saddlemesh.agents.algorithms.dapdb.metric.final_point import final_point
from saddlemesh.agents.algorithms.dapdb.metric.learning import MetricLearner
from saddlemesh.agents.algorithms.dapdb.metric.splitting import Splitting
from saddlemesh.agents.algorithms.dapdb.metric.state import MetricRun, Paused, Period
from saddlemesh.agents.algorithms.dapdb.steps import BOUND_LIFTED, MAIN, Steps
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.algorithms.scaling.tree import Tree
from saddlemesh.agents.algorithms.stopping import STALE
from saddlemesh.agents.algorithms.verdicts.checker import Judge, first_evidence
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate, Survey
from saddlemesh.agents.algorithms.verdicts.norms import largest
from saddlemesh.agents.algorithms.verdicts.optimality import scaled_size
from saddlemesh.agents.problem import prox
from saddlemesh.agents.problem.arrays import Matrix
from saddlemesh.agents.problem.costs import DiagonalCost
from saddlemesh.agents.problem.local import LocalProblem

_GROWTH = 1.5  # of τ at a restart
_LONGEST_DIAGONAL_STEP = 8.0  # a diagonal P only bounds the curvature, so τ may pass 1
_SETTLED = 30.0  # times the tolerance: how far x may move between two checks
_SEARCH_SHARE = 2.0  # the most iterations of the search for each of the main run
_FEASIBLE = 1e-6  # the relative violation at which the search has found a feasible point

SEARCH = "search for a feasible point"


class LearnedMetric:
    def __init__(self, problem: LocalProblem, net: Network, steps: Steps, exact_fit: bool) -> None:
        self._net = net
        self._steps = steps
        self._exact_fit = exact_fit
        self._matrix = steps.metric == "matrix"
        self._longest = 1.0 if self._matrix else _LONGEST_DIAGONAL_STEP
        self._problem = problem
        self._stages: dict[bool, tuple[Splitting, MetricLearner, Judge]] = {}

    async def start(self) -> MetricRun:
        bound = self._problem.dual_bound
        survey = await self._stage(MAIN)[2].survey()
        return await self._begin(MAIN, survey, inf if bound in (None, "auto") else float(bound))

    async def step(self, run: MetricRun) -> MetricRun:
        learner = self._stage(run.period.stage)[1]
        now = await learner.method(run.period.metric).step(run.now)
        return MetricRun(now, learner.record(run.window, now), run.period)

    async def restart(self, run: MetricRun) -> MetricRun:
        now, window, period = run
        learner = self._stage(period.stage)[1]
        metric, at, neighbors = await learner.restart(
            period.metric, now, window, period.survey.scales
        )
        # The new P knows of the curvature that cut the step, so a short step recovers quickly.
        tau = min(_GROWTH * max(now.tau, sqrt(now.tau)), self._longest)
        period = period._replace(metric=metric, began=period.began + window.iterations)
        return self._from_rest(period, at, neighbors, tau, now.bound, now.backtracks)

    async def judge(
        self, old: MetricRun, run: MetricRun, tolerance: float, last: bool
    ) -> tuple[MetricRun, str | None]:
        if run.period.paused:
            return await self._judge_search(run, run.period.paused, last)
        split, _, judge = self._stage(MAIN)
        estimate = _estimate(split, run.now.at)
        unsettled = self._unsettled(run, tolerance)
        evidence, verdict, settled = await judge.check(
            run.period.evidence, estimate, unsettled, tolerance, last
        )
        run = run.checked(evidence)
        now, _, period = run

        has_ray = verdict == "ray"
        if has_ray and period.feasible:
            return run, "unbounded"
        if has_ray:
            verdict = None
        if not verdict and not last and not period.feasible and (has_ray or evidence.suspect):
            search = period.search or await self._begin(SEARCH, period.survey, inf)
            evidence = evidence._replace(suspicions=0, in_doubt=True)
            main = run.with_period(search=None, evidence=evidence)
            return search.after(run).with_period(paused=Paused(main, has_ray)), None
        if period.stage == BOUND_LIFTED and (verdict == "converged" or (last and not verdict)):
            return run, "bound_too_small"
        if not verdict and settled and await self._held_at_bound(split, now):
            if last:
                return run, "bound_too_small"
            # Infeasibility looks the same from here. Going on without the bound tells them apart.
            return run._replace(now=now._replace(bound=inf)).with_period(stage=BOUND_LIFTED), None
        if verdict == "converged" or (last and not verdict):
            run = await self._finished(run, verdict == "converged")
        return run, verdict

    async def _judge_search(
        self, run: MetricRun, paused: Paused, last: bool
    ) -> tuple[MetricRun, str | None]:
        split, _, judge = self._stage(SEARCH)
        estimate = _estimate(split, run.now.at)._replace(x=run.now.at.x)
        unsettled = self._unsettled(run, _FEASIBLE)
        evidence, verdict, _ = await judge.check_penalties(
            run.period.evidence, estimate, unsettled, _FEASIBLE
        )
        run = run.checked(evidence)
        main = paused.run.after(run)
        if verdict == "infeasible":
            return main, verdict
        if verdict == "feasible" and paused.has_ray:
            return main, "unbounded"
        if last:
            return await self._finished(main, converged=False), None
        if verdict == "feasible":
            return main.with_period(feasible=True), None
        if paused.has_ray or run.iterations < _SEARCH_SHARE * main.iterations:
            return run, None
        return main.with_period(search=run.with_period(paused=None)), None

    def _unsettled(self, run: MetricRun, tolerance: float) -> float:
        """As `Judge.check` takes it."""
        if not run.now.tau > 0:  # τ is NaN once backtracking has given up
            return inf
        if not tolerance or self._net.unheard() > STALE:
            return 1.0
        moved = largest((run.now.at.inside - run.period.checked) / run.scales.variables)
        return float(not moved <= _SETTLED * tolerance * self._size(run))

    def _size(self, run: MetricRun) -> float:
        return scaled_size(self._problem, run.scales, run.now.at.inside, run.now.at.gradient)

    async def _finished(self, run: MetricRun, converged: bool) -> MetricRun:
        tree = Tree(self._net, run.period.survey.position)
        small = inf if converged else 1e-3 * self._size(run)
        x = await final_point(self._problem, tree, run.x, small * run.scales.variables)
        return run._replace(now=run.now._replace(at=run.now.at._replace(inside=x)))

    def _stage(self, stage: str) -> tuple[Splitting, MetricLearner, Judge]:
        search = stage == SEARCH
        if search not in self._stages:
            problem = _without_cost(self._problem) if search else self._problem
            split = Splitting(problem, self._matrix, soft=search)
            learner = MetricLearner(split, self._net, self._steps.constants, self._matrix)
            self._stages[search] = split, learner, Judge(problem, self._net, self._exact_fit)
        return self._stages[search]

    async def _begin(self, stage: str, survey: Survey, bound: float) -> MetricRun:
        split, learner, _ = self._stage(stage)
        metric, at, neighbors = await learner.first(survey.scales, self._steps.zeta)
        evidence = first_evidence(_estimate(split, at), survey)
        period = Period(stage, metric, 0, survey, evidence, at.x)
        tau = min(self._steps.tau or 1.0, self._longest)
        return self._from_rest(period, at, neighbors, tau, bound, backtracks=0)

    def _from_rest(
        self,
        period: Period,
        at: Point,
        neighbors: Matrix,
        tau: float,
        bound: float,
        backtracks: int,
    ) -> MetricRun:
        """A run that goes on from `at` with no momentum, and with s at zero."""
        c = self._steps.constants
        learner = self._stage(period.stage)[1]
        s = np.zeros(self._problem.shared)
        heard = np.hstack((0 * neighbors, neighbors))
        r = learner.method(period.metric).r(at, s, heard)
        gamma_scale = (2 / c.c_alpha + 1 / c.c_varsigma) / tau  # so that γ = 1/τ while η = 1
        now = Iterate(
            at, at.x, s, r, r, heard, tau, 1.0, gamma_scale, bound, backtracks, 0 * r, 0.0
        )
        return MetricRun(now, learner.open_window(period.metric, now), period)

    async def _held_at_bound(self, split: Splitting, now: Iterate) -> bool:
        theta = now.at.theta[: split.rows]
        (held,) = await self._net.max([float(np.linalg.norm(theta) >= now.bound * (1 - 1e-9))])
        return bool(held)


def _estimate(split: Splitting, at: Point) -> Estimate:
    theta, u = np.split(at.theta, [split.rows])
    return Estimate(at.inside, theta, u + split.phi.ridge * at.inside)


def _without_cost(problem: LocalProblem) -> LocalProblem:
    zeros = np.zeros(problem.start.size)
    return replace(problem, cost=DiagonalCost(zeros, zeros), phi=prox.domain_of(problem.phi))
