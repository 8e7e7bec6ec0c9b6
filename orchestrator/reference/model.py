"""A whole problem as CVXPY states it, in units in which its numbers are near 1."""

from collections import Counter
from collections.abc import Sequence
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse

from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.problem import constraints, costs, prox
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.agents.problem.spectral import spectrum
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios.problems.instance import Instance


class OpaqueError(Exception):
    """A user's class, which CVXPY cannot see into."""


class ScaledModel:
    """CVXPY's variables are y = x/w, with w = size·scales.variables. Its cost is over size²."""

    def __init__(self, cp: Any, instance: Instance, scales: Sequence[Scales], size: float) -> None:
        self._cp = cp
        self._terms: list[Any] = []
        self._rules: list[Any] = []
        self._variables: list[tuple[Any, Vector]] = []
        self.cost_scale = size**-2

        n = instance.shared
        shared = cp.Variable(n)
        # Like terms are added up first, or a thousand devices would take CVXPY minutes.
        quadratics = []
        phis = {}
        counts = Counter[bytes]()
        for problem, own in zip(instance.problems, scales, strict=True):
            w = size * own.variables
            private = w.size - n
            y = cp.hstack([shared, cp.Variable(private)]) if private else shared
            self._variables.append((y, w))
            if isinstance(problem.cost, costs.QuadraticCost) and not private:
                quadratics.append(problem.cost)
            else:
                self._terms.append(self._cost(problem.cost, y, w))
            if private:
                self._add_phi(problem.phi, y, w, 1)
            else:
                phis[key := codec.dumps(problem.phi)] = problem.phi
                counts[key] += 1
            for constraint, rows in zip(problem.constraints, problem.blocks, strict=True):
                self._rules.append(self._constraint(constraint, y, w, own.rows[rows] / size))
        w = size * scales[0].variables[:n]
        if quadratics:
            Q, q = (sum(getattr(cost, key) for cost in quadratics) for key in "Qq")
            self._terms.append(self._cost(costs.QuadraticCost(Q, np.asarray(q)), shared, w))
        for key, phi in phis.items():
            self._add_phi(phi, shared, w, counts[key])
        self.problem = cp.Problem(cp.Minimize(cp.sum(self._terms)), self._rules)
        self.without_cost = cp.Problem(cp.Minimize(0), self._rules)

    def points(self) -> list[Vector]:
        """Each device's x, after a solve."""
        return [w * y.value for y, w in self._variables]

    def largest(self) -> float:
        """Of y, after a solve."""
        return max(float(np.abs(y.value).max()) for y, _ in self._variables)

    def _cost(self, f: object, y: Any, w: Vector) -> Any:
        """Without its constant."""
        cp = self._cp
        c = self.cost_scale
        match f:
            case costs.QuadraticCost():
                Q = _scaled(f.Q, c * w, w)
                return cp.quad_form(y, cp.psd_wrap((Q + Q.T) / 2)) / 2 + (c * w * f.q) @ y
            case costs.DiagonalCost():
                used = np.flatnonzero(f.d)
                squares = (c * f.d * w * w)[used] @ cp.square(y[used]) if used.size else 0
                return squares / 2 + (c * w * f.q) @ y
            case costs.LeastSquaresLoss() | costs.HuberLoss():
                root = sqrt(c * f.weight)
                residuals = _scaled(f.A, np.full(f.b.size, root), w) @ y - root * f.b
                if isinstance(f, costs.HuberLoss):
                    return cp.sum(cp.huber(residuals, root * f.delta)) / 2
                return cp.sum_squares(residuals) / 2
            case costs.LogisticLoss():
                return c * f.weight * cp.sum(cp.logistic(_scaled(f.A, -f.b, w) @ y))
            case costs.RidgedCost():
                return self._cost(f.loss, y, w) + self._cost(costs.DiagonalCost(f.d, 0 * f.d), y, w)
        raise OpaqueError

    def _add_phi(self, phi: object, y: Any, w: Vector, times: int) -> None:
        cp = self._cp
        c = times * self.cost_scale
        match phi:
            case prox.ProxChain():
                for term in phi.terms:
                    self._add_phi(term, y, w, times)
            case prox.L1Penalty():
                if (used := np.flatnonzero(phi.weight)).size:
                    self._terms.append((c * phi.weight * w)[used] @ cp.abs(y[used]))
            case prox.SquaredL2Penalty():
                self._terms.append((c * phi.weight / 2 * w * w) @ cp.square(y))
            case prox.GroupLassoPenalty():
                for group in np.flatnonzero(phi.weights):
                    if (members := np.flatnonzero(phi.membership == group)).size:
                        unit = w[members].max()
                        length = cp.norm(cp.multiply(w[members] / unit, y[members]))
                        self._terms.append(c * phi.weights[group] * unit * length)
            case prox.BoxIndicator():
                for sign, end in ((-1, phi.low / w), (1, phi.high / w)):
                    if (finite := np.flatnonzero(np.isfinite(end))).size:
                        u = sign / np.maximum(np.abs(end[finite]), 1.0)
                        self._rules.append(cp.multiply(u, y[finite]) <= u * end[finite])
            case prox.BallIndicator():
                offset = cp.multiply(w / phi.radius, y) - phi.center / phi.radius
                self._rules.append(cp.norm(offset) <= 1)
            case prox.SimplexIndicator():
                self._rules += [y >= 0, (w / phi.total) @ y == 1]
            case prox.ZeroFunction():
                pass
            case _:
                raise OpaqueError

    def _constraint(self, g: object, y: Any, w: Vector, u: Vector) -> Any:
        cp = self._cp
        match g:
            case constraints.EllipsoidConstraint():
                A = _scaled(g.A, w / (2 * g.bound), w)
                if not isinstance(A, np.ndarray):
                    return cp.quad_form(y - g.center / w, cp.psd_wrap((A + A.T) / 2)) <= 1
                scales, values, vectors = spectrum(A)
                # A zero eigenvalue comes out as round-off, whose root is no longer negligible.
                root = (scales[:, None] * vectors * np.sqrt(values * (values > 1e-14))).T
                return cp.norm(root @ (y - g.center / w)) <= 1
            case constraints.MarginConstraint():
                return _scaled(g.jacobian(w), u, w) @ y <= -u
            case constraints.AffineConstraint():
                if g.cone.separable:  # a far bound should not set the size of the others' errors
                    u = u / np.maximum(np.abs(u * g.b), 1.0)
                slack = u * g.b - _scaled(g.A, u, w) @ y
                return g.cone.cvxpy_constraint(cp, slack)
        raise OpaqueError


def _scaled(A: Operator, rows: Vector, columns: Vector) -> Operator:
    if isinstance(A, np.ndarray):
        return rows[:, None] * A * columns
    return sparse.diags_array(rows) @ A @ sparse.diags_array(columns)
