"""The kinds of constraint in a `custom` problem.

Each built-in kind has `build(n)`, which checks its arrays and returns a constraint g(x) ∈ −K on
n variables. To offer a new cone K, add a section here and list it in `AnyConstraint`.
"""

from typing import Annotated, Literal

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem import constraints
from saddlemesh.agents.problem.cones.nonnegative import NonnegativeCone
from saddlemesh.agents.problem.cones.second_order import SecondOrderCone
from saddlemesh.agents.problem.cones.semidefinite import SemidefiniteCone
from saddlemesh.agents.problem.cones.zero import ZeroCone
from saddlemesh.agents.problem.interfaces import Constraint
from saddlemesh.scenarios.fields.kinds import BY_KIND
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import Positive
from saddlemesh.scenarios.problems.matrices import (
    MatrixAndVector,
    check_symmetric,
    checked_psd_matrix,
)
from saddlemesh.scenarios.problems.plugins import Python
from saddlemesh.scenarios.readers.arrays import Array, shaped
from saddlemesh.scenarios.repetition import repeats_0_1

_ROUNDOFF = 1e-13


class Ellipsoid(Section):
    """½(x − center)ᵀA(x − center) ≤ bound."""

    kind: Literal["ellipsoid"]
    A: Array
    """Symmetric and positive semidefinite. A number or a list is a diagonal."""
    center: Array
    """The centre of the ellipsoid."""
    bound: Positive
    """The right-hand side."""

    def build(self, n: int) -> Constraint:
        center = shaped(self.center, (n,), "center")
        A = checked_psd_matrix(self.A, n, "A")
        return constraints.EllipsoidConstraint(A, center, self.bound)


class Linear(MatrixAndVector):
    """Ax ≤ b, or Ax = b."""

    kind: Literal["linear", "equality"]

    def build(self, n: int) -> Constraint:
        cone = NonnegativeCone() if self.kind == "linear" else ZeroCone()
        A, b = self.checked_arrays(n)
        # A row without variables would be infeasible by the least rounding of its limit.
        is_rounding = (abs(A).sum(axis=1) == 0) & (
            np.abs(b) <= _ROUNDOFF * np.abs(b).max(initial=1)
        )
        if is_rounding.any() and not repeats_0_1():
            b = np.where(is_rounding, 0.0, b)
        return constraints.AffineConstraint(A, b, cone)


class SecondOrder(MatrixAndVector):
    """‖Ax + b‖ ≤ cᵀx + d."""

    kind: Literal["second_order"]
    c: Array | None = None
    """The linear term on the right. By default zero."""
    d: float = 0.0
    """The constant on the right."""

    def build(self, n: int) -> Constraint:
        A, b = self.checked_arrays(n)
        c = np.zeros((1, n)) if self.c is None else shaped(self.c, (n,), "c")[None]
        if sparse.issparse(A):
            stacked = sparse.csr_array(sparse.vstack([sparse.csr_array(c), A]))
        else:
            stacked = np.vstack([c, A])
        # −g(x) = (cᵀx + d, Ax + b)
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
        # −g(x) is the matrix F₀ + Σⱼ xⱼFⱼ, flattened.
        flat = F.reshape(n + 1, -1)
        return constraints.AffineConstraint(-flat[1:].T.copy(), flat[0], SemidefiniteCone())


AnyConstraint = Annotated[Ellipsoid | Linear | SecondOrder | Semidefinite | Python, BY_KIND]
