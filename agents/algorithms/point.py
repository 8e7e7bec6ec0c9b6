"""A primal-dual point, with the derivatives that were paid for there."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record


@record("point")
class Point(NamedTuple):
    x: Vector
    theta: Vector
    gradient: Vector  # ∇f(x)
    force: Vector  # Jg(x)ᵀθ
    inside: Vector = np.empty(0)  # in a metric x may leave the domain of φ; this is its prox point
