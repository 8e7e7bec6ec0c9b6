"""Global DATOS: backtracking on one step that the whole mesh shares. Two rounds an iteration."""

from math import nan
from typing import NamedTuple

from saddlemesh.agents.algorithms.backtracking import GAVE_UP, SHORTEST, gap_within
from saddlemesh.agents.algorithms.base import BaseAlgorithm
from saddlemesh.agents.algorithms.baselines.gossip import Gossip
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("datos.state")
class DatosState(NamedTuple):
    x: Vector
    gradient: Vector
    s: Vector
    d: Vector
    tau: float  # α
    backtracks: int

    @property
    def subgradient(self) -> Vector:
        """Of φ at x."""
        return self.s


class Datos(BaseAlgorithm):
    """Every device must have the same prox term."""

    name = "datos"
    keys = ("tau", "kappa", "rho", "delta", "mixing")
    prox_terms = "identical"
    backtracks = True
    lipschitz_constants = "each"  # for `kappa` only
    has_subgradient = True

    def __init__(
        self,
        problem: LocalProblem,
        net: Network,
        tau: float = 1.0,
        rho: float = 0.9,
        delta: float = 0.9,
        mixing: float = 1 / 3,
    ) -> None:
        self.problem = problem
        self.net = net
        self.gossip = Gossip(net, mixing)
        self.tau = tau
        self.rho = rho
        self.delta = delta

    async def start(self) -> DatosState:
        x = self.problem.start
        return DatosState(x, self.problem.cost.gradient(x), 0 * x, 0 * x, self.tau, 0)

    async def step(self, now: DatosState) -> DatosState:
        x_hat = await self.gossip.mix(now.x)
        d_hat = await self.gossip.mix(now.gradient + now.s + now.d)
        backtracks = self.search(now, x_hat, d_hat)
        most = await self.net.max_count(backtracks)
        alpha = now.tau * self.rho**most if most < GAVE_UP else nan

        x = self.problem.phi.prox(x_hat - alpha * (d_hat - now.s), alpha)
        s = now.s + (x_hat - x) / alpha - d_hat
        d = d_hat - now.gradient - now.s + (now.x - x_hat) / alpha
        return DatosState(
            x, self.problem.cost.gradient(x), s, d, alpha, now.backtracks + backtracks
        )

    def search(self, now: DatosState, x_hat: Vector, d_hat: Vector) -> int:
        at = Point(now.x, now.s, now.gradient, now.s)
        for backtracks in range(GAVE_UP):
            t = now.tau * self.rho**backtracks
            if not t > now.tau * SHORTEST:
                break
            y = x_hat - t * d_hat
            trial = Point(y, now.s, self.problem.cost.gradient(y), now.s)
            dx = y - now.x
            room = self.delta * dx.dot(dx) / (2 * t)
            if gap_within(room, self.problem, at, trial, dx, t):
                return backtracks
        return GAVE_UP
