"""A primal-dual point, with the derivatives that have been evaluated there."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record


@record("point")
class Point(NamedTuple):
    """(x, θ), stored with its derivatives so that each is evaluated only once."""

    x: Vector
    theta: Vector
    gradient: Vector  # ∇f(x)
    adjoint_term: Vector  # Jg(x)ᵀθ, the constraints' term in the gradient of the Lagrangian
    # The output of the last prox step. Only a metric sets it, since x may then leave φ's domain.
    prox_point: Vector = np.empty(0)
