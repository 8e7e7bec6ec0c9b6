"""Builds P, the matrix of a device's primal step, from its curvature and the weights σ and M."""

import numpy as np

from saddlemesh.agents.algorithms.dapdb.listing import Constants
from saddlemesh.agents.algorithms.dapdb.metric.link_weights import link_weights
from saddlemesh.agents.algorithms.dapdb.metric.splitting import Splitting
from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.matrices import DENSE_SIDE, Operator
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum


def primal_metric(
    split: Splitting, c: Constants, point: Point, sigma: Vector, M: Matrix, scales: Scales
) -> Operator:
    """The P in which τ = 1 is as long a step as the backtracking test allows at `point`.

    It is a vector if the metric is diagonal.
    """
    problem = split.problem
    x = point.x
    rows = split.rows
    c_beta = 0.0 if problem.affine else c.c_beta
    c_primal = 1 - c.delta - c.c_alpha - c_beta - c.c_varsigma
    sizes = np.maximum(np.abs(x), scales.typical * scales.variables)

    dual_term = SymmetricSum.gram(derivatives.jacobian(problem, x), sigma[:rows])
    dual_term = dual_term.plus(SymmetricSum(sigma[rows:] * split.active_u))
    link_term = link_weights(M).sum_of_weights(x.size)
    P = split.hessian(x, sizes).times(1 / c_primal)
    P = P.plus(dual_term.times(2 / c.c_alpha / (1 - c.delta)))
    P = P.plus(link_term.times(2 * (2 / c.c_alpha + 1 / c.c_varsigma)))
    if c_beta:
        constraint_hessian = derivatives.constraint_hessian(problem, x, point.theta[:rows], sizes)
        P = P.plus(constraint_hessian.times((c_beta * c_primal) ** -0.5))
    # A variable that appears in no term gets a weight from its scale, to keep P invertible.
    P = P.plus(SymmetricSum(np.where(P.diagonal() > 0, 0.0, scales.variables**-2)))
    if not split.diagonal:
        return P.summed(as_dense=x.size - problem.shared <= DENSE_SIDE)
    diagonal = _diagonal_bound(P, scales.variables)
    return split.phi.blocks.max(diagonal) if split.primal_prox else diagonal


def _diagonal_bound(P: SymmetricSum, w: Vector) -> Vector:
    """A diagonal D ⪰ P. Any positive w gives one, as |P|w/w, and w = D^-½ gives a better one."""
    absolute = P.absolute()
    for _ in range(3):
        diagonal = absolute.dot(w) / w
        w = diagonal**-0.5
    return diagonal
