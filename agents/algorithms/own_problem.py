"""The solves that a device makes alone in a period that may be cut short.

A best response adapts its last plan to its new data. A projection makes an iterate an answer.
"""

from dataclasses import replace

import numpy as np

from saddlemesh.agents.algorithms.methods.admm.local_solve import (
    LocalScaling,
    LocalSolution,
    LocalSolver,
    first_solution,
)
from saddlemesh.agents.algorithms.scaling.derivatives import jacobian
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.estimate import max_abs
from saddlemesh.agents.algorithms.warm_start import WarmStart, known_or
from saddlemesh.agents.problem import prox
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.costs import DiagonalCost
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum

# A solve's error is relative to its move. So one that moves this many times its result is repeated.
_FAR = 100.0
_MOST_PASSES = 4


def best_response(
    problem: LocalProblem, scales: Scales, warm: WarmStart, pulls: Vector
) -> WarmStart | None:
    """`warm` with the x, θ and u that are best at its links' prices. None if no x is feasible.

    `pulls` says how strongly each shared entry is held at its last value. One with no pull has no
    price either, so the device's own cost decides it.
    """
    prices = (pulls > 0) * known_or(warm.lambdas, 0.0).sum(axis=0)
    padding = (0, warm.x.size - problem.shared)
    target = known_or(warm.x, problem.start)
    local = _minimiser(problem, scales, target, np.pad(pulls, padding), np.pad(prices, padding))
    if local.failed:
        return None
    phi = prox_structure(problem)
    u = local.subgradient(problem) - phi.ridge * local.x
    return warm._replace(x=local.x, theta=local.theta, u=u)


def projection(
    problem: LocalProblem, coupling_rows: int, scales: Scales, x: Vector
) -> Vector | None:
    """The point nearest to x, in the scales, that meets all but the last `coupling_rows`.

    None if there is no such point.
    """
    own_rows = problem.row_count - coupling_rows
    pairs = zip(problem.constraints, problem.blocks, strict=True)
    zeros = np.zeros(x.size)
    own = replace(
        problem,
        cost=DiagonalCost(zeros, zeros),
        phi=prox.domain_of(problem.phi),
        constraints=tuple(constraint for constraint, rows in pairs if rows.start < own_rows),
    )
    if _is_feasible(own, x):
        return x
    for _ in range(_MOST_PASSES):
        local = _minimiser(own, scales, x, np.ones(x.size), zeros)
        if local.failed:
            return None
        move = max_abs((local.x - x) / scales.variables)
        x = local.x
        if move <= _FAR * max(max_abs(x / scales.variables), scales.typical):
            break
    return x


def _is_feasible(problem: LocalProblem, x: Vector) -> bool:
    terms = abs(jacobian(problem, x)).dot(np.abs(x))
    is_met = np.abs(problem.project_dual(problem.g(x))) <= TOLERANCES.own_violation * terms
    return bool(is_met.all()) and np.array_equal(x, problem.phi.prox(x, 0.0))


def _minimiser(
    problem: LocalProblem, scales: Scales, target: Vector, pulls: Vector, prices: Vector
) -> LocalSolution:
    """Of the problem with these linear `prices`, and quadratic `pulls` towards the target."""
    pull = SymmetricSum(pulls / scales.variables**2)
    first = first_solution(problem, target)
    solver = LocalSolver(problem, LocalScaling(scales, scales.variables), pull)
    return solver.solve(first, prices + pull.dot(first.x - target))
