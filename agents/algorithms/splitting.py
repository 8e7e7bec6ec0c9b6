"""Which parts of a device's problem go into the primal step, and which into the dual step.

Under a full matrix a prox has no closed form. So φ gets multipliers u, as if x were further rows
of g, and its prox moves into the dual step. The metric's multipliers are θ followed by u.

Under a diagonal metric the prox stays in the primal step if it acts on each entry alone. It also
stays, and makes the metric diagonal, if a user's class may be undefined outside the domain of φ.
"""

from dataclasses import replace

import numpy as np

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.scaling.derivatives import cost_hessian, jacobian
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import Blocks, prox_structure, row_blocks
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.costs import RidgedCost
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.padding import Padded
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum


def needs_domain(problem: LocalProblem) -> bool:
    """Whether x must stay in the domain of φ. A user's function may be undefined outside it."""
    nonlinear = [constraint for constraint in problem.constraints if not constraint.affine]
    built_in = all(hasattr(part, "hessian") for part in (problem.cost, *nonlinear))
    return not built_in and prox_structure(problem).has_bounds


class Splitting:
    """A device's problem, arranged for a matrix or a diagonal metric.

    With `penalized`, the constraints and the domain of φ become quadratic penalties.
    """

    def __init__(self, problem: LocalProblem, matrix: bool, penalized: bool = False) -> None:
        phi = prox_structure(problem)
        self.problem = problem
        self.penalized = penalized
        self.phi = phi
        self.diagonal = not matrix or needs_domain(problem)  # whether P is
        has_closed_form = self.diagonal and phi.blocks.separable
        self.primal_prox = needs_domain(problem) or (has_closed_form and not penalized)
        self.has_phi = bool(phi.involved.any())

        g_blocks = row_blocks(problem)
        self.rows = g_blocks.labels.size  # of g, and so the length of θ
        # The groups of multipliers that share one σ.
        self.blocks = Blocks(np.concatenate((g_blocks.labels, self.rows + phi.blocks.labels)))
        # 1 for each entry of u, and for each of all the multipliers, that takes a dual step.
        self.active_u = np.zeros(problem.start.size) if self.primal_prox else phi.involved
        self.active = np.concatenate((np.ones(self.rows), self.active_u))

        # The problem with the quadratic part of φ moved into the cost.
        self.ridged_problem = problem
        if phi.ridge.any():
            cost = RidgedCost(problem.cost, phi.ridge)
            self.ridged_problem = replace(problem, cost=cost, phi=phi.rest)

    def hessian(self, x: Vector, sizes: Vector) -> SymmetricSum:
        """The Hessian of the cost and the ridge. `sizes` are typical values of the variables."""
        return cost_hessian(self.problem, x, sizes).plus(SymmetricSum(self.phi.ridge))

    def link_curvature(self, x: Vector, scales: Scales) -> SymmetricSum:
        """The Hessian of the cost plus that of the squared, scaled rows. It gives the first M."""
        J = jacobian(self.problem, x)
        # A row with one entry is only a bound, unless its cone has others.
        is_general_row = row_blocks(self.problem).sum((J != 0).sum(axis=1)) > 1
        sizes = scales.typical * scales.variables
        hessian = self.hessian(x, sizes)
        curvature = hessian.plus(SymmetricSum.gram(J, is_general_row * scales.rows**2))
        # Where the cost is linear, its slope over the variable's size replaces the curvature.
        slopes = np.abs(self.problem.cost.gradient(x)) + self.phi.slopes
        linear_curvature = (hessian.diagonal() == 0) * slopes / sizes
        least: Vector | float = 1.0 if self.penalized else HEURISTICS.min_curvature
        if isinstance(phi := self.problem.phi, Padded):  # a relay passes on the whole multiplier
            least = phi.spread(least, fill=1.0)
        return curvature.plus(SymmetricSum(least / scales.variables**2 + linear_curvature))

    def coupling(self, sigma: Vector, link_sum: SymmetricSum) -> SymmetricSum:
        """The terms of P that the multipliers u and λ need: the σ of u, and 2ΣM."""
        return link_sum.times(2).plus(SymmetricSum(sigma[self.rows :] * self.active_u))

    def adjoint(self, x: Vector, multipliers: Vector) -> Vector:
        """Jg(x)ᵀθ + u, without u if the prox is in the primal step."""
        u = multipliers[self.rows :]
        if not self.rows:
            return np.zeros(x.size) if self.primal_prox else u
        product = self.problem.adjoint(x, multipliers[: self.rows])
        return product if self.primal_prox else product + u
