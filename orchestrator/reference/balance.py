"""Rescales a conic problem whose cones hold numbers of very different sizes.

CVXPY's solvers fail on those, as on a cost p³ with p near 300. A few rough solves show the sizes.
The result is the same problem in other units, so its answer is still CVXPY's, and still checked.
"""

from dataclasses import replace

import numpy as np

from saddlemesh.agents.algorithms.admm.local_solve import LocalScaling, LocalSolver, first_solution
from saddlemesh.agents.algorithms.scaling.balance import balanced, has_uneven_cones
from saddlemesh.agents.algorithms.scaling.blocks import row_blocks
from saddlemesh.agents.algorithms.scaling.derivatives import jacobian
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum
from saddlemesh.scenarios.problems.instance import Instance

_ROUGH_SOLVES = 10


def rebalanced(summed: Instance, scales: Scales) -> tuple[Instance, Scales] | None:
    """A problem of one device with balanced cones, and its scales. None if none needs it."""
    (problem,) = summed.problems
    if not has_uneven_cones(problem):
        return None
    zeros = np.zeros(problem.start.size)
    local = first_solution(problem, problem.start)
    scaling = LocalScaling(scales, scales.variables)
    for _ in range(_ROUGH_SOLVES):
        local = LocalSolver(problem, scaling, SymmetricSum(zeros)).solve(local, zeros)
        if local.failed:
            break
        scaling = scaling.adapted(problem, local)
    if scaling.balance is None:
        return None
    problem = balanced(problem, scaling.balance)
    sizes = abs(jacobian(problem, local.x)).dot(scaling.variables)
    sizes = row_blocks(problem).max(sizes)
    rows = 1 / np.where(sizes > 0, sizes, 1.0)
    return replace(summed, problems=[problem]), Scales(scaling.variables, rows, scales.typical)
