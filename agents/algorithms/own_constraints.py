"""Finds a point that meets one device's own constraints, with no help from the others.

A coupling row is not among those, since no device can meet it alone.
"""

from dataclasses import replace

import numpy as np

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.methods.admm.local_solve import (
    LocalScaling,
    LocalSolver,
    first_solution,
)
from saddlemesh.agents.algorithms.scaling.derivatives import jacobian
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.warm_start import known_or
from saddlemesh.agents.problem import prox
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.costs import DiagonalCost
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum


class OwnConstraints:
    """The `problem` without its last `coupling_rows`. Distances are measured in `scales`."""

    def __init__(self, problem: LocalProblem, coupling_rows: int, scales: Scales) -> None:
        own_rows = problem.row_count - coupling_rows
        pairs = zip(problem.constraints, problem.blocks, strict=True)
        constraints = tuple(constraint for constraint, rows in pairs if rows.start < own_rows)
        self._problem = replace(problem, constraints=constraints)
        self._scales = scales._replace(rows=scales.rows[:own_rows])

    def nearest(self, x: Vector) -> Vector | None:
        """The projection of x, or None if no point meets the constraints."""
        if self._are_met(x):
            return x
        zeros = np.zeros(x.size)
        phi = prox.domain_of(self._problem.phi)
        problem = replace(self._problem, cost=DiagonalCost(zeros, zeros), phi=phi)
        return self._minimiser(problem, x, pulls=np.ones(x.size))

    def completed(self, x: Vector) -> Vector | None:
        """A point near the entries of x that are known. The device's cost decides the others."""
        pulls = HEURISTICS.plan_pull * np.isfinite(x)
        return self._minimiser(self._problem, known_or(x, self._problem.start), pulls)

    def _are_met(self, x: Vector) -> bool:
        problem = self._problem
        terms = abs(jacobian(problem, x)).dot(np.abs(x))
        is_met = np.abs(problem.project_dual(problem.g(x))) <= TOLERANCES.own_violation * terms
        return bool(is_met.all()) and np.array_equal(x, problem.phi.prox(x, 0.0))

    def _minimiser(self, problem: LocalProblem, target: Vector, pulls: Vector) -> Vector | None:
        scales = self._scales
        pull = SymmetricSum(pulls / scales.variables**2)
        first = first_solution(problem, target)
        solver = LocalSolver(problem, LocalScaling(scales, scales.variables), pull)
        solution = solver.solve(first, pull.dot(first.x - target))
        return None if solution.failed else solution.x
