"""The paper's two random quadratic problems."""

from math import sqrt
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.constraints import EllipsoidConstraint
from saddlemesh.agents.problem.costs import QuadraticCost
from saddlemesh.agents.problem.local import LocalProblem, Prox
from saddlemesh.agents.problem.prox import BoxIndicator, L1Penalty, combine
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Weight
from saddlemesh.scenarios.problems.instance import DualBound, Instance
from saddlemesh.scenarios.topology.layout import Layout


class _Generated(Section):
    dimension: Annotated[int, Field(ge=4, le=2000)] = 20
    """The number of variables."""
    l1: Weight = 1.0
    """The weight of ‖x‖₁ in the whole objective."""

    def penalty(self, devices: int) -> list[Prox]:
        limits.check_dense(2 * devices * self.dimension**2, "the matrices", ("dimension",))
        return [L1Penalty(np.full(self.dimension, self.l1 / devices))] if self.l1 else []


class Qcqp(_Generated):
    """The paper's QCQP: a quadratic cost and a private ellipsoid on each device, in [−10, 10]ⁿ."""

    kind: Literal["qcqp"]
    dual_bound: DualBound | None = None
    """The bound on every multiplier, or `auto`. By default it follows from the point 2·𝟏."""

    def build(self, layout: Layout, rng: np.random.Generator) -> Instance:
        n = self.dimension
        phi = combine(*self.penalty(len(layout)), BoxIndicator(np.full(n, -10.0), np.full(n, 10.0)))
        start = rng.uniform(-10, 10, n)
        parts = []
        for i in range(1, len(layout) + 1):
            Q = _with_spectrum(rng, np.r_[5.0 * i, rng.uniform(1, 5 * i, n - 4), 1, 0, 0])
            A = _with_spectrum(rng, np.r_[1 / 4, rng.uniform(1 / 16, 1 / 4, n - 2), 1 / 16])
            center = 2 + rng.uniform(-1, 1, n) / (2 * sqrt(n))
            parts.append((QuadraticCost(Q, np.zeros(n)), EllipsoidConstraint(A, center, 1.0)))
        # Every centre is within ½ of 2·𝟏, which is thus a Slater point; and the optimum is ≥ 0.
        slater = np.full(n, 2.0)
        objective = sum(cost.value(slater) + phi.value(slater) for cost, _ in parts)
        bound = self.dual_bound or 2 * objective / -max(g.value(slater).item() for _, g in parts)
        return Instance([LocalProblem(n, start, cost, phi, (g,), bound) for cost, g in parts])


class Qp(_Generated):
    """The paper's unconstrained QP, whose devices have Lipschitz constants near 1,000."""

    kind: Literal["qp"]

    def build(self, layout: Layout, rng: np.random.Generator) -> Instance:
        n = self.dimension
        phi = combine(*self.penalty(len(layout)))
        start = rng.uniform(-10, 10, n)
        problems = []
        for _ in layout.names:
            L = rng.normal(1000, 100)
            Q = _with_spectrum(rng, np.r_[L, rng.uniform(0, min(100, L), n - 2), 0])
            cost = QuadraticCost(Q, rng.standard_normal(n), rng.random())
            problems.append(LocalProblem(n, start, cost, phi))
        return Instance(problems)


def _with_spectrum(rng: np.random.Generator, eigenvalues: Vector) -> Matrix:
    basis, _ = np.linalg.qr(rng.standard_normal((eigenvalues.size,) * 2))
    matrix: Matrix = (basis * eigenvalues) @ basis.T
    return (matrix + matrix.T) / 2
