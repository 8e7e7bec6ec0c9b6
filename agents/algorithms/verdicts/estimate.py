"""What an algorithm offers for a verdict, and what the tests measure it by."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.scaling.tree import TreePosition
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("verdict.estimate")
class Estimate(NamedTuple):
    """A device's guess at a saddle point."""

    x: Vector
    theta: Vector
    subgradient: Vector  # of φ at x

    def duals(self) -> Vector:
        return np.concatenate((self.theta, self.subgradient))

    def without_duals(self) -> "Estimate":
        return Estimate(self.x, 0 * self.theta, 0 * self.subgradient)


@record("verdict.mesh_scales")
class Survey(NamedTuple):
    """What the devices find out once."""

    position: TreePosition
    scales: Scales


def consistent(problem: LocalProblem, scales: Scales, estimate: Estimate) -> Estimate:
    """The nearest estimate whose subgradient truly is one, so that no algorithm is trusted."""
    phi = prox_structure(problem)
    steps = np.exp(2 * phi.blocks.mean(np.log(scales.variables)))
    shifted = estimate.x + steps * (estimate.subgradient - phi.ridge * estimate.x)
    x = phi.prox(shifted, steps)
    return Estimate(x, estimate.theta, (shifted - x) / steps + phi.ridge * x)
