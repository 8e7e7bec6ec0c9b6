"""The listing's iteration after a change of variables.

With a matrix P for the device, a weight σ for each multiplier and a matrix M for each link:

    x⁺ = x − τ·P⁻¹(∇f(x) + r + η(r − r⁻))
    θ⁺ = Π(θ + τσ·g(x⁺))
    u⁺ = v − τσ·prox(v/τσ, 1/τσ),  with v = u + τσ·x⁺
    r  = Jg(x)ᵀθ + u + Σ λ,        with each link's λ = λ₀ + M(s − sⱼ)

The test measures Δx in P, forces in P⁻¹ and multipliers in 1/σ.
"""

from collections.abc import Callable
from functools import partial
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.backtracking import gap_within
from saddlemesh.agents.algorithms.dapdb.listing import Constants, Dapdb, Iterate, extrapolate
from saddlemesh.agents.algorithms.dapdb.metric.link_weights import DiagonalLinks, MatrixLinks
from saddlemesh.agents.algorithms.dapdb.metric.splitting import Splitting
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.agents.problem.spectral import Inverse
from saddlemesh.transport.records import record


@record("dapdb.metric")
class Metric(NamedTuple):
    """What stays fixed from one restart to the next."""

    P: Operator  # a vector if it is diagonal
    sigma: Vector
    M: Matrix  # a matrix or a diagonal for each neighbour
    lambdas: Matrix  # λ₀ for each neighbour, with the sign that it has on this device
    softness: Vector | None  # 1/ρ for each multiplier, if its constraint is a penalty of weight ρ


def link_weights(M: Matrix) -> DiagonalLinks:
    return MatrixLinks(M) if M.ndim == 3 else DiagonalLinks(M)


class MetricStep(Dapdb):
    def __init__(self, split: Splitting, net: Network, c: Constants, metric: Metric) -> None:
        super().__init__(split.smooth, net, c)
        self.split = split
        self.metric = metric
        self.links = link_weights(metric.M)
        self.solve: Callable[[Vector], Vector] = (
            partial(np.multiply, 1 / metric.P) if split.diagonal else Inverse(metric.P).dot
        )
        self.P_diagonal: Vector = metric.P if split.diagonal else metric.P.diagonal()
        self._row_sigma = metric.sigma[: split.rows]
        self._entry_sigma = metric.sigma[split.rows :]
        self._inverse_sigma = split.active / metric.sigma
        self._first_pull = metric.lambdas.sum(axis=0)
        # P is built so that the test then passes up to τ = 1.
        self._safe_tau = 1.0 if split.problem.quadratic and split.problem.affine else 0.0

    def move(self, now: Iterate, tau: float, eta: float) -> Point:
        split = self.split
        at = now.at
        slope = at.gradient + extrapolate(now.r, now.r_before, eta)
        x = inside = at.x - tau * self.solve(slope)
        u = at.theta[split.rows :]
        if split.has_phi and split.primal_prox:
            steps = tau / self.P_diagonal
            inside = split.phi.prox(x, steps)
            u = (x - inside) / steps
            x = inside
        elif split.has_phi:
            steps = 1 / (tau * self._entry_sigma)
            shifted = x + steps * u
            inside = split.phi.prox(shifted, steps)
            u = (shifted - inside) / steps
        multipliers = u
        if split.rows:
            theta = at.theta[: split.rows] + tau * self._row_sigma * self.problem.g(x)
            theta = _into_ball(self.problem.project_dual(theta), self._row_sigma, now.bound)
            multipliers = np.concatenate((theta, u))
        if self.metric.softness is not None:
            multipliers = multipliers / (1 + tau * self.metric.sigma * self.metric.softness)
        gradient = self.problem.cost.gradient(x)
        return Point(x, multipliers, gradient, split.force(x, multipliers), inside)

    def passes(self, now: Iterate, new: Point, tau: float) -> bool:
        if tau <= self._safe_tau:
            return True
        c = self.c
        at = now.at
        dx = new.x - at.x
        held = self.split.force(new.x, at.theta) if self.c_beta else at.force
        room = self.slack / tau * self.primal_square(dx)
        room += (1 - c.delta) / tau * self.dual_square(new.theta - at.theta)
        room -= 2 * tau / c.c_alpha * self._force_square(new.force - held)
        if self.c_beta:
            room -= tau / self.c_beta * self._force_square(held - at.force)
        return gap_within(
            room / 2, self.problem, at, new, dx, tau, c.inner_product, self.P_diagonal
        )

    def r(self, at: Point, s: Vector, heard: Matrix) -> Vector:
        pull: Vector = self._first_pull + self.links.total_force(s - heard[:, : s.size])
        if s.size == at.x.size:
            return at.force + pull
        r = at.force.copy()
        r[: s.size] += pull
        return r

    def primal_square(self, dx: Vector) -> float:
        return float(dx.dot(self.P_diagonal * dx if self.split.diagonal else self.metric.P.dot(dx)))

    def dual_square(self, dtheta: Vector) -> float:
        return float(dtheta.dot(self._inverse_sigma * dtheta))

    def _force_square(self, force: Vector) -> float:
        return float(force.dot(self.solve(force)))


def _into_ball(theta: Vector, sigma: Vector, bound: float) -> Vector:
    """The point within `bound` that is nearest in 1/σ. It is θ/(1 + μσ) for some μ ≥ 0."""
    if bound == inf:
        return theta
    nearest = theta
    mu = 0.0
    for _ in range(50):
        length = sqrt(nearest.dot(nearest))
        if not length > bound * (1 + 1e-12):
            break
        # Newton's method on 1/length, which is nearly linear in μ.
        slope = (nearest * nearest).dot(sigma / (1 + mu * sigma)) / length**2
        mu += (length / bound - 1) / slope
        nearest = theta / (1 + mu * sigma)
    return nearest
