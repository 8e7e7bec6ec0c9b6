"""The kinds of constraint of a `custom` problem. `build` takes the number of variables."""

from typing import Annotated, Literal

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem import constraints
from saddlemesh.agents.problem.cones.nonnegative import NonnegativeCone
from saddlemesh.agents.problem.cones.second_order import SecondOrderCone
from saddlemesh.agents.problem.cones.semidefinite import SemidefiniteCone
from saddlemesh.agents.problem.cones.zero import ZeroCone
from saddlemesh.agents.problem.local import Constraint
from saddlemesh.scenarios.fields.section import BY_KIND, Section
from saddlemesh.scenarios.fields.values import Positive
from saddlemesh.scenarios.problems.matrices import MatrixAndVector, check_symmetric, convex_matrix
from saddlemesh.scenarios.problems.plugins import Python
from saddlemesh.scenarios.readers.arrays import Array, shaped


class Ellipsoid(Section):
    """½(x − center)ᵀA(x − center) ≤ bound."""

    kind: Literal["ellipsoid"]
    A: Array
    """Symmetric and positive semidefinite. A number or a list is a diagonal."""
    center: Array
    """Its centre."""
    bound: Positive
    """The right-hand side."""

    def build(self, n: int) -> Constraint:
        center = shaped(self.center, (n,), "center")
        return constraints.EllipsoidConstraint(convex_matrix(self.A, n, "A"), center, self.bound)


class Linear(MatrixAndVector):
    """Ax ≤ b, or Ax = b."""

    kind: Literal["linear", "equality"]

    def build(self, n: int) -> Constraint:
        cone = NonnegativeCone() if self.kind == "linear" else ZeroCone()
        return constraints.AffineConstraint(*self.rows(n), cone)


class SecondOrder(MatrixAndVector):
    """‖Ax + b‖ ≤ cᵀx + d."""

    kind: Literal["second_order"]
    c: Array | None = None
    """By default zero."""
    d: float = 0.0
    """The constant on the right."""

    def build(self, n: int) -> Constraint:
        A, b = self.rows(n)
        c = np.zeros((1, n)) if self.c is None else shaped(self.c, (n,), "c")[None]
        if sparse.issparse(A):
            stacked = sparse.csr_array(sparse.vstack([sparse.csr_array(c), A]))
        else:
            stacked = np.vstack([c, A])
        return constraints.AffineConstraint(-stacked, np.r_[self.d, b], SecondOrderCone())


class Semidefinite(Section):
    """F₀ + Σⱼ xⱼFⱼ ⪰ 0."""

    kind: Literal["semidefinite"]
    F: Array
    """Symmetric matrices: F₀, then one for each variable."""

    def build(self, n: int) -> Constraint:
        side = self.F.shape[-1] if self.F.ndim == 3 else None
        F = shaped(self.F, (n + 1, side, side), "F")
        for index, matrix in enumerate(F):
            check_symmetric(matrix, "F", index)
        flat = F.reshape(n + 1, -1)
        return constraints.AffineConstraint(-flat[1:].T.copy(), flat[0], SemidefiniteCone())


AnyConstraint = Annotated[Ellipsoid | Linear | SecondOrder | Semidefinite | Python, BY_KIND]
