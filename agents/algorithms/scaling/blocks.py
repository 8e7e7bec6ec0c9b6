"""Groups of variables or of constraint rows that must share one scale."""

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.local import LocalProblem


class Blocks:
    """Groups of entries that must share one scale, such as the rows of a second-order cone."""

    def __init__(self, labels: Indices) -> None:
        self.labels: Indices = np.unique(labels, return_inverse=True)[1]
        self.sizes = np.bincount(self.labels)
        self.separable = self.sizes.size == labels.size

    def sum(self, values: Vector) -> Vector:
        """For each entry, the sum over its block. `mean`, `norm` and `max` are alike."""
        if self.separable:
            return values
        return np.bincount(self.labels, values).astype(float)[self.labels]

    def mean(self, values: Vector) -> Vector:
        return self.sum(values) / self.sizes[self.labels]

    def norm(self, values: Vector) -> Vector:
        return np.abs(values) if self.separable else np.sqrt(self.sum(values * values))

    def max(self, values: Vector) -> Vector:
        if self.separable:
            return values
        largest = np.full(self.sizes.size, -np.inf)
        np.maximum.at(largest, self.labels, values)
        return largest[self.labels]


def row_blocks(problem: LocalProblem) -> Blocks:
    """Each row of g is a block, except that the rows of a cone that is not separable are one."""
    labels = np.arange(problem.blocks[-1].stop if problem.blocks else 0)
    for constraint, rows in zip(problem.constraints, problem.blocks, strict=True):
        if not constraint.cone.separable:
            labels[rows] = rows.start
    return Blocks(labels)
