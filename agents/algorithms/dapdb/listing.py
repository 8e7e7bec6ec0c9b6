"""D-APDB: Algorithm 1 of Xu, Aybat and Gürbüzbalaban, as one device runs it.

The listing's α, β and ς are c/τ throughout, so they appear here as the constants c.
"""

from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.backtracking import GAVE_UP, SHORTEST, gap_within
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("dapdb.constants")
@dataclass(frozen=True)
class Constants:
    delta: float
    c_alpha: float
    c_beta: float
    c_varsigma: float
    rho: float
    inner_product: bool = False  # the stricter test: ⟨∇f(x) − ∇f(xᵏ), x − xᵏ⟩ in place of Λ
    gamma_follows_tau: bool = False  # γ is tied to the current step, not to the first


@record("dapdb.iterate")
class Iterate(NamedTuple):
    """A device as iteration k begins."""

    at: Point  # xᵏ, θᵏ
    x_before: Vector
    s: Vector
    r: Vector
    r_before: Vector
    heard: Matrix  # a row for each neighbour: its s, then its shared x
    tau: float  # τᵏ⁻¹, or NaN once a search has given up
    zeta: float
    gamma_scale: float  # c_γ/τ̄
    bound: float  # B
    backtracks: int  # this device's, so far
    x_sum: Vector  # Σ tₖxᵏ, with tₖ = τᵏ: the paper's weights up to a factor
    t_sum: float


class Dapdb:
    def __init__(self, problem: LocalProblem, net: Network, c: Constants) -> None:
        self.problem = problem
        self.net = net
        self.c = c
        self.c_beta = 0.0 if problem.affine else c.c_beta
        self.slack = 1 - c.delta - c.c_alpha - self.c_beta - c.c_varsigma
        self.ones = np.ones(len(net.place.neighbors))

    def start(self, tau: float, zeta: float, gamma_scale: float, bound: float) -> Iterate:
        x = self.problem.phi.prox(self.problem.start, 0.0)
        n = self.problem.shared
        theta = np.zeros(self.problem.g(x).size)
        s = np.zeros(n)
        r = np.zeros(x.size)
        at = Point(x, theta, self.problem.cost.gradient(x), r)
        heard = np.outer(self.ones, np.concatenate((s, x[:n])))
        return Iterate(at, x, s, r, r, heard, tau, zeta, gamma_scale, bound, 0, 0 * x, 0.0)

    async def step(self, now: Iterate) -> Iterate:
        c = self.c
        n = self.problem.shared
        x = now.at.x

        backtracks, new = self.search(now)
        most = await self.agree(backtracks)  # ηᵢ = ρ^−backtracks, so this is max ηᵢ
        eta = c.rho**-most if most < GAVE_UP else np.nan

        gamma = now.gamma_scale / (2 / c.c_alpha + eta / c.c_varsigma)
        tau = now.tau / eta
        s = now.s + gamma * extrapolate(x, now.x_before, eta)[:n]
        if backtracks < most < GAVE_UP:  # otherwise the search has made this very move
            new = self.move(now, tau, eta)

        def guess() -> Matrix:
            """The neighbours' packets, had their x stood still."""
            return np.hstack((now.heard[:, :n] + gamma * now.heard[:, n:], now.heard[:, n:]))

        heard = await self.net.exchange(np.concatenate((s, new.x[:n])), guess)
        r = self.r(new, s, heard)

        scale = now.gamma_scale * eta if c.gamma_follows_tau else now.gamma_scale
        sums = now.backtracks + backtracks, now.x_sum + tau * x, now.t_sum + tau
        return Iterate(new, x, s, r, now.r, heard, tau, now.zeta, scale, now.bound, *sums)

    def search(self, now: Iterate) -> tuple[int, Point]:
        """The backtracking loop: how often the step was cut, and the move that then passed."""
        for backtracks in range(GAVE_UP):
            eta = self.c.rho**-backtracks
            if not now.tau / eta > max(now.tau * SHORTEST, 1e-250):
                break
            new = self.move(now, now.tau / eta, eta)
            if self.passes(now, new, now.tau / eta):
                return backtracks, new
        return GAVE_UP, now.at

    async def agree(self, backtracks: int) -> int:
        return await self.net.max_count(backtracks)

    def move(self, now: Iterate, tau: float, eta: float) -> Point:
        """xᵏ⁺¹ and θᵏ⁺¹ for the step τ and the momentum η."""
        problem = self.problem
        at = now.at
        p = extrapolate(now.r, now.r_before, eta)
        x = problem.phi.prox(at.x - tau * (at.gradient + p), tau)
        if not problem.constraints:  # Algorithm 2, D-APDB0
            return Point(x, at.theta, problem.cost.gradient(x), at.force)
        theta = problem.project_dual(at.theta + now.zeta * tau * problem.g(x))
        if now.bound < inf and (length := sqrt(theta.dot(theta))) > now.bound:
            theta = theta * (now.bound / length)  # exact: the ball is centred on the cone's apex
        return Point(x, theta, problem.cost.gradient(x), problem.adjoint(x, theta))

    def passes(self, now: Iterate, new: Point, tau: float) -> bool:
        """E(x, θ) ≤ −δ‖x − xᵏ‖²/τ − δ‖θ − θᵏ‖²/σ, with Λ alone on the left."""
        c = self.c
        at = now.at
        dx = new.x - at.x
        room = self.slack / tau * float(dx.dot(dx))
        if self.problem.constraints:
            dtheta = new.theta - at.theta
            held = self.problem.adjoint(new.x, at.theta) if self.c_beta else at.force
            by_theta = new.force - held  # Jg(x)ᵀ(θ − θᵏ)
            room += (1 - c.delta) / (now.zeta * tau) * dtheta.dot(dtheta)
            room -= 2 * tau / c.c_alpha * by_theta.dot(by_theta)
            if self.c_beta:
                by_x = held - at.force  # (Jg(x) − Jg(xᵏ))ᵀθᵏ
                room -= tau / self.c_beta * by_x.dot(by_x)
        return gap_within(room / 2, self.problem, at, new, dx, tau, c.inner_product)

    def r(self, at: Point, s: Vector, heard: Matrix) -> Vector:
        """Jg(x)ᵀθ + Σⱼ (s − sⱼ), where private variables have no s."""
        pull: Vector = self.ones.dot(s - heard[:, : s.size])
        if s.size < at.x.size:
            pull = np.concatenate((pull, np.zeros(at.x.size - s.size)))
        return at.force + pull


class Dapd(Dapdb):
    """D-APD, the paper's benchmark: η = 1, with no search and no max-consensus."""

    def search(self, now: Iterate) -> tuple[int, Point]:
        return 0, self.move(now, now.tau, 1.0)

    async def agree(self, backtracks: int) -> int:
        return 0


def extrapolate(now: Vector, before: Vector, eta: float) -> Vector:
    return now + (now - before if eta == 1 else eta * (now - before))
