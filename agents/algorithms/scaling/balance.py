"""Rescales the rows within a cone, by maps that leave the cone unchanged.

CVXPY states log q ≥ t as (t, 1, q) in a cone, and q² ≤ t as (t, 1, q) in another. For a q of 1,000
those rows differ so much that no one weight suits them all. Each device corrects that for itself at
a restart, from its multipliers. The balanced constraint has the rows W·g, and the multipliers W⁻ᵀθ.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.scaling.blocks import row_blocks
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.matrices import entries, from_entries
from saddlemesh.transport.records import record

_MAX_LOG_SCALE = 30.0  # a row that tends to zero would otherwise be scaled without end


@record("balance")
class Balance(NamedTuple):
    """The map W. Row i of W·g is scales[i]·g[i] + shears[i]·g[i + 1].

    No two adjacent rows have a shear.
    """

    scales: Vector
    shears: Vector

    def rows(self, g: Vector) -> Vector:
        """W·g."""
        return self.scales * g + self.shears * np.roll(g, -1)

    def original_multipliers(self, theta: Vector) -> Vector:
        """Wᵀθ."""
        return self.scales * theta + np.roll(self.shears * theta, 1)

    def balanced_multipliers(self, theta: Vector) -> Vector:
        """W⁻ᵀθ."""
        return (theta - np.roll(self.shears * theta / self.scales, 1)) / self.scales

    def after(self, first: "Balance") -> "Balance":
        """The map that applies `first`, and then this one."""
        shears = self.scales * first.shears + self.shears * np.roll(first.scales, -1)
        return Balance(self.scales * first.scales, shears)


def balanced(problem: LocalProblem, balance: Balance | None) -> LocalProblem:
    """The problem with the rows W·g. Only affine constraints have cones that ask for a balance."""
    if balance is None:
        return problem
    constraints = []
    for constraint, block in zip(problem.constraints, problem.blocks, strict=True):
        own = Balance(balance.scales[block], balance.shears[block])
        if (own.scales != 1).any() or own.shears.any():
            A = constraint.jacobian(problem.start)  # type: ignore[attr-defined]
            rows, columns, values = entries(A)
            sheared = own.shears[rows - 1] != 0
            A = from_entries(
                np.concatenate((rows, rows[sheared] - 1)),
                np.concatenate((columns, columns[sheared])),
                np.concatenate(
                    (own.scales[rows] * values, (own.shears[rows - 1] * values)[sheared])
                ),
                A.shape,
            )
            b = -own.rows(constraint.value(0 * problem.start))
            constraint = AffineConstraint(A, b, constraint.cone)
        constraints.append(constraint)
    return replace(problem, constraints=tuple(constraints))


@np.errstate(all="ignore")
def next_balance(
    problem: LocalProblem, balance: Balance | None, x: Vector, theta: Vector
) -> Balance | None:
    """The corrected balance, for the original problem and multipliers. It may be `balance`."""
    current = balance or Balance(np.ones(theta.size), np.zeros(theta.size))
    theta = current.balanced_multipliers(theta)
    change = Balance(np.ones(theta.size), np.zeros(theta.size))
    for constraint, block in zip(problem.constraints, problem.blocks, strict=True):
        if own := constraint.cone.balancing_map(theta[block]):
            change.scales[block], change.shears[block] = own
    if (change.scales == 1).all():
        return balance

    # Keep the ratio of the sizes of a cone's multipliers and rows, so that its weight still fits.
    blocks = row_blocks(problem)
    g = current.rows(problem.g(x))
    theta_growth = blocks.norm(change.balanced_multipliers(theta)) / blocks.norm(theta)
    factors = np.sqrt(theta_growth * blocks.norm(g) / blocks.norm(change.rows(g)))
    factors = np.where(np.isfinite(factors) & (factors > 0), factors, 1.0)
    new = Balance(factors * change.scales, factors * change.shears).after(current)
    is_usable = blocks.max(np.abs(np.log(new.scales))) < _MAX_LOG_SCALE
    return Balance(*np.where(is_usable, new, current))
