"""Which entries of a device's problem belong together, and what its prox term is made of."""

from typing import NamedTuple, cast

import numpy as np

from saddlemesh.agents.algorithms.scaling.blocks import Blocks
from saddlemesh.agents.problem import prox
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem, Prox


class ProxStructure(NamedTuple):
    """φ = rest + ridge·½‖x‖². The vectors have an entry for each variable."""

    ridge: float
    rest: Prox
    blocks: Blocks
    involved: Vector  # 1 where `rest` depends on the variable, else 0
    slopes: Vector  # the weight of a norm
    low: Vector  # a box that holds the domain
    high: Vector
    restricts: bool  # whether the domain may be less than the whole space

    def prox(self, x: Vector, steps: Vector) -> Vector:
        """That of `rest`, with a step for each variable. Steps must be equal within a block."""
        if self.blocks.sizes.size == 1:
            return self.rest.prox(x, float(steps[0]))
        return self.rest.prox(x, cast(float, steps))  # the built-in terms broadcast their step


def prox_structure(problem: LocalProblem) -> ProxStructure:
    size = problem.start.size
    terms = problem.phi.terms if isinstance(problem.phi, prox.ProxChain) else (problem.phi,)
    ridge = sum(term.weight for term in terms if isinstance(term, prox.SquaredL2Penalty))
    others = [
        term for term in terms if not isinstance(term, prox.SquaredL2Penalty | prox.ZeroFunction)
    ]
    labels = np.arange(size)
    slopes = np.zeros(size)
    low = np.full(size, -np.inf)
    high = np.full(size, np.inf)
    opaque = False
    for term in others:
        match term:
            case prox.L1Penalty():
                slopes += term.weight
            case prox.GroupLassoPenalty():
                weights = term.weights[term.membership]
                slopes += weights
                labels = np.where(weights > 0, size + term.membership, labels)
            case prox.BoxIndicator():
                low = term.low
                high = term.high
            case prox.BallIndicator():
                labels[:] = 0
                low = term.center - term.radius
                high = term.center + term.radius
            case prox.SimplexIndicator():
                labels[:] = 0
                low[:] = 0.0
                high[:] = term.total
            case _:
                labels[:] = 0
                opaque = True
    bounded = np.isfinite(low) | np.isfinite(high) | opaque
    involved = (bounded | (slopes > 0)).astype(float)
    rest = prox.combine(*others)
    return ProxStructure(ridge, rest, Blocks(labels), involved, slopes, low, high, bounded.any())
