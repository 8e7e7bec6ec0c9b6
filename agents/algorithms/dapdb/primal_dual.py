"""A whole run of D-APDB: Phase I if asked for, the first steps, restarts and the verdict."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from saddlemesh.agents.algorithms.dapdb import phase_one, restarts
from saddlemesh.agents.algorithms.dapdb.gauges import gauge
from saddlemesh.agents.algorithms.dapdb.listing import Constants, Dapd, Dapdb, State
from saddlemesh.agents.algorithms.dapdb.restarts import Anchor
from saddlemesh.agents.algorithms.dapdb.safe_step import safe_step
from saddlemesh.agents.algorithms.stopping import vouched
from saddlemesh.agents.arrays import Vector
from saddlemesh.agents.network import Network
from saddlemesh.agents.problem import LocalProblem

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


class Run(NamedTuple):
    stage: str
    k: int  # iterations in this stage
    now: State
    anchor: Anchor | None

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
    def __init__(self, problem: LocalProblem, net: Network, steps: Steps) -> None:
        self.problem, self.net, self.steps = problem, net, steps
        main = (Dapdb if steps.search else Dapd)(problem, net, steps.constants)
        self.methods = {MAIN: main, UNBOUNDED: main}
        if steps.phase_one:
            relaxed = phase_one.relaxed(problem, net.place.devices)
            self.methods[PHASE_ONE] = Dapdb(relaxed, net, AUTO)

    async def start(self) -> Run:
        if self.steps.phase_one:
            return await self._begin(PHASE_ONE, Steps(), inf)
        return await self._begin(MAIN, self.steps, self._bound(inf))

    async def step(self, run: Run) -> Run:
        stage, k, now, anchor = run
        return Run(stage, k + 1, await self.methods[stage].step(now), anchor)

    async def restart(self, run: Run) -> Run:
        assert run.anchor is not None
        now, anchor = await restarts.restart(self.methods[run.stage], run.now, run.anchor)
        return Run(run.stage, run.k, now, anchor)

    async def judge(
        self, old: Run, run: Run, tolerance: float, last: bool
    ) -> tuple[Run, str | None]:
        problem = self.methods[run.stage].problem
        own = gauge(problem, old.now, run.now)
        residual = vouched(own.residual, run.now.at.x, problem, self.net)
        residual, pressure = await self.net.max([residual, own.pressure / own.stake])
        if residual == inf:
            return run, "diverged"
        if pressure > UNBEARABLE:
            pressure, stake = await self.net.max([own.pressure, own.stake])
            if pressure > UNBEARABLE * stake:
                return run, "infeasible"

        if run.stage == PHASE_ONE:
            if residual >= PHASE_ONE_TOLERANCE or last:
                return run, None
            (t,) = await self.net.max([run.now.at.x[0]])
            if t > 100 * PHASE_ONE_TOLERANCE:
                return run, "infeasible"
            found = await phase_one.dual_bound(self.problem, self.net, run.x)
            return await self._begin(MAIN, self.steps, self._bound(found)), None

        if run.stage == UNBOUNDED:
            return run, "bound_too_small" if residual < tolerance or last else None
        if residual >= tolerance:
            return run, None
        (held,) = await self.net.max([own.held])
        if held <= 10 * tolerance:
            return run, "converged"
        if run.anchor is None or last:
            return run, "bound_too_small"
        # Infeasibility looks the same from here. Only going on without the bound tells them apart.
        now = run.now._replace(bound=inf)
        return Run(UNBOUNDED, 0, now, restarts.first_anchor(now)), None

    def _bound(self, found: float) -> float:
        given = self.problem.dual_bound
        if given == "auto":  # the argument behind it says nothing of an affine one's multiplier
            return inf if any(c.affine for c in self.problem.constraints) else found
        return inf if given is None else given

    async def _begin(self, stage: str, steps: Steps, bound: float) -> Run:
        method, degree = self.methods[stage], len(self.net.place.neighbors)
        tau = steps.tau or steps.kappa * safe_step(self.problem, method.c, steps.zeta, bound)
        if steps.c_gamma is not None:
            (largest,) = await self.net.max([tau])
            now = method.start(tau, steps.zeta, float(steps.c_gamma / largest), bound)
            return Run(stage, 0, now, None)
        (largest,) = await self.net.max([max(degree, 1) * tau])
        now = method.start(tau, steps.zeta, float(1 / (2 * largest)), bound)
        return Run(stage, 0, now, restarts.first_anchor(now))
