"""The maximum norms in which the stopping tests measure vectors."""

import numpy as np

from saddlemesh.agents.problem.arrays import Vector


def max_abs(*vectors: Vector) -> float:
    """The largest absolute entry of all the vectors, or NaN if any entry is NaN."""
    return float(np.abs(np.concatenate(vectors)).max(initial=0.0))


def ratio(residuals: Vector | float, sizes: Vector | float) -> float:
    """The largest residual over its size. A residual of zero or less counts as zero."""
    excess = np.maximum(residuals, 0.0)
    return float(np.max(excess / np.where(excess > 0, sizes, 1.0), initial=0.0))
