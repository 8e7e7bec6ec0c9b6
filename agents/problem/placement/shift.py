"""States a problem in the distance from its start, so that its numbers are small near there."""

from dataclasses import replace
from typing import Any

import numpy as np

from saddlemesh.agents.problem import constraints, costs, prox
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.padding import Padded


def from_start(problem: LocalProblem) -> LocalProblem:
    """The problem in x − start. Raises TypeError for a part that has no such form."""
    origin = problem.start
    return replace(
        problem,
        start=np.zeros(origin.size),
        cost=_shifted(problem.cost, origin),
        phi=_shifted(problem.phi, origin),
        constraints=tuple(_shifted(g, origin) for g in problem.constraints),
    )


def _shifted(part: Any, origin: Vector) -> Any:
    match part:
        case Padded():
            return replace(part, inner=_shifted(part.inner, origin[part.positions]))
        case costs.QuadraticCost():
            return costs.QuadraticCost(part.Q, part.gradient(origin), part.value(origin))
        case costs.CenteredCost():
            return _shifted(part.inner, origin - part.center)
        case costs.LeastSquaresLoss() | costs.HuberLoss() | constraints.AffineConstraint():
            return replace(part, b=part.b - part.A.dot(origin))
        case constraints.EllipsoidConstraint() | prox.BallIndicator():
            return replace(part, center=part.center - origin)
        case prox.BoxIndicator():
            return prox.BoxIndicator(part.low - origin, part.high - origin)
    is_zero_cost = isinstance(part, costs.DiagonalCost) and not (part.d.any() or part.q.any())
    if is_zero_cost or isinstance(part, prox.ZeroFunction) or not origin.any():
        return part
    raise TypeError(f"a {type(part).__name__} cannot be shifted")
