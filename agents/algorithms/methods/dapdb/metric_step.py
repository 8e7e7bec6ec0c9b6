"""D-APDB's iteration in a metric, as one device runs it.

With a matrix P for the device, a weight σ for each multiplier and a matrix M for each link:

    x⁺ = x − τ·P⁻¹(∇f(x) + r + η(r − r⁻)),  with η = τ⁻/τ
    θ⁺ = Π(θ + τσ·g(x⁺))
    u⁺ = v − τσ·prox(v/τσ, 1/τσ),           with v = u + τσ·x⁺
    s⁺ = s + τ·x⁺
    r⁺ = Jg(x⁺)ᵀθ⁺ + u⁺ + Σ λ,              with each link's λ = λ₀ + M(s⁺ − sⱼ⁺)

τ is cut until, on every device, with C = 2ΣM + the σ of u,

    τ²(‖Δg‖²_σ + ‖Δx‖²_C) + τ⟨Δ∇f + 2(Jg(x⁺) − Jg(x))ᵀθ⁺, Δx⟩ ≤ ‖Δx‖²_P.

The listing bounds these terms by Young's inequality, which needs a P several times as large. With
affine constraints and a fixed τ, this is the Condat–Vũ iteration.
"""

from collections.abc import Callable
from functools import partial
from math import inf, isfinite, nan, sqrt
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from saddlemesh.agents.algorithms.backtracking import STEP_FAILED, Point
from saddlemesh.agents.algorithms.links import link_weights
from saddlemesh.agents.algorithms.methods.dapdb.listing import extrapolate
from saddlemesh.agents.algorithms.methods.dapdb.steps import Steps
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.scaling.balance import Balance
from saddlemesh.agents.algorithms.splitting import Splitting
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.problem.arrays import Matrix, Operator, Vector
from saddlemesh.agents.problem.spectral import Inverse
from saddlemesh.transport.records import record


@record("dapdb.metric")
class Metric(NamedTuple):
    """The weights of the iteration, which stay fixed from one restart to the next."""

    P: Operator  # a vector if it is diagonal
    sigma: Vector
    M: Matrix  # a matrix or a diagonal for each neighbour
    lambdas: Matrix  # λ₀ for each neighbour, with the sign that it has on this device
    inverse_penalty: Vector | None  # 1/ρ for each multiplier, if its row is a penalty of weight ρ
    balance: Balance | None = None  # σ and the iterate's θ are those of the balanced rows

    def original_multipliers(self, multipliers: Vector) -> Vector:
        """θ followed by u, with the θ of the problem's own rows."""
        if self.balance is None:
            return multipliers
        theta, u = np.split(multipliers, [self.balance.scales.size])
        return np.concatenate((self.balance.original_multipliers(theta), u))


@record("dapdb.metric_iterate")
class MetricIterate(NamedTuple):
    """A device's variables between two iterations."""

    at: Point  # its `theta` holds θ followed by u
    g: Vector  # g(x)
    s: Vector
    r: Vector
    r_before: Vector
    received: Matrix  # the last vector received from each neighbour: its s, then its shared x
    tau: float  # the last step, or NaN once the run has diverged
    bound: float  # on ‖θ‖
    backtracks: int  # this device's, so far


class MetricStep:
    """The iteration in one fixed metric."""

    def __init__(self, split: Splitting, net: Network, steps: Steps, metric: Metric) -> None:
        self.split = split
        self.metric = metric
        self.links = link_weights(metric.M)
        self.solve: Callable[[Vector], Vector]  # multiplies by P⁻¹
        self.solve = partial(np.multiply, 1 / metric.P) if split.diagonal else Inverse(metric.P).dot
        self.P_diagonal: Vector = metric.P if split.diagonal else metric.P.diagonal()
        self._problem = split.ridged_problem
        self._net = net
        self._rho = steps.constants.rho
        self._backtracking = steps.backtracking
        self._theta_sigma, self._u_sigma = np.split(metric.sigma, [split.rows])
        self._C = split.coupling(metric.sigma, self.links.sum_of_weights(self._u_sigma.size))
        self._lambda_sum = metric.lambdas.sum(axis=0)
        # For a QP, P is built so that every τ up to 1 passes the test.
        self._safe_tau = 1.0 if split.problem.quadratic and split.problem.affine else 0.0

    async def step(self, old: MetricIterate) -> MetricIterate:
        """One iteration, with one exchange and, unless τ is fixed, one max-consensus."""
        n = self._problem.shared
        if self._backtracking:
            backtracks, new, g = self._backtrack(old)
            max_backtracks = await self._net.max_count(backtracks)
        else:
            backtracks, new, g = self._fixed_step(old)
            max_backtracks = backtracks
        tau = old.tau * self._rho**max_backtracks if max_backtracks < STEP_FAILED else nan
        if backtracks < max_backtracks < STEP_FAILED:  # otherwise `new` already has this τ
            new, g = self.primal_dual_step(old, tau)
        s = old.s + tau * new.x[:n]

        def predict() -> Matrix:
            """What the neighbours would send if their x had not changed."""
            neighbor_x = old.received[:, n:]
            return np.hstack((old.received[:, :n] + tau * neighbor_x, neighbor_x))

        received = await self._net.exchange(np.concatenate((s, new.x[:n])), predict)
        r = self.compute_r(new, s, received)
        count = old.backtracks + self._backtracking * backtracks
        return MetricIterate(new, g, s, r, old.r, received, tau, old.bound, count)

    def primal_dual_step(self, old: MetricIterate, tau: float) -> tuple[Point, Vector]:
        """x⁺, θ⁺ and u⁺ for the step τ, and g(x⁺)."""
        split = self.split
        problem = self._problem
        point = old.at
        direction = point.gradient + extrapolate(old.r, old.r_before, old.tau / tau)
        x = prox_point = point.x - tau * self.solve(direction)
        u = point.theta[split.rows :]
        if split.has_phi and split.primal_prox:
            steps = tau / self.P_diagonal
            prox_point = split.phi.prox(x, steps)
            u = (x - prox_point) / steps  # the subgradient of φ, for the stopping test
            x = prox_point
        elif split.has_phi:
            steps = 1 / (tau * self._u_sigma)
            shifted = x + steps * u
            prox_point = split.phi.prox(shifted, steps)
            u = (shifted - prox_point) / steps
        multipliers = u
        g = old.g
        if split.rows:
            g = problem.g(x)
            theta = problem.project_dual(point.theta[: split.rows] + tau * self._theta_sigma * g)
            multipliers = np.concatenate((_project_on_ball(theta, self._theta_sigma, old.bound), u))
        if self.metric.inverse_penalty is not None:
            multipliers = multipliers / (1 + tau * self.metric.sigma * self.metric.inverse_penalty)
        gradient = problem.cost.gradient(x)
        return Point(x, multipliers, gradient, split.adjoint(x, multipliers), prox_point), g

    def compute_r(self, point: Point, s: Vector, received: Matrix) -> Vector:
        r = point.adjoint_term.copy()
        r[: s.size] += self._lambda_sum + self.links.sum_of_products(s - received[:, : s.size])
        return r

    def _backtrack(self, old: MetricIterate) -> tuple[int, Point, Vector]:
        """How often the step was cut, and the point and the g that then passed."""
        for backtracks in range(STEP_FAILED):
            tau = old.tau * self._rho**backtracks
            if not tau > max(old.tau * TOLERANCES.min_step_ratio, 1e-250):
                break
            new, g = self.primal_dual_step(old, tau)
            if tau <= self._safe_tau or self._passes_test(old, new, g, tau):
                return backtracks, new, g
        return STEP_FAILED, old.at, old.g

    def _fixed_step(self, old: MetricIterate) -> tuple[int, Point, Vector]:
        """The same with no test. The step fails only by overflow."""
        if old.tau > 0 and isfinite(old.r.dot(old.r)):
            new, g = self.primal_dual_step(old, old.tau)
            if isfinite(new.x.dot(new.x) + new.gradient.dot(new.gradient) + g.dot(g)):
                return 0, new, g
        return STEP_FAILED, old.at, old.g

    def _passes_test(self, old: MetricIterate, new: Point, g: Vector, tau: float) -> bool:
        """Whether the test holds up to round-off. NaN and overflow fail."""
        point = old.at
        dx = new.x - point.x
        dg = np.maximum(abs(g - old.g) - TOLERANCES.move_roundoff * abs(g), 0.0)
        change = new.gradient - point.gradient
        if not self._problem.affine:
            change = change + 2 * (new.adjoint_term - self.split.adjoint(point.x, new.theta))
        coupling = dg.dot(self._theta_sigma * dg) + dx.dot(self._C.dot(dx))
        P_dx = self.P_diagonal * dx if self.split.diagonal else self.metric.P.dot(dx)
        excess = tau * tau * coupling + dx.dot(tau * change - P_dx)
        if not isfinite(excess):
            return False
        if excess <= 0:
            return True
        # Near the optimum the differences are cancellation error, which must not cut the step.
        root = np.sqrt(self.P_diagonal)
        slopes = norm(point.gradient / root) + norm(point.adjoint_term / root)
        noise = TOLERANCES.move_roundoff * (norm(point.x * root) + tau * slopes)
        return bool(excess <= noise * (noise + norm(dx * root)))


def _project_on_ball(theta: Vector, sigma: Vector, bound: float) -> Vector:
    """The point of norm up to `bound` that is nearest to θ in the norm of 1/σ.

    It is θ/(1 + μσ) for some μ ≥ 0.
    """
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
