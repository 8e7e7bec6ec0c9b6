"""The matrix keys and checks that costs and constraints share."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.agents.problem.spectral import DIAGONAL_PIVOTS, superlu_memory_errors
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.problems.fill import check_factors
from saddlemesh.scenarios.readers.arrays import Array, shaped

_TOLERANCE = 1e-9  # for asymmetry and negative eigenvalues, relative to the largest entry
_BYTES_PER_ENTRY = 16  # for the temporary copies of a matrix that is tested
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
        if diagonal.min() >= 0:
            return matrix
    shaped(matrix, (n, n), key)
    limits.check_memory(_BYTES_PER_ENTRY * matrix.size, "the tests of the matrix", (key,))
    check_symmetric(matrix, key)
    if negative := _describe_negative_eigenvalue(matrix, key):
        raise InputError(
            f"the matrix has {negative}, so the problem is not convex; make it positive "
            "semidefinite, or give more digits if it was rounded",
            (key,),
        )
    return matrix


def _describe_negative_eigenvalue(matrix: Operator, key: str) -> str | None:
    tolerance = _TOLERANCE * abs(matrix).max() + 1e-300  # positive even for a zero matrix
    if not sparse.issparse(matrix):
        least = np.linalg.eigvalsh(matrix)[0]
        return f"the eigenvalue {least:.3g}" if least < -tolerance else None
    shifted = (matrix + tolerance * sparse.eye_array(matrix.shape[0])).tocsc()
    # By Gershgorin's theorem, a block whose diagonal dominates in every row needs no factors.
    _, blocks = connected_components(shifted, directed=False)
    is_unsure = np.isin(blocks, blocks[2 * shifted.diagonal() < abs(shifted).sum(axis=0)])
    if not is_unsure.any():
        return None
    shifted = shifted[is_unsure][:, is_unsure]
    fix = "if the matrix is AᵀA, state the term by A, as least_squares or second_order"
    check_factors(shifted, "the test that the matrix is convex", fix, (key,))
    with superlu_memory_errors():
        # With pivots on the diagonal, their signs are those of the eigenvalues.
        pivots = splu(shifted, "MMD_AT_PLUS_A", **DIAGONAL_PIVOTS).U.diagonal()
    return "a negative eigenvalue" if pivots.min() < 0 else None
