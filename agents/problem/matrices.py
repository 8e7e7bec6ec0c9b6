"""Matrices that may be dense or sparse, used without importing SciPy for small dense ones."""

from collections.abc import Sequence
from math import isqrt
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector

Operator: TypeAlias = Any  # a two-dimensional NumPy array or a SciPy CSR array

DENSE_SIDE = 300  # a square matrix up to this side is best kept dense
_FULL_SVD_SIDE = 200
_LEAST_EIGENVALUE = 1e-12  # of a matrix with a unit diagonal; less is round-off


def spectral_norm(A: Operator) -> float:
    """The largest singular value."""
    side = min(A.shape)
    if side == 0 or abs(A).max() == 0:
        return 0.0
    if side <= _FULL_SVD_SIDE:
        if isinstance(A, np.ndarray):
            return float(np.linalg.norm(A, 2))
        gram = A @ A.T if A.shape[0] == side else A.T @ A
        return float(np.linalg.norm(gram.toarray(), 2) ** 0.5)
    from scipy.sparse.linalg import svds

    # A fixed first vector, so that a step size derived from the norm is the same in every run.
    first = np.random.default_rng(0).standard_normal(side)
    return float(svds(A, k=1, v0=first, tol=1e-6, return_singular_vectors=False)[0])


def dense(A: Operator) -> Matrix:
    matrix: Matrix = A if isinstance(A, np.ndarray) else A.toarray()
    return matrix


def sparse(A: Operator) -> Operator:
    from scipy.sparse import csr_array

    return csr_array(A)


def entries(A: Operator) -> tuple[Indices, Indices, Vector]:
    """The rows, columns and values of the entries that are not zero."""
    if isinstance(A, np.ndarray):
        rows, columns = np.nonzero(A)
        return rows, columns, A[rows, columns]
    listed = A.tocoo()
    kept = listed.data != 0
    return listed.row[kept].astype(np.intp), listed.col[kept].astype(np.intp), listed.data[kept]


def from_entries(
    rows: Indices, columns: Indices, values: Vector, shape: tuple[int, int]
) -> Operator:
    """Dense if it has few columns. Values at one place are added."""
    if shape[1] <= DENSE_SIDE:
        matrix = np.zeros(shape)
        np.add.at(matrix, (rows, columns), values)
        return matrix
    from scipy.sparse import csr_array

    return csr_array((values, (rows, columns)), shape=shape)


def stacked(parts: Sequence[Operator], columns: int) -> Operator:
    """The parts, one below the other."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return parts[0] if len(parts) == 1 else np.vstack([np.empty((0, columns)), *parts])
    from scipy.sparse import vstack

    return vstack([sparse(part) for part in parts], format="csr")


def beside_identity(A: Operator) -> Operator:
    """[A, I]."""
    height, width = A.shape
    rows, columns, values = entries(A)
    diagonal = np.arange(height)
    return from_entries(
        np.concatenate((rows, diagonal)),
        np.concatenate((columns, width + diagonal)),
        np.concatenate((values, np.ones(height))),
        (height, width + height),
    )


def pack_symmetric(S: Matrix) -> Vector:
    """The lower triangle, by rows."""
    triangle: Vector = S[np.tri(len(S), dtype=bool)]
    return triangle


def unpack_symmetric(triangle: Vector) -> Matrix:
    side = isqrt(2 * triangle.size)
    lower = np.tri(side, dtype=bool)
    S = np.empty((side, side))
    S[lower] = triangle
    S.T[lower] = triangle
    return S


def spectrum(S: Matrix) -> tuple[Vector, Vector, Matrix]:
    """d, λ and V with S = diag(d)·V·diag(λ)·Vᵀ·diag(d).

    d is the root of the diagonal. Taking it out first keeps the result accurate in any units.
    """
    diagonal = S.diagonal()
    scales = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = S / scales / scales[:, None]
    if not np.isfinite(scaled).all():  # LAPACK would raise; the run ends as `diverged`
        return scales, np.full(len(S), np.nan), scaled
    values, vectors = np.linalg.eigh(scaled)
    return scales, values, vectors


class Inverse:
    """That of a positive definite matrix, which may be dense or sparse."""

    def __init__(self, S: Operator) -> None:
        if isinstance(S, np.ndarray):
            scales, values, vectors = spectrum(S)
            root = vectors / scales[:, None] / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
            self.dot = (root @ root.T).dot
            return
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        shifted = (S + diags_array(_LEAST_EIGENVALUE * S.diagonal())).tocsc()
        self.dot = splu(shifted, "COLAMD", 0.0, options={"SymmetricMode": True}).solve


class SymmetricSum(NamedTuple):
    """diag(d) + Σ c·Q + Σ Aᵀdiag(v)A, kept as its terms, since their sum may not fit in memory."""

    d: Vector
    squares: tuple[tuple[float, Operator], ...] = ()  # each c and Q
    grams: tuple[tuple[Vector, Operator], ...] = ()  # each v and A

    @classmethod
    def of(cls, Q: Operator) -> "SymmetricSum":
        return cls(np.zeros(Q.shape[0]), squares=((1.0, Q),))

    @classmethod
    def gram(cls, A: Operator, v: Vector) -> "SymmetricSum":
        return cls(np.zeros(A.shape[1]), grams=((v, A),))

    def plus(self, other: "SymmetricSum") -> "SymmetricSum":
        squares = self.squares + other.squares
        return SymmetricSum(self.d + other.d, squares, self.grams + other.grams)

    def times(self, factor: float) -> "SymmetricSum":
        squares = tuple((factor * c, Q) for c, Q in self.squares)
        grams = tuple((factor * v, A) for v, A in self.grams)
        return SymmetricSum(factor * self.d, squares, grams)

    def diagonal(self) -> Vector:
        total = self.d
        for c, Q in self.squares:
            total = total + c * Q.diagonal()
        for v, A in self.grams:
            total = total + (A * A).T.dot(v)
        return total

    def dot(self, x: Vector) -> Vector:
        total = self.d * x
        for c, Q in self.squares:
            total += c * Q.dot(x)
        for v, A in self.grams:
            total += A.T.dot(v * A.dot(x))
        return total

    def absolute(self) -> "SymmetricSum":
        """With the absolute value of each term, which bounds that of the sum entry by entry."""
        squares = tuple((c, abs(Q)) for c, Q in self.squares)
        grams = tuple((v, abs(A)) for v, A in self.grams)
        return SymmetricSum(self.d, squares, grams)

    def leading(self, side: int) -> Matrix:
        """The first rows and columns of the sum, dense."""
        total = np.diag(self.d[:side])
        for c, Q in self.squares:
            total += c * dense(Q[:side, :side])
        for v, A in self.grams:
            left = A[:, :side]
            total += dense((left.T * v) @ left)
        return total

    def summed(self, as_dense: bool) -> Operator:
        if as_dense:
            return self.leading(self.d.size)
        from scipy.sparse import diags_array

        total = diags_array(self.d)
        for c, Q in self.squares:
            total = total + c * sparse(Q)
        for v, A in self.grams:
            total = total + sparse(A).T @ diags_array(v) @ sparse(A)
        return sparse(total)
