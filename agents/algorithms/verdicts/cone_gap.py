"""What the optimality test adds for cones whose rows may differ by any factor.

The test measures a cone's rows against the largest of them. In (t, 1, q) for log q ≥ t with q of a
billion, any t would then pass. So the gap also counts the violation of the balanced cone, and is
measured against the terms as they are, with no floor for small entries.
"""

from saddlemesh.agents.algorithms.scaling.balance import balance_for
from saddlemesh.agents.algorithms.scaling.blocks import row_blocks
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.uneven import UnevenCone
from saddlemesh.agents.problem.local import LocalProblem


def violation_cost(problem: LocalProblem, g: Vector, theta: Vector) -> float:
    """How much the violation of those cones can have lowered the objective."""
    balance = balance_for(problem, theta)
    blocks = row_blocks(problem)
    violations = blocks.norm(problem.project_dual(balance.rows(g)))
    costs = blocks.norm(balance.balanced_multipliers(theta)) * violations
    shares = costs / blocks.sizes[blocks.labels]  # each row of a cone has the cone's whole cost
    pairs = zip(problem.constraints, problem.blocks, strict=True)
    uneven = [rows for constraint, rows in pairs if isinstance(constraint.cone, UnevenCone)]
    return float(sum(shares[rows].sum() for rows in uneven))
