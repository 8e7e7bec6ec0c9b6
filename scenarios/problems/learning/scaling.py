"""Fills in missing values and standardises the features, by the training rows alone."""

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.errors import InputError

_ROUNDING = 8 * np.finfo(float).eps
# Below this ratio of variance to squared mean, the mean of the squares has lost half of its digits.
_FAR_FROM_ZERO = 1e-8


def fill_with_means(rows: Matrix, training: Indices, features: list[str]) -> Vector:
    """Replace each NaN by its column's mean, and return the means of all columns."""
    known = rows[training]
    for column in np.flatnonzero(np.isnan(known).all(axis=0))[:1]:
        raise InputError(f"no training row has a value for {features[column]}; ignore its column")
    means: Vector = np.nanmean(known, axis=0)
    np.copyto(rows, means, where=np.isnan(rows))
    return means


def mean_and_scale(rows: Operator, center: bool) -> tuple[Vector, Vector]:
    """What to subtract from each column, and what to divide it by.

    Without `center`, only columns far from zero are centred. They have no zeros to keep sparse.
    """
    mean = rows.mean(axis=0)
    variance = (rows**2).mean(axis=0) - mean**2 if sparse.issparse(rows) else rows.var(axis=0)
    far = np.flatnonzero(variance < _FAR_FROM_ZERO * mean**2)
    block = rows[:, far].toarray() if sparse.issparse(rows) else rows[:, far]
    varies = np.ptp(block, axis=0) > _ROUNDING * np.abs(mean[far])
    if sparse.issparse(rows):
        variance[far] = block.var(axis=0)
    variance[far[~varies]] = 0
    scale = np.sqrt(np.where(variance > 0, variance, 1.0))
    is_centred = np.full(mean.size, center)
    is_centred[far[varies]] = True
    return np.where(is_centred, mean, 0.0), scale


def standardized(rows: Operator, mean: Vector, scale: Vector) -> Operator:
    """(row − mean) / scale for each row. A sparse column with a mean must have no zeros."""
    if not sparse.issparse(rows):
        return (rows - mean) / scale
    centred = rows.copy()
    centred.data -= mean[rows.indices]
    return centred @ sparse.diags_array(1 / scale)
