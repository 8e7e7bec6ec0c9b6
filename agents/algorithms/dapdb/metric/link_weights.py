"""The weights M of a device's links, as matrices or as diagonals, and how they are learned.

A link's multiplier moves by M times the disagreement of its ends. M is right when the multiplier
and the ends' midpoint move alike: M·Cov(Δ midpoint)·M = Cov(Δλ). Each restart goes half-way there.

Moves are measured in the present M, in which the target is the identity. Each class holds one M
for each of some links, along its first axis.
"""

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.matrices import from_entries
from saddlemesh.agents.problem.spectral import spectrum
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum
from saddlemesh.agents.problem.triangle import pack_symmetric, unpack_symmetric

_FALL = 0.1  # the most that M changes by at one restart, in any direction
_RISE = 10.0
# How much more the midpoint's moves count than the multiplier's.
_DIAGONAL_BIAS = 16.0
_MATRIX_BIAS = 64.0
_SHARED = 0.1  # of both moves is added to each, so that a ratio of small moves is near 1
_RIDGE = 1e-3  # the same, of the mean over all directions
# A few moves span few directions. This share of their own mean goes into every direction.
_SPREAD = 0.1
# The multiplier's moves spread only up to this many times the midpoint's. Else M would also rise
# along nearly parallel rows, and stop x from following them.
_MOST_SPREAD = 30.0
_LEAST_EIGENVALUE = 1e-10


class DiagonalLinks:
    def __init__(self, weights: Matrix) -> None:
        self.weights = weights

    @staticmethod
    def shape(curvature: SymmetricSum, shared: int) -> Vector:
        """The part of `curvature` that a link can hold, as it is sent."""
        return curvature.diagonal()[:shared]

    @staticmethod
    def unpacked(message: Vector) -> Vector:
        return message

    def forces(self, differences: Matrix) -> Matrix:
        """M times each link's row of `differences`."""
        return self.weights * differences

    def total_force(self, differences: Matrix) -> Vector:
        total: Vector = np.einsum("ij,ij->j", self.weights, differences)
        return total

    def total(self, size: int) -> SymmetricSum:
        """ΣM, padded with zeros for the private variables."""
        total = self.weights.sum(axis=0)
        return SymmetricSum(np.pad(total, (0, size - total.size)))

    def scatter(self, moves: Matrix) -> Matrix:
        """What to add up, of each link's move of its midpoint and of the difference of its s."""
        return self.weights[:, None] * moves * moves

    def learned(self, scatters: Matrix) -> list[Vector]:
        """Each link's next M, as it is sent."""
        messages = []
        for M, (midpoint, multiplier) in zip(self.weights, scatters, strict=True):
            both = _DIAGONAL_BIAS * midpoint + multiplier
            extra = _SHARED * both + _RIDGE * both.mean() + 1e-300
            ratio = (multiplier + extra) / (_DIAGONAL_BIAS * midpoint + extra)
            messages.append(M * np.clip(ratio**0.25, _FALL, _RISE))
        return messages


class MatrixLinks(DiagonalLinks):
    def __init__(self, weights: Matrix) -> None:
        self.weights = weights
        self._stacked = weights.reshape(-1, weights.shape[-1])
        self._roots: Matrix | None = None

    @staticmethod
    def shape(curvature: SymmetricSum, shared: int) -> Vector:
        return pack_symmetric(curvature.leading(shared))

    @staticmethod
    def unpacked(message: Vector) -> Matrix:
        return unpack_symmetric(message)

    def forces(self, differences: Matrix) -> Matrix:
        forces: Matrix = (differences[:, None] @ self.weights)[:, 0]
        return forces

    def total_force(self, differences: Matrix) -> Vector:
        total: Vector = differences.ravel().dot(self._stacked)
        return total

    def total(self, size: int) -> SymmetricSum:
        total = self.weights.sum(axis=0)
        if len(total) < size:
            rows, columns = np.indices(total.shape).reshape(2, -1)
            total = from_entries(rows, columns, total.ravel(), (size, size))
        return SymmetricSum.of(total)

    def scatter(self, moves: Matrix) -> Matrix:
        measured = moves @ self.roots()
        return measured[..., None] * measured[..., None, :]

    def learned(self, scatters: Matrix) -> list[Vector]:
        messages = []
        for root, (midpoint, multiplier) in zip(self.roots(), scatters, strict=True):
            root = root @ _root_of_change(_MATRIX_BIAS * midpoint, multiplier)
            messages.append(pack_symmetric(root @ root.T))
        return messages

    def roots(self) -> Matrix:
        """For each link an R with RRᵀ = M, but with the condition number limited."""
        if self._roots is None:
            self._roots = np.empty(self.weights.shape)
            for index, M in enumerate(self.weights):
                scales, values, vectors = spectrum(M)
                lengths = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
                self._roots[index] = scales[:, None] * vectors * lengths
        return self._roots


def _root_of_change(midpoint: Matrix, multiplier: Matrix) -> Matrix:
    """A root of C^½, within limits, where C·midpoint·C = multiplier."""
    both = midpoint + multiplier
    mean = both.trace() / len(both)
    identity = np.eye(len(both))
    if not 1e-300 < mean < 1e300:
        return identity
    extra = _SHARED * both / mean + _RIDGE * identity
    spread = _SPREAD / len(both) * identity
    multiplier = multiplier + min(multiplier.trace(), _MOST_SPREAD * midpoint.trace()) * spread
    midpoint = midpoint + midpoint.trace() * spread
    lower = np.linalg.cholesky(midpoint / mean + extra)
    values, vectors = np.linalg.eigh(lower.T @ (multiplier / mean + extra) @ lower)
    half = np.linalg.solve(lower.T, vectors * values**0.25)
    values, vectors = np.linalg.eigh(half @ half.T)
    root: Matrix = vectors * np.sqrt(np.clip(np.sqrt(values), _FALL, _RISE))
    return root
