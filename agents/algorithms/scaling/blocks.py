"""Groups of variables or of constraint rows that must share one scale."""

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.local import LocalProblem


class Blocks:
    """Groups of entries that must share one scale, such as the rows of a second-order cone.

    Entries with equal `labels` form a block. `separable` says that each block has one entry.
    """

    def __init__(self, labels: Indices) -> None:
        self.labels: Indices = np.unique(labels, return_inverse=True)[1]
        self.sizes = np.bincount(self.labels)
        self.separable = self.sizes.size == labels.size

    def sum(self, values: Vector) -> Vector:
        """For each entry, the sum over its block."""
        if self.separable:
            return values
        return np.bincount(self.labels, values).astype(float)[self.labels]

    def mean(self, values: Vector) -> Vector:
        """For each entry, the mean over its block."""
        return self.sum(values) / self.sizes[self.labels]

    def norm(self, values: Vector) -> Vector:
        """For each entry, the Euclidean norm of its block."""
        return np.abs(values) if self.separable else np.sqrt(self.sum(values * values))

    def max(self, values: Vector) -> Vector:
        """For each entry, the maximum over its block."""
        if self.separable:
            return values
        maxima = np.full(self.sizes.size, -np.inf)
        np.maximum.at(maxima, self.labels, values)
        return maxima[self.labels]


def row_blocks(problem: LocalProblem) -> Blocks:
    """The blocks of g: one for each row of a separable cone, and one for each other cone."""
    labels = np.arange(problem.row_count)
    for constraint, rows in zip(problem.constraints, problem.blocks, strict=True):
        count = rows.stop - rows.start
        labels[rows] -= np.arange(count) % max(constraint.cone.block_rows(count), 1)
    return Blocks(labels)
