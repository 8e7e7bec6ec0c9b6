"""The guard that keeps round-off from failing a backtracking test.

Near the optimum Λ = f(x⁺) − f(x) − ⟨∇f(x), x⁺ − x⟩ is all cancellation. A test that believed it
would fail at random, and each failure shrinks the step for good.
"""

from math import isfinite

from numpy.linalg import norm

from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem

SHORTEST = 1e-30  # a search that has cut the step by this factor gives up
GAVE_UP = 65_535  # the count that says so to the mesh

NOISE = 1e-14  # some fifty units in the last place
TRUSTED = 1e-9  # a difference of values counts if it is this share of them or more


def gap_within(
    room: float,
    problem: LocalProblem,
    old: Point,
    new: Point,
    dx: Vector,
    tau: float,
    inner_product: bool = False,
    metric: Vector | float = 1.0,
) -> bool:
    """Whether Λ ≤ room, as far as floating point can tell. NaN and overflow fail.

    `metric` is the diagonal of the norm that `room` measures moves in.
    """
    gap = float(dx.dot(new.gradient - old.gradient))  # at least Λ; twice Λ for a quadratic
    if not isfinite(gap - room):
        return False
    if gap <= room:
        return True
    if not inner_product:
        gap = gap / 2 if problem.quadratic else _gap(problem, old, new, dx, gap / 2)
        if gap <= room:
            return True
    root = metric**0.5
    blur = NOISE * (norm(old.x * root) + tau * (norm(old.gradient / root) + norm(old.force / root)))
    return bool(gap - room <= blur * blur / tau)


def _gap(problem: LocalProblem, old: Point, new: Point, dx: Vector, trapezoid: float) -> float:
    """Λ from the values of f while they resolve it, and by the trapezoid rule below that."""
    before = problem.cost.value(old.x)
    after = problem.cost.value(new.x)
    # A value near zero may itself be a difference of large terms; ⟨∇f, x⟩ shows their size.
    size = abs(before) + abs(old.gradient).dot(abs(old.x))
    if trapezoid < TRUSTED * size:
        return trapezoid
    return float(after - before - old.gradient.dot(dx))
