"""How a restart corrects σ, the weight of each multiplier's dual step.

The target for σ balances the squared moves of the multiplier, over σ, with those of its row's
value, times σ. Each restart moves σ half-way to the target, in logarithms.
"""

import numpy as np

from saddlemesh.agents.algorithms.dapdb.metric.step import MetricStep
from saddlemesh.agents.algorithms.dapdb.metric.window import Window
from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.matrices import dense

# The limits on the factor by which one restart changes σ. A faster fall makes SVMs oscillate.
_MIN_FACTOR = 0.5
_MAX_FACTOR = 10.0
_ROW_WEIGHT = 4.0  # of a row's squared moves against its multiplier's
# The first share of the two moves' sum is added to both, and the second of each one's mean over the
# device's rows. They damp the ratio, most of all for a row with small moves.
_DAMPING = 0.02
_RIDGE = 0.01
# Each row keeps this share σ·aᵀP⁻¹a of P, so that an inactive constraint can become active.
_MIN_ROW_SHARE = 1e-3
_MIN_TOTAL_SHARE = 0.05  # divided among all rows, if that gives each less


def next_sigma(method: MetricStep, x: Vector, window: Window) -> Vector:
    """σ for the next period, from the moves that `method` made in `window`."""
    split = method.split
    sigma = method.metric.sigma
    if not split.active.any():
        return sigma
    dual_moves = split.blocks.mean(split.active * window.multiplier_moves / sigma)
    row_moves = _row_moves(method, x, window)
    primal_moves = split.blocks.mean(split.active * row_moves * sigma * _ROW_WEIGHT)
    damping = _DAMPING * (dual_moves + primal_moves) + 1e-300
    dual_moves = dual_moves + damping + _RIDGE * dual_moves.sum() / split.active.sum()
    primal_moves = primal_moves + damping + _RIDGE * primal_moves.sum() / split.active.sum()
    factor = np.clip((dual_moves / primal_moves) ** 0.25, _MIN_FACTOR, _MAX_FACTOR)

    row_norms = split.blocks.max(_row_norms_squared(method, x))
    min_share = min(_MIN_ROW_SHARE, _MIN_TOTAL_SHARE / max(split.rows, 1))
    min_sigma = min_share / np.where(row_norms > 0, row_norms, np.inf)
    return np.where(split.active > 0, np.maximum(sigma * factor, min_sigma), sigma)


def _row_moves(method: MetricStep, x: Vector, window: Window) -> Vector:
    """The squared moves of x in each row's term of P, per unit of σ."""
    split = method.split
    if not split.diagonal:
        return window.value_moves
    # A diagonal P holds a bound on each row's term, so the moves are measured in that bound.
    x_moves = window.value_moves[split.rows :]
    abs_jacobian = abs(derivatives.jacobian(split.problem, x))
    w = method.P_diagonal**-0.5
    g_moves = abs_jacobian.dot(w) * abs_jacobian.dot(x_moves / w)
    return np.concatenate((g_moves, x_moves))


def _row_norms_squared(method: MetricStep, x: Vector) -> Vector:
    """aᵀP⁻¹a for the row a of each multiplier. A sparse P is approximated by its diagonal."""
    J = derivatives.jacobian(method.split.problem, x)
    if method.split.diagonal or not isinstance(method.metric.P, np.ndarray):
        inverse_diagonal = 1 / method.P_diagonal
        return np.concatenate(((J * J).dot(inverse_diagonal), inverse_diagonal))
    inverse = method.solve(np.eye(x.size))
    g_norms = (dense(J) * (J @ inverse)).sum(axis=1)
    return np.concatenate((g_norms, inverse.diagonal()))
