"""The primal-dual point that an algorithm hands to the stopping tests."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("verdict.estimate")
class Estimate(NamedTuple):
    """One device's estimate of a saddle point."""

    x: Vector
    theta: Vector
    subgradient: Vector  # of φ at x

    def duals(self) -> Vector:
        """θ followed by the subgradient."""
        return np.concatenate((self.theta, self.subgradient))

    def without_duals(self) -> "Estimate":
        """The same x, with θ and the subgradient at zero."""
        return Estimate(self.x, 0 * self.theta, 0 * self.subgradient)


def make_consistent(problem: LocalProblem, scales: Scales, estimate: Estimate) -> Estimate:
    """A nearby estimate whose subgradient is exactly in ∂φ(x), by one prox step.

    The tests then hold even if the algorithm's own subgradient is wrong.
    """
    phi = prox_structure(problem)
    steps = np.exp(2 * phi.blocks.mean(np.log(scales.variables)))
    shifted = estimate.x + steps * (estimate.subgradient - phi.ridge * estimate.x)
    x = phi.prox(shifted, steps)
    subgradient = (shifted - x) / steps + phi.ridge * x
    return Estimate(x, estimate.theta, subgradient)
