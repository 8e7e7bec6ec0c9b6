"""How far one device's D-APDB iterate is from a saddle point."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from saddlemesh.agents.algorithms.dapdb.listing import Iterate
from saddlemesh.agents.algorithms.stopping import disagreement
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem


class StepResiduals(NamedTuple):
    """What one device can measure after a step, without communication."""

    residual: float  # of the optimality conditions, with θ kept in its ball
    violation_at_bound: float  # of the constraints, if ‖θ‖ has reached its bound; otherwise 0
    dual_term: float  # the multipliers' terms of the Lagrangian, which grow if it is infeasible
    objective_scale: float  # the size of the objective, to compare `dual_term` with


def step_residuals(problem: LocalProblem, old: Iterate, new: Iterate) -> StepResiduals:
    """The residuals after the step from `old` to `new`."""
    point = new.at
    n = problem.shared
    tau = new.tau
    g = problem.g(point.x)
    neighbor_s = new.received[:, :n]
    neighbor_x = new.received[:, n:]

    p = _extrapolated_r(old, new)
    # An element of the Lagrangian's subdifferential, by the optimality condition of the prox.
    subgradient = (old.at.x - point.x) / tau + point.gradient - old.at.gradient + new.r - p
    # A long step means a flat cost, whose gradients are small even far from the solution.
    gradient_scale = np.max([min(1.0, 1 / tau), norm(point.gradient), norm(new.r)])
    primal_residual = norm(subgradient) / gradient_scale
    dual_residual = norm(point.theta - old.at.theta) / (new.zeta * tau)
    residual = np.max([primal_residual, dual_residual, disagreement(point.x[:n], neighbor_x)])

    at_bound = new.bound < inf and norm(point.theta) >= new.bound * (1 - 1e-9)
    violation = norm(problem.project_dual(g)) if at_bound else 0.0

    consensus_term = np.vdot(new.s - neighbor_s, point.x[:n] - neighbor_x)
    dual_term = point.theta.dot(g) + consensus_term
    objective_scale = 1 + problem.phi.value(point.x) + norm(point.gradient) * (1 + norm(point.x))
    return StepResiduals(
        float(residual), float(violation), float(dual_term), float(objective_scale)
    )


def step_estimate(old: Iterate, new: Iterate) -> Estimate:
    """The point of `new`, with the subgradient of φ that the prox step from `old` implies."""
    subgradient = (old.at.x - new.at.x) / new.tau - old.at.gradient - _extrapolated_r(old, new)
    return Estimate(new.at.x, new.at.theta, subgradient)


def _extrapolated_r(old: Iterate, new: Iterate) -> Vector:
    """The listing's p, in the step from `old` to `new`."""
    eta = old.tau / new.tau
    return old.r + eta * (old.r - old.r_before)
