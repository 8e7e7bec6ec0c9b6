"""The kinds of `cost` in a `custom` problem.

Each built-in kind has `build(n)`, which checks its arrays and returns a cost of n variables.
"""

from typing import Annotated, Literal

import numpy as np

from saddlemesh.agents.problem import costs
from saddlemesh.agents.problem.interfaces import Cost
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.kinds import BY_KIND
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Positive
from saddlemesh.scenarios.problems.matrices import MatrixAndVector, checked_psd_matrix
from saddlemesh.scenarios.problems.plugins import Python
from saddlemesh.scenarios.readers.arrays import Array, shaped


class Quadratic(Section):
    """½xᵀQx + qᵀx + constant."""

    kind: Literal["quadratic"]
    Q: Array | None = None
    """Symmetric and positive semidefinite. A number or a list is a diagonal. By default zero."""
    q: Array | None = None
    """The linear term. By default zero."""
    constant: float = 0.0
    """Added to the value."""

    def build(self, n: int) -> Cost:
        q = np.zeros(n) if self.q is None else shaped(self.q, (n,), "q")
        Q = np.zeros(n) if self.Q is None else self.Q
        matrix = checked_psd_matrix(Q, n, "Q")
        if Q.ndim < 2 and not self.constant:
            return costs.DiagonalCost(matrix.diagonal().copy(), q)
        return costs.QuadraticCost(matrix, q, self.constant)


class RowLoss(MatrixAndVector):
    """weight · ½‖Ax − b‖², or weight · Σ log(1 + exp(−bₗ·aₗᵀx)) with labels bₗ = ±1."""

    kind: Literal["least_squares", "logistic"]
    weight: Positive = 1.0
    """A factor on the whole cost."""

    def build(self, n: int) -> Cost:
        A, b = self.checked_arrays(n)
        if self.kind == "least_squares":
            return costs.LeastSquaresLoss(A, b, self.weight)
        bad_rows = np.flatnonzero(np.abs(b) != 1)
        if bad_rows.size:
            row = int(bad_rows[0])
            raise InputError(f"{b[row]:g} is not a label; use -1 and 1", ("b", row))
        return costs.LogisticLoss(A, b, self.weight)


class Huber(MatrixAndVector):
    """weight · Σ h(aₗᵀx − bₗ), where h(r) is ½r² up to |r| = delta and linear beyond."""

    kind: Literal["huber"]
    weight: Positive = 1.0
    """A factor on the whole cost."""
    delta: Positive = 1.0
    """The residual beyond which the loss is linear."""

    def build(self, n: int) -> Cost:
        return costs.HuberLoss(*self.checked_arrays(n), self.weight, self.delta)


AnyCost = Annotated[Quadratic | RowLoss | Huber | Python, BY_KIND]
