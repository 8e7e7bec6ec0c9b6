"""A whole run of D-APDB with scalar steps: Phase I if asked for, restarts and the verdict."""

from math import inf
from typing import NamedTuple

from saddlemesh.agents.algorithms.dapdb.listing import Dapd, Dapdb, Iterate
from saddlemesh.agents.algorithms.dapdb.scalar import phase_one, restarts
from saddlemesh.agents.algorithms.dapdb.scalar.residuals import Gauges, estimate, gauge
from saddlemesh.agents.algorithms.dapdb.scalar.restarts import Anchor
from saddlemesh.agents.algorithms.dapdb.scalar.safe_step import safe_step
from saddlemesh.agents.algorithms.dapdb.steps import AUTO, BOUND_LIFTED, MAIN, Steps
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.stopping import guarded_residual
from saddlemesh.agents.algorithms.verdicts.checker import Evidence, first_evidence
from saddlemesh.agents.algorithms.verdicts.confirmation import Confirmation
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record

PHASE_ONE_TOLERANCE = 1e-5
INFEASIBILITY_RATIO = 1e9  # pressure over stake

PHASE_ONE = "phase one"  # a stage


@record("dapdb.scalar_run")
class ScalarRun(NamedTuple):
    stage: str
    k: int  # iterations in this stage
    now: Iterate
    anchor: Anchor | None
    evidence: Evidence | None = None

    @property
    def x(self) -> Vector:
        return self.now.at.x[1:] if self.stage == PHASE_ONE else self.now.at.x

    @property
    def average(self) -> Vector:
        """The ergodic average, since the last restart if there was one."""
        ready = self.stage != PHASE_ONE and self.now.t_sum
        return self.now.x_sum / self.now.t_sum if ready else self.x

    @property
    def restart_due(self) -> bool:
        return self.anchor is not None and self.k == self.anchor.due

    @property
    def tau(self) -> float:
        return self.now.tau

    @property
    def backtracks(self) -> int:
        return self.now.backtracks


class ScalarSteps:
    def __init__(
        self, problem: LocalProblem, net: Network, steps: Steps, confirmation: Confirmation | None
    ) -> None:
        self.problem = problem
        self.net = net
        self.steps = steps
        self.confirmation = confirmation
        main = (Dapdb if steps.search else Dapd)(problem, net, steps.constants)
        self.methods = {MAIN: main, BOUND_LIFTED: main}
        if steps.phase_one:
            relaxed = phase_one.relaxed(problem, net.place.devices)
            self.methods[PHASE_ONE] = Dapdb(relaxed, net, AUTO)

    async def start(self) -> ScalarRun:
        if self.steps.phase_one:
            return await self._begin(PHASE_ONE, Steps(), inf)
        return await self._begin(MAIN, self.steps, inf)

    async def step(self, run: ScalarRun) -> ScalarRun:
        stage, k, now, anchor, evidence = run
        return ScalarRun(stage, k + 1, await self.methods[stage].step(now), anchor, evidence)

    async def restart(self, run: ScalarRun) -> ScalarRun:
        assert run.anchor is not None
        now, anchor = await restarts.restart(self.methods[run.stage], run.now, run.anchor)
        return run._replace(now=now, anchor=anchor)

    async def judge(
        self, old: ScalarRun, run: ScalarRun, tolerance: float, last: bool
    ) -> tuple[ScalarRun, str | None]:
        problem = self.methods[run.stage].problem
        own = gauge(problem, old.now, run.now)
        confirm = self.confirmation is not None
        residual = guarded_residual(own.residual, run.now.at.x, problem, self.net, confirm)
        if run.stage == PHASE_ONE:
            return await self._judge_phase_one(old, run, own, residual, last)

        # With a tolerance of 0 a run spends no rounds on certificates, unless it is running away.
        if self.confirmation and (tolerance or run.evidence):
            evidence, verdict, settled = await self.confirmation.check(
                run.evidence, estimate(old.now, run.now), residual, tolerance, last
            )
            run = run._replace(evidence=evidence)
        else:
            residual, verdict = await self._alarm(own, residual)
            settled = residual < tolerance
            if verdict == "infeasible" and confirm:
                evidence = first_evidence(estimate(old.now, run.now))
                return run._replace(evidence=evidence), None
        if verdict not in (None, "converged"):
            return run, verdict

        solved = verdict == "converged" if confirm else settled
        if run.stage == BOUND_LIFTED:
            return run, "bound_too_small" if solved or last else None
        if not settled:
            return run, None
        (held,) = await self.net.max([own.held])
        if held <= 10 * tolerance:
            return run, "converged" if solved else None
        if run.anchor is None or last:
            return run, "bound_too_small"
        # Infeasibility looks the same from here. Only going on without the bound tells them apart.
        now = run.now._replace(bound=inf)
        return ScalarRun(BOUND_LIFTED, 0, now, restarts.first_anchor(now)), None

    async def _judge_phase_one(
        self, old: ScalarRun, run: ScalarRun, own: Gauges, residual: float, last: bool
    ) -> tuple[ScalarRun, str | None]:
        residual, verdict = await self._alarm(own, residual)
        if verdict == "diverged":
            return run, verdict
        if not verdict:
            if residual >= PHASE_ONE_TOLERANCE or last:
                return run, None
            (t,) = await self.net.max([run.now.at.x[0]])
            if t <= 100 * PHASE_ONE_TOLERANCE:
                found = await phase_one.dual_bound(self.problem, self.net, run.x)
                return await self._begin(MAIN, self.steps, found), None
        if self.confirmation is None:
            return run, "infeasible"
        x, theta, subgradient = estimate(old.now, run.now)
        relaxed = Estimate(x[1:], theta, subgradient[1:])
        evidence, verdict, _ = await self.confirmation.refutes(run.evidence, relaxed)
        return run._replace(evidence=evidence), verdict

    async def _alarm(self, own: Gauges, residual: float) -> tuple[float, str | None]:
        """The largest residual, and the verdict that thresholds alone would give."""
        residual, pressure = await self.net.max([residual, own.pressure / own.objective_scale])
        if residual == inf:
            return residual, "diverged"
        if pressure > INFEASIBILITY_RATIO:
            pressure, objective_scale = await self.net.max([own.pressure, own.objective_scale])
            if pressure > INFEASIBILITY_RATIO * objective_scale:
                return residual, "infeasible"
        return residual, None

    def _bound(self, found: float) -> float:
        given = self.problem.dual_bound
        if given == "auto":  # the argument behind it says nothing of an affine one's multiplier
            return inf if any(c.affine for c in self.problem.constraints) else found
        return inf if given is None else given

    async def _begin(self, stage: str, steps: Steps, found: float) -> ScalarRun:
        """`found` is the bound on the multipliers that Phase I has found."""
        method = self.methods[stage]
        degree = len(self.net.place.neighbors)
        bound = inf if stage == PHASE_ONE else self._bound(found)
        # τ̂ needs a bound on the curved constraints' multipliers, even where none is enforced.
        assumed = next(value for value in (bound, found, 1.0) if value < inf)
        tau = steps.tau or steps.kappa * safe_step(self.problem, method.c, steps.zeta, assumed)
        if steps.c_gamma is not None:
            (largest,) = await self.net.max([tau])
            now = method.start(tau, steps.zeta, float(steps.c_gamma / largest), bound)
            return ScalarRun(stage, 0, now, None)
        (largest,) = await self.net.max([max(degree, 1) * tau])
        now = method.start(tau, steps.zeta, float(1 / (2 * largest)), bound)
        return ScalarRun(stage, 0, now, restarts.first_anchor(now))
