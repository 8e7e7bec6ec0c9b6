"""Rescales the rows within a cone, by maps that leave the cone unchanged.

CVXPY states log q ≥ t as (t, 1, q) in a cone, and q² ≤ t as (t, 1, q) in another. For a q of 1,000
those rows differ so much that no one weight suits them all, and so may those of a semidefinite
block. Each device corrects that for itself at a restart. The balanced constraint has the rows W·g,
and the multipliers W⁻ᵀθ.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import row_blocks
from saddlemesh.agents.problem.arrays import Vector, entries, from_entries
from saddlemesh.agents.problem.cones.base import UnevenCone
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.problem.interfaces import Constraint
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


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
    """The problem with the rows W·g."""
    if balance is None:
        return problem
    constraints = []
    for constraint, block in zip(problem.constraints, problem.blocks, strict=True):
        own = Balance(balance.scales[block], balance.shears[block])
        if (own.scales != 1).any() or own.shears.any():
            constraint = balanced_constraint(constraint, own, problem.start.size)
        constraints.append(constraint)
    return replace(problem, constraints=tuple(constraints))


def balanced_constraint(constraint: Any, balance: Balance, variables: int) -> AffineConstraint:
    """An affine constraint with the rows W·g."""
    origin = np.zeros(variables)
    A = constraint.jacobian(origin)
    rows, columns, values = entries(A)
    shears = balance.shears[rows - 1]
    is_sheared = shears != 0
    A = from_entries(
        np.concatenate((rows, rows[is_sheared] - 1)),
        np.concatenate((columns, columns[is_sheared])),
        np.concatenate((balance.scales[rows] * values, (shears * values)[is_sheared])),
        A.shape,
    )
    return AffineConstraint(A, -balance.rows(constraint.value(origin)), constraint.cone)


def has_uneven_cones(problem: LocalProblem) -> bool:
    return any(map(_is_uneven, problem.constraints))


def _is_uneven(constraint: Constraint) -> bool:
    """Whether its rows can be balanced. A user's class states no matrix to rescale."""
    has_matrix = constraint.affine and hasattr(constraint, "jacobian")
    return has_matrix and isinstance(constraint.cone, UnevenCone)


def correction(imbalances: Vector, most: float = HEURISTICS.max_balance) -> Vector:
    """How much of each imbalance to remove, up to `most`. Of a small or undefined one, none."""
    is_needed = np.isfinite(imbalances) & (np.abs(imbalances) > HEURISTICS.tolerated_imbalance)
    return np.where(is_needed, imbalances.clip(-most, most), 0.0)


def balance_for(problem: LocalProblem, theta: Vector) -> Balance:
    """The balance that evens out these multipliers."""
    return _balance(problem, lambda cone, rows: correction(cone.multiplier_imbalances(theta[rows])))


@np.errstate(all="ignore")
def _balance(problem: LocalProblem, imbalances: Callable[[UnevenCone, slice], Vector]) -> Balance:
    """The balance that removes the `imbalances` of each uneven cone and its rows."""
    balance = Balance(np.ones(problem.row_count), np.zeros(problem.row_count))
    for constraint, rows in zip(problem.constraints, problem.blocks, strict=True):
        if _is_uneven(constraint):
            cone = cast(UnevenCone, constraint.cone)
            balance.scales[rows], balance.shears[rows] = cone.balancing_map(imbalances(cone, rows))
    return balance


@np.errstate(all="ignore")
def next_balance(
    problem: LocalProblem, scales: Scales, balance: Balance | None, x: Vector, theta: Vector
) -> Balance | None:
    """The corrected balance, for the original problem and multipliers. It may be `balance`."""
    if not has_uneven_cones(problem):
        return None
    current = balance or Balance(np.ones(theta.size), np.zeros(theta.size))
    theta = current.balanced_multipliers(theta)
    g = current.rows(problem.g(x))

    def step(cone: UnevenCone, rows: slice) -> Vector:
        imbalances = cone.iterate_imbalances(theta[rows], g[rows])
        return correction(imbalances, HEURISTICS.max_balance_step)

    change = _balance(problem, step)
    if (change.scales == 1).all():
        return balance

    # Keep the ratio of the sizes of a cone's multipliers and rows, so that its weight still fits.
    blocks = row_blocks(problem)
    theta_growth = blocks.norm(change.balanced_multipliers(theta)) / blocks.norm(theta)
    factors = np.sqrt(theta_growth * blocks.norm(g) / blocks.norm(change.rows(g)))
    factors = np.where(np.isfinite(factors) & (factors > 0), factors, 1.0)
    new = Balance(factors * change.scales, factors * change.shears).after(current)
    is_usable = blocks.max(np.abs(np.log(new.scales))) < HEURISTICS.max_balance
    # A cone that tends to its apex would be scaled at every restart, and never settle.
    costs = blocks.norm(theta) * blocks.norm(g)
    is_usable &= ~(costs < HEURISTICS.negligible_cone_cost * scales.typical**2)
    return Balance(*np.where(is_usable, new, current))
