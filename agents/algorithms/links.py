"""The weights M of a device's links, and how they are learned.

A link's multiplier λ moves by M times the disagreement of its ends. The target for M balances the
moves of λ and of the ends' midpoint: M·Cov(Δ midpoint)·M = Cov(Δλ). Each restart moves M half-way
to the target, in logarithms. Moves are measured in the present M, in which the target is the
identity.

A device keeps each link's M and λ at the size of its own shared entries, with zeros for those that
the link does not carry. Only the carried entries are sent.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.problem import arrays
from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
from saddlemesh.agents.problem.spectral import spectrum
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum


class DiagonalLinks:
    """Links whose M are diagonal. `weights` has a row for each link.

    `carried` has each link's entries, outside which its M is zero. Only learning needs them.
    """

    def __init__(self, weights: Matrix, carried: Sequence[Indices] = ()) -> None:
        self.weights = weights
        self._carried = carried

    @staticmethod
    def shared_block(curvature: SymmetricSum, shared: int) -> Vector:
        """The block of the first `shared` variables, in the form of one link's M."""
        return curvature.diagonal()[:shared]

    @staticmethod
    def pack(M: Vector, carried: Indices) -> Vector:
        """The `carried` entries of one link's M, in the form in which they are sent."""
        return M[carried]

    @staticmethod
    def unpack(messages: Sequence[Vector], carried: Sequence[Indices], shared: int) -> Matrix:
        """The `weights` of links whose M were packed as `messages`."""
        weights = np.zeros((len(messages), shared))
        for M, message, entries in zip(weights, messages, carried, strict=True):
            M[entries] = message
        return weights

    def products(self, differences: Matrix) -> Matrix:
        """For each link, its M times its row of `differences`."""
        return self.weights * differences

    def sum_of_products(self, differences: Matrix) -> Vector:
        total: Vector = np.einsum("ij,ij->j", self.weights, differences)
        return total

    def sum_of_weights(self, size: int) -> SymmetricSum:
        """ΣM, padded to `size` with zeros for the private variables."""
        total = self.weights.sum(axis=0)
        return SymmetricSum(np.pad(total, (0, size - total.size)))

    def scatter(self, moves: Matrix) -> Matrix:
        """The second moments of `moves`, measured in M.

        For each link, `moves` has the move of its midpoint and that of s − sⱼ.
        """
        return self.weights[:, None] * moves * moves

    def next_weights(self, scatters: Matrix, midpoint_weight: float) -> list[Vector]:
        """Each link's next M as it is sent, from the sum of `scatter` since the last restart.

        `midpoint_weight` is that of the midpoint's squared moves against the multiplier's.
        """
        messages = []
        for M, scatter, carried in zip(self.weights, scatters, self._carried, strict=True):
            midpoint = midpoint_weight * scatter[0, carried]
            multiplier = scatter[1, carried]
            total = midpoint + multiplier
            ridge = HEURISTICS.link_ridge * total.mean()
            damping = HEURISTICS.link_damping * total + ridge + 1e-300
            ratio = (multiplier + damping) / (midpoint + damping)
            messages.append(M[carried] * np.clip(ratio**0.25, *HEURISTICS.link_factors))
        return messages


class MatrixLinks(DiagonalLinks):
    """The same operations for full matrices M, which are sent as their lower triangles."""

    def __init__(self, weights: Matrix, carried: Sequence[Indices] = ()) -> None:
        super().__init__(weights, carried)
        links, shared, _ = weights.shape
        self._stacked = weights.reshape(links * shared, shared)

    @staticmethod
    def shared_block(curvature: SymmetricSum, shared: int) -> Matrix:
        return curvature.leading(shared)

    @staticmethod
    def pack(M: Matrix, carried: Indices) -> Vector:
        return arrays.pack_symmetric(M[_block(carried, len(M))])

    @staticmethod
    def unpack(messages: Sequence[Vector], carried: Sequence[Indices], shared: int) -> Matrix:
        weights = np.zeros((len(messages), shared, shared))
        for M, message, entries in zip(weights, messages, carried, strict=True):
            M[_block(entries, shared)] = arrays.unpack_symmetric(message)
        return weights

    def products(self, differences: Matrix) -> Matrix:
        products: Matrix = (differences[:, None] @ self.weights)[:, 0]
        return products

    def sum_of_products(self, differences: Matrix) -> Vector:
        total: Vector = differences.ravel().dot(self._stacked)
        return total

    def sum_of_weights(self, size: int) -> SymmetricSum:
        total = self.weights.sum(axis=0)
        if len(total) < size:
            rows, columns = np.indices(total.shape).reshape(2, total.size)
            total = arrays.from_entries(rows, columns, total.ravel(), (size, size))
        return SymmetricSum.of(total)

    def scatter(self, moves: Matrix) -> Matrix:
        scaled = moves @ self._roots
        squares: Matrix = np.einsum("...i,...j->...ij", scaled, scaled)
        return squares

    def next_weights(self, scatters: Matrix, midpoint_weight: float) -> list[Vector]:
        messages = []
        for root, scatter, carried in zip(self._roots, scatters, self._carried, strict=True):
            block = _block(carried, len(root))
            midpoint = midpoint_weight * scatter[0][block]
            next_root = root[block] @ _root_of_correction(midpoint, scatter[1][block])
            messages.append(arrays.pack_symmetric(next_root @ next_root.T))
        return messages

    @cached_property
    def _roots(self) -> Matrix:
        """For each link an R with RRᵀ = M, but with the condition number limited."""
        roots = np.zeros(self.weights.shape)
        for root, M, carried in zip(roots, self.weights, self._carried, strict=True):
            block = _block(carried, len(root))
            scales, values, vectors = spectrum(M[block])
            lengths = np.sqrt(np.maximum(values, TOLERANCES.min_link_eigenvalue))
            root[block] = scales[:, None] * vectors * lengths
        return roots


def link_weights(M: Matrix) -> DiagonalLinks:
    """The operations for `M`, which has a matrix or a diagonal for each link."""
    return MatrixLinks(M) if M.ndim == 3 else DiagonalLinks(M)


def _block(carried: Indices, shared: int) -> Any:
    """The index of a link's entries in a matrix over all `shared` entries."""
    return ... if carried.size == shared else np.ix_(carried, carried)


def _root_of_correction(midpoint: Matrix, multiplier: Matrix) -> Matrix:
    """An R with RRᵀ = C^½, clipped to the limits, where C·midpoint·C = multiplier."""
    total = midpoint + multiplier
    mean = total.trace() / len(total)
    identity = np.eye(len(total))
    if not 1e-300 < mean < 1e300:
        return identity
    damping = HEURISTICS.link_damping * total / mean + HEURISTICS.link_ridge * identity
    shrinkage = HEURISTICS.link_shrinkage / len(total) * identity
    multiplier_trace = min(multiplier.trace(), HEURISTICS.max_shrinkage_ratio * midpoint.trace())
    multiplier = multiplier + multiplier_trace * shrinkage
    midpoint = midpoint + midpoint.trace() * shrinkage

    # With midpoint = LLᵀ, the solution is C = L⁻ᵀ(Lᵀ·multiplier·L)^½L⁻¹.
    lower = np.linalg.cholesky(midpoint / mean + damping)
    values, vectors = np.linalg.eigh(lower.T @ (multiplier / mean + damping) @ lower)
    root_of_C = np.linalg.solve(lower.T, vectors * values**0.25)
    values, vectors = np.linalg.eigh(root_of_C @ root_of_C.T)
    factors = np.clip(np.sqrt(values), *HEURISTICS.link_factors)
    root: Matrix = vectors * np.sqrt(factors)
    return root
