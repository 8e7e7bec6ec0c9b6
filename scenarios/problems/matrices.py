"""The matrix keys and checks that costs and constraints share."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.readers.arrays import Array, shaped

_ROUNDING = 1e-9  # of the largest entry: what symmetry and convexity may be off by


class MatrixAndVector(Section):
    A: Array
    """A matrix with a column for each variable."""
    b: Array
    """One entry for each row of A."""

    def rows(self, n: int) -> tuple[Operator, Vector]:
        A = shaped(self.A, (None, n), "A")
        return A, shaped(self.b, (A.shape[0],), "b")


def check_symmetric(matrix: Operator, *key: str | int) -> None:
    gap = abs(matrix - matrix.T)
    if gap.max() > _ROUNDING * abs(matrix).max():
        i, j = np.unravel_index(gap.argmax(), gap.shape)
        fault = f"the matrix is not symmetric; make entries [{i}, {j}] and [{j}, {i}] equal"
        raise InputError(fault, key)


def convex_matrix(matrix: Operator, n: int, key: str) -> Operator:
    if matrix.ndim < 2:
        diagonal = shaped(matrix, (n,), key)
        matrix = np.diag(diagonal) if n <= 100 else sparse.diags_array(diagonal, format="csr")
    check_symmetric(shaped(matrix, (n, n), key), key)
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
