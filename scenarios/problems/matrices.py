"""The matrix keys and checks that costs and constraints share."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.readers.arrays import Array, shaped

_TOLERANCE = 1e-9  # for asymmetry and negative eigenvalues, relative to the largest entry
_MAX_DENSE_DIAGONAL = 100  # a diagonal matrix with more rows is stored as a sparse one


class MatrixAndVector(Section):
    """The base class of the sections that have the keys `A` and `b`."""

    A: Array
    """A matrix with a column for each variable."""
    b: Array
    """One entry for each row of A."""

    def checked_arrays(self, n: int) -> tuple[Operator, Vector]:
        """A and b. Raises InputError unless A has `n` columns, and as many rows as b."""
        A = shaped(self.A, (None, n), "A")
        return A, shaped(self.b, (A.shape[0],), "b")


def check_symmetric(matrix: Operator, *key: str | int) -> None:
    """Raise InputError for `key` unless the matrix is symmetric, up to rounding."""
    asymmetry = abs(matrix - matrix.T)
    if asymmetry.max() > _TOLERANCE * abs(matrix).max():
        i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        message = f"the matrix is not symmetric; make entries [{i}, {j}] and [{j}, {i}] equal"
        raise InputError(message, key)


def checked_psd_matrix(matrix: Operator, n: int, key: str) -> Operator:
    """An n × n matrix, where a number or a vector stands for a diagonal.

    Raises InputError for `key` unless it is symmetric and positive semidefinite.
    """
    if matrix.ndim < 2:
        diagonal = shaped(matrix, (n,), key)
        if n <= _MAX_DENSE_DIAGONAL:
            matrix = np.diag(diagonal)
        else:
            matrix = sparse.diags_array(diagonal, format="csr")
    check_symmetric(shaped(matrix, (n, n), key), key)
    if negative := _describe_negative_eigenvalue(matrix):
        raise InputError(
            f"the matrix has {negative}, so the problem is not convex; make it positive "
            "semidefinite, or give more digits if it was rounded",
            (key,),
        )
    return matrix


def _describe_negative_eigenvalue(matrix: Operator) -> str | None:
    tolerance = _TOLERANCE * abs(matrix).max() + 1e-300  # positive even for a zero matrix
    if sparse.issparse(matrix):
        # With pivots on the diagonal, their signs are those of the eigenvalues.
        shifted = (matrix + tolerance * sparse.eye_array(matrix.shape[0])).tocsc()
        factors = splu(
            shifted,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        return "a negative eigenvalue" if factors.U.diagonal().min() < 0 else None
    least = np.linalg.eigvalsh(matrix)[0]
    return f"the eigenvalue {least:.3g}" if least < -tolerance else None
