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


class Gauges(NamedTuple):
    residual: float  # of the optimality conditions, with θ kept in its ball
    held: float  # the violation that a multiplier at its bound can no longer answer
    pressure: float  # the multipliers' part of the Lagrangian, which infeasibility drives up
    objective_scale: float  # the size of the objective, to compare that with


def gauge(problem: LocalProblem, old: Iterate, now: Iterate) -> Gauges:
    at = now.at
    n = problem.shared
    tau = now.tau
    g = problem.g(at.x)

    p = _pull(old, now)
    subgradient = (old.at.x - at.x) / tau + at.gradient - old.at.gradient + now.r - p
    # A long step means a flat cost, whose small gradients are no sign of being close.
    primal = norm(subgradient) / np.max([min(1.0, 1 / tau), norm(at.gradient), norm(now.r)])
    dual = norm(at.theta - old.at.theta) / (now.zeta * tau)
    residual = np.max([primal, dual, disagreement(at.x[:n], now.heard[:, n:])])

    at_bound = now.bound < inf and norm(at.theta) >= now.bound * (1 - 1e-9)
    held = norm(problem.project_dual(g)) if at_bound else 0.0

    apart = np.vdot(now.s - now.heard[:, :n], at.x[:n] - now.heard[:, n:])
    objective_scale = 1 + problem.phi.value(at.x) + norm(at.gradient) * (1 + norm(at.x))
    return Gauges(
        float(residual), float(held), float(at.theta.dot(g) + apart), float(objective_scale)
    )


def estimate(old: Iterate, now: Iterate) -> Estimate:
    """With the subgradient of φ that the last prox step found."""
    subgradient = (old.at.x - now.at.x) / now.tau - old.at.gradient - _pull(old, now)
    return Estimate(now.at.x, now.at.theta, subgradient)


def _pull(old: Iterate, now: Iterate) -> Vector:
    """The listing's p, in the step from `old` to `now`."""
    return old.r + old.tau / now.tau * (old.r - old.r_before)
