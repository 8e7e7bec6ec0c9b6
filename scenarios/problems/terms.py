"""The costs and constraints of a `custom` problem. `build` takes the number of variables."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.sparse.linalg import splu

from saddlemesh.agents.problem import constraints, costs
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.nonnegative import NonnegativeCone
from saddlemesh.agents.problem.cones.second_order import SecondOrderCone
from saddlemesh.agents.problem.cones.semidefinite import SemidefiniteCone
from saddlemesh.agents.problem.cones.zero import ZeroCone
from saddlemesh.agents.problem.local import Constraint, Cost
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.agents.problem.plugins import Plugin
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import BY_KIND, Section
from saddlemesh.scenarios.fields.values import Positive
from saddlemesh.scenarios.problems.plugins import Arguments, Class, check_signature
from saddlemesh.scenarios.readers.arrays import Array, shaped

_ROUNDING = 1e-9  # of the largest entry: what symmetry and convexity may be off by


class Python(Section):
    """Your own class. Loading the scenario runs its module."""

    kind: Literal["python"]
    class_: Class = Field(alias="class")
    """`module:Name`, where the module is installed or is a file beside the scenario."""
    args: Arguments | None = None
    """Keyword arguments for the class. `{path: FILE}` reads an array."""

    def plugin(self) -> Plugin:
        plugin: Plugin = replace(self.class_, args=self.args or {})
        check_signature(plugin)
        return plugin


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
            return costs.DiagonalCost(_convex(Q, n, "Q").diagonal().copy(), q)
        return costs.QuadraticCost(_convex(Q, n, "Q"), q, self.constant)


class _Rows(Section):
    A: Array
    """A matrix with a column for each variable."""
    b: Array
    """One entry for each row of A."""

    def rows(self, n: int) -> tuple[Operator, Vector]:
        A = shaped(self.A, (None, n), "A")
        return A, shaped(self.b, (A.shape[0],), "b")


class RowLoss(_Rows):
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


class Huber(_Rows):
    """weight · Σ h(aₗᵀx − bₗ), where h(r) is ½r² up to |r| = delta and linear beyond."""

    kind: Literal["huber"]
    weight: Positive = 1.0
    """A factor on the whole cost."""
    delta: Positive = 1.0
    """Where the loss turns linear."""

    def build(self, n: int) -> Cost:
        return costs.HuberLoss(*self.rows(n), self.weight, self.delta)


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
        return constraints.EllipsoidConstraint(_convex(self.A, n, "A"), center, self.bound)


class Linear(_Rows):
    """Ax ≤ b, or Ax = b."""

    kind: Literal["linear", "equality"]

    def build(self, n: int) -> Constraint:
        cone = NonnegativeCone() if self.kind == "linear" else ZeroCone()
        return constraints.AffineConstraint(*self.rows(n), cone)


class SecondOrder(_Rows):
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
            _check_symmetric(matrix, "F", index)
        flat = F.reshape(n + 1, -1)
        return constraints.AffineConstraint(-flat[1:].T.copy(), flat[0], SemidefiniteCone())


AnyCost = Annotated[Quadratic | RowLoss | Huber | Python, BY_KIND]
AnyConstraint = Annotated[Ellipsoid | Linear | SecondOrder | Semidefinite | Python, BY_KIND]
AnyProx = Annotated[Python, BY_KIND]


def _check_symmetric(matrix: Operator, *key: str | int) -> None:
    gap = abs(matrix - matrix.T)
    if gap.max() > _ROUNDING * abs(matrix).max():
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        fault = f"the matrix is not symmetric; make entries [{i}, {j}] and [{j}, {i}] equal"
        raise InputError(fault, key)


def _convex(matrix: Operator, n: int, key: str) -> Operator:
    if matrix.ndim < 2:
        diagonal = shaped(matrix, (n,), key)
        matrix = np.diag(diagonal) if n <= 100 else sparse.diags_array(diagonal, format="csr")
    _check_symmetric(shaped(matrix, (n, n), key), key)
    slack = _ROUNDING * abs(matrix).max() + 1e-300
    if sparse.issparse(matrix):
        # With pivots on the diagonal, their signs are those of the eigenvalues.
        shifted = (matrix + slack * sparse.eye_array(n)).tocsc()
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        found = "a negative eigenvalue" if factors.U.diagonal().min() < 0 else ""
    else:
        least = np.linalg.eigvalsh(matrix)[0]
        found = f"the eigenvalue {least:.3g}" if least < -slack else ""
    if found:
        raise InputError(
            f"the matrix has {found}, so the problem is not convex; make it positive "
            "semidefinite, or give more digits if it was rounded",
            (key,),
        )
    return matrix
