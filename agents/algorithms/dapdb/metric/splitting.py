"""Where a metric puts each part of a device's problem.

Under a full matrix a prox has no closed form. So φ gets multipliers u, as if x were further rows
of g, and its prox moves into the dual step. The metric's multipliers are θ followed by u.

Under a diagonal metric the prox stays in the primal step if it acts on each entry alone. It also
stays, and makes the metric diagonal, if a user's class may be undefined outside the domain of φ.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from saddlemesh.agents.algorithms.scaling.blocks import Blocks, row_blocks
from saddlemesh.agents.algorithms.scaling.derivatives import cost_hessian
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.costs import RidgedCost
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum


def needs_domain(problem: LocalProblem) -> bool:
    """Whether x must stay in the domain of φ. Only a built-in part is known to exist outside it."""
    curved = [constraint for constraint in problem.constraints if not constraint.affine]
    built_in = all(hasattr(part, "hessian") for part in (problem.cost, *curved))
    return not built_in and prox_structure(problem).restricts


class Splitting:
    def __init__(self, problem: LocalProblem, matrix: bool, soft: bool = False) -> None:
        """With `soft`, the constraints and the domain become quadratic penalties."""
        self.problem = problem
        self.soft = soft
        self.phi = phi = prox_structure(problem)
        self.diagonal = not matrix or needs_domain(problem)
        has_closed_form = self.diagonal and phi.blocks.separable
        self.primal_prox = needs_domain(problem) or (has_closed_form and not soft)
        self.has_phi = bool(phi.involved.any())

        rows = row_blocks(problem)
        self.rows = rows.labels.size
        self.blocks = Blocks(np.concatenate((rows.labels, self.rows + phi.blocks.labels)))
        self.dual_entries = phi.involved * (not self.primal_prox)
        self.active = np.concatenate((np.ones(self.rows), self.dual_entries))
        """1 for each multiplier that takes a dual step."""

        self.smooth = problem
        """With the quadratic part of φ moved into the cost."""
        if phi.ridge:
            ridged = RidgedCost(cast(Any, problem.cost), np.full(problem.start.size, phi.ridge))
            self.smooth = replace(problem, cost=ridged, phi=phi.rest)

    def hessian(self, x: Vector, sizes: Vector) -> SymmetricSum:
        ridge = SymmetricSum(np.full(x.size, float(self.phi.ridge)))
        return cost_hessian(self.problem, x, sizes).plus(ridge)

    def values(self, x: Vector) -> Vector:
        """What the multipliers price: g(x), then x."""
        return np.concatenate((self.problem.g(x), x))

    def force(self, x: Vector, multipliers: Vector) -> Vector:
        """Jg(x)ᵀθ + u."""
        u = multipliers[self.rows :]
        if not self.rows:
            return np.zeros(x.size) if self.primal_prox else u
        force = self.problem.adjoint(x, multipliers[: self.rows])
        return force if self.primal_prox else force + u
