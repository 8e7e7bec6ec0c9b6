"""The kinds of `cost` of a `custom` problem."""

from typing import Annotated, Literal

import numpy as np

from saddlemesh.agents.problem import costs
from saddlemesh.agents.problem.local import Cost
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import BY_KIND, Section
from saddlemesh.scenarios.fields.values import Positive
from saddlemesh.scenarios.problems.matrices import MatrixAndVector, convex_matrix
from saddlemesh.scenarios.problems.plugins import Python
from saddlemesh.scenarios.readers.arrays import Array, shaped


class Quadratic(Section):
    """½xᵀQx + qᵀx + constant."""

    kind: Literal["quadratic"]
    Q: Array | None = None
    """Symmetric and positive semidefinite. A number or a list is a diagonal. By default zero."""
    q: Array | None = None
    """By default zero."""
    constant: float = 0.0
    """Added to the value."""

    def build(self, n: int) -> Cost:
        q = np.zeros(n) if self.q is None else shaped(self.q, (n,), "q")
        Q = np.zeros(n) if self.Q is None else self.Q
        if Q.ndim < 2 and not self.constant:
            return costs.DiagonalCost(convex_matrix(Q, n, "Q").diagonal().copy(), q)
        return costs.QuadraticCost(convex_matrix(Q, n, "Q"), q, self.constant)


class RowLoss(MatrixAndVector):
    """weight · ½‖Ax − b‖², or weight · Σ log(1 + exp(−bₗ·aₗᵀx)) with labels bₗ = ±1."""

    kind: Literal["least_squares", "logistic"]
    weight: Positive = 1.0
    """A factor on the whole cost."""

    def build(self, n: int) -> Cost:
        A, b = self.rows(n)
        if self.kind == "least_squares":
            return costs.LeastSquaresLoss(A, b, self.weight)
        if (odd := np.flatnonzero(np.abs(b) != 1)).size:
            raise InputError(f"{b[odd[0]]:g} is not a label; use -1 and 1", ("b", int(odd[0])))
        return costs.LogisticLoss(A, b, self.weight)


class Huber(MatrixAndVector):
    """weight · Σ h(aₗᵀx − bₗ), where h(r) is ½r² up to |r| = delta and linear beyond."""

    kind: Literal["huber"]
    weight: Positive = 1.0
    """A factor on the whole cost."""
    delta: Positive = 1.0
    """Where the loss turns linear."""

    def build(self, n: int) -> Cost:
        return costs.HuberLoss(*self.rows(n), self.weight, self.delta)


AnyCost = Annotated[Quadratic | RowLoss | Huber | Python, BY_KIND]
