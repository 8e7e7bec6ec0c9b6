"""A whole run of D-APDB with scalar steps: Phase I if asked for, restarts and the verdict."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from saddlemesh.agents.algorithms.dapdb.listing import Constants, Dapd, Dapdb, State
from saddlemesh.agents.algorithms.dapdb.scalar import phase_one, restarts
from saddlemesh.agents.algorithms.dapdb.scalar.residuals import Gauges, estimate, gauge
from saddlemesh.agents.algorithms.dapdb.scalar.restarts import Anchor
from saddlemesh.agents.algorithms.dapdb.scalar.safe_step import safe_step
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.stopping import vouched
from saddlemesh.agents.algorithms.verdicts.confirmation import Confirmation
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.algorithms.verdicts.judge import Evidence, first_evidence
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem

AUTO = Constants(
    delta=0.01, c_alpha=0.4, c_beta=0.08, c_varsigma=0.24, rho=0.9, gamma_follows_tau=True
)
PHASE_ONE_TOLERANCE = 1e-5
UNBEARABLE = 1e9  # pressure over stake

PHASE_ONE, MAIN, UNBOUNDED = "phase one", "main", "bound lifted"


@dataclass(frozen=True)
class Steps:
    """`tau` is τ̄; without it τ̄ is `kappa` times τ̂. Without `c_gamma` the steps are `auto`."""

    constants: Constants = AUTO
    tau: float | None = 1.0
    kappa: float = 1.0
    zeta: float = 1.0
    c_gamma: float | None = None
    search: bool = True
    phase_one: bool = False
    metric: str = "none"  # or "matrix" or "diagonal"


class Run(NamedTuple):
    stage: str
    k: int  # iterations in this stage
    now: State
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


class PrimalDual:
    def __init__(
        self, problem: LocalProblem, net: Network, steps: Steps, confirmation: Confirmation | None
    ) -> None:
        self.problem, self.net, self.steps = problem, net, steps
        self.confirmation = confirmation
        main = (Dapdb if steps.search else Dapd)(problem, net, steps.constants)
        self.methods = {MAIN: main, UNBOUNDED: main}
        if steps.phase_one:
            relaxed = phase_one.relaxed(problem, net.place.devices)
            self.methods[PHASE_ONE] = Dapdb(relaxed, net, AUTO)

    async def start(self) -> Run:
        if self.steps.phase_one:
            return await self._begin(PHASE_ONE, Steps(), inf)
        return await self._begin(MAIN, self.steps, inf)

    async def step(self, run: Run) -> Run:
        stage, k, now, anchor, evidence = run
        return Run(stage, k + 1, await self.methods[stage].step(now), anchor, evidence)

    async def restart(self, run: Run) -> Run:
        assert run.anchor is not None
        now, anchor = await restarts.restart(self.methods[run.stage], run.now, run.anchor)
        return run._replace(now=now, anchor=anchor)

    async def judge(
        self, old: Run, run: Run, tolerance: float, last: bool
    ) -> tuple[Run, str | None]:
        problem = self.methods[run.stage].problem
        own = gauge(problem, old.now, run.now)
        confirm = self.confirmation is not None
        residual = vouched(own.residual, run.now.at.x, problem, self.net, confirm)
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
        if run.stage == UNBOUNDED:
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
        return Run(UNBOUNDED, 0, now, restarts.first_anchor(now)), None

    async def _judge_phase_one(
        self, old: Run, run: Run, own: Gauges, residual: float, last: bool
    ) -> tuple[Run, str | None]:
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
        residual, pressure = await self.net.max([residual, own.pressure / own.stake])
        if residual == inf:
            return residual, "diverged"
        if pressure > UNBEARABLE:
            pressure, stake = await self.net.max([own.pressure, own.stake])
            if pressure > UNBEARABLE * stake:
                return residual, "infeasible"
        return residual, None

    def _bound(self, found: float) -> float:
        given = self.problem.dual_bound
        if given == "auto":  # the argument behind it says nothing of an affine one's multiplier
            return inf if any(c.affine for c in self.problem.constraints) else found
        return inf if given is None else given

    async def _begin(self, stage: str, steps: Steps, found: float) -> Run:
        """`found` is the bound on the multipliers that Phase I has found."""
        method, degree = self.methods[stage], len(self.net.place.neighbors)
        bound = inf if stage == PHASE_ONE else self._bound(found)
        # τ̂ needs a bound on the curved constraints' multipliers, even where none is enforced.
        assumed = next(value for value in (bound, found, 1.0) if value < inf)
        tau = steps.tau or steps.kappa * safe_step(self.problem, method.c, steps.zeta, assumed)
        if steps.c_gamma is not None:
            (largest,) = await self.net.max([tau])
            now = method.start(tau, steps.zeta, float(steps.c_gamma / largest), bound)
            return Run(stage, 0, now, None)
        (largest,) = await self.net.max([max(degree, 1) * tau])
        now = method.start(tau, steps.zeta, float(1 / (2 * largest)), bound)
        return Run(stage, 0, now, restarts.first_anchor(now))
