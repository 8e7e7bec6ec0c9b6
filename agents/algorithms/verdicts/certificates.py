"""Proofs that a problem is infeasible, or that its cost falls without end along a ray.

The iterates only suggest a candidate: the direction in which the multipliers, or x, have run off.
The candidate is then checked against the problem's own functions. Each sum that should vanish is
compared with its own terms, so a proof is exact for data that differ by `_EXACTNESS` at most,
number by number, and units play no part.
"""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.algorithms.scaling.blocks import row_blocks
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.scaling.tree import Reducer, totals
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.algorithms.verdicts.norms import largest
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem

_EXACTNESS = 1e-8
_NEGLIGIBLE = 1e-6  # a candidate's entries below this share of its largest are dropped
_MARGIN = 100.0  # by which a proof must exceed what its own inexactness could explain
_ROUNDOFF = 1e-12  # a point far along a ray must be feasible to this share of its size
_FAR = 1e9  # times the size of x: where a cost must still be falling
_ENDLESS = 1e90  # the same, for the domain of φ


class Farkas(NamedTuple):
    """What a candidate shows, if it does so on every device."""

    none_at_all: bool  # no point is feasible
    none_nearby: bool  # no point up to the size of x is feasible


async def farkas(
    problem: LocalProblem, reducer: Reducer, scales: Scales, now: Estimate, before: Estimate
) -> Farkas:
    """Farkas's lemma, for the multipliers' move from `before` to `now`.

    With θ in the dual cone and v normal to the domain at p, every feasible y has
    θᵀ(g(x) + Jg(x)(y − x)) + vᵀ(y − p) ≤ 0. Summed over the devices, the terms in y must cancel and
    leave a positive constant.
    """
    n = problem.shared
    w = scales.variables
    x = now.x
    theta = now.theta - before.theta
    normal = now.subgradient - before.subgradient
    sizes = np.array([largest(theta / scales.rows, normal * w), largest(x / w)])
    length, x_size = await reducer.reduce(sizes, np.maximum)
    blocks = row_blocks(problem)
    theta = problem.project_dual(theta / length)
    theta = theta * (blocks.norm(theta) > _NEGLIGIBLE * scales.rows)
    normal, touching = _normal(problem, scales, x, normal / length, x_size)

    g = problem.g(x)
    force = problem.adjoint(x, theta)
    slope = force + normal
    terms = derivatives.typical_jacobian(problem, x).T.dot(blocks.norm(theta)) + np.abs(normal)
    constant = theta.dot(g) - force.dot(x) - normal.dot(touching)
    doubt = np.abs(slope[n:]).dot(np.abs(x[n:]))
    doubt += _EXACTNESS / _MARGIN * (np.abs(theta).dot(np.abs(g)) + terms.dot(np.abs(x)))
    (slope[:n], terms[:n], (constant, doubt)), (reach,) = await totals(
        reducer, [slope[:n], terms[:n], np.array([constant, doubt])], [np.abs(x[:n])]
    )
    doubt += np.abs(slope[:n]).dot(reach)
    cancels = (np.abs(slope) <= _EXACTNESS * terms).all()
    return Farkas(bool(cancels and constant > _MARGIN * doubt), bool(constant > doubt))


def _normal(
    problem: LocalProblem, scales: Scales, x: Vector, direction: Vector, x_size: float
) -> tuple[Vector, Vector]:
    """A normal of the domain of φ that is near `direction`, and the point where it is one."""
    blocks = prox_structure(problem).blocks
    w = np.exp(blocks.mean(np.log(scales.variables)))
    direction = direction * (blocks.norm(direction * scales.variables) > _NEGLIGIBLE)
    steps = 1e3 * max(x_size, scales.typical) * w * w
    outside = problem.phi.prox(x, 0.0) + steps * direction
    touching = problem.phi.prox(outside, 0.0)
    return (outside - touching) / steps, touching


async def proves_ray(
    problem: LocalProblem, reducer: Reducer, scales: Scales, now: Estimate, before: Estimate
) -> bool:
    """Whether the cost falls for ever along a direction that no constraint ends.

    It does if this is true on every device. A problem with such a ray is unbounded or infeasible.
    """
    n = problem.shared
    w = scales.variables
    x = now.x
    ray = x - before.x
    (count, ray_sum), (sizes,) = await totals(
        reducer, [1.0, ray[:n]], [np.array([largest(ray / w), largest(x / w)])]
    )
    length, x_size = sizes
    ray[:n] = ray_sum / count
    ray *= (np.abs(ray) > _NEGLIGIBLE * length * w) * x_size / length

    try:
        slope, terms, is_open = _along(problem, x, ray)
    except (ArithmeticError, ValueError):  # a user's function ends before the ray does
        slope = terms = 0.0
        is_open = False
    slope, terms = await reducer.reduce(np.array([slope, terms]), np.add)
    return bool(is_open and slope < -_MARGIN * _EXACTNESS * terms)


async def proves_feasible(problem: LocalProblem, reducer: Reducer, x: Vector) -> bool:
    """Whether the devices' average, moved into all their boxes, is feasible on this device."""
    n = problem.shared
    phi = prox_structure(problem)
    (count, x_sum), (low, negated_high) = await totals(
        reducer, [1.0, x[:n]], [phi.low[:n], -phi.high[:n]]
    )
    point = np.concatenate((np.clip(x_sum / count, low, -negated_high), x[n:]))
    inside = problem.phi.prox(point, 0.0)
    terms = row_blocks(problem).norm(abs(derivatives.jacobian(problem, inside)).dot(np.abs(inside)))
    in_domain = (np.abs(point - inside) <= _ROUNDOFF * np.abs(point)).all()
    violation = np.abs(problem.project_dual(problem.g(inside)))
    return bool(in_domain and (violation <= _ROUNDOFF * terms).all())


def _along(problem: LocalProblem, x: Vector, ray: Vector) -> tuple[float, float, bool]:
    """The objective's slope far along the ray, its terms' size, and whether the ray is endless."""
    lengths = np.abs(ray)
    phi = prox_structure(problem)
    end = x + _ENDLESS * ray
    if (np.abs(problem.phi.prox(end, 0.0) - end) > _EXACTNESS * _ENDLESS * lengths).any():
        return 0.0, 0.0, False

    far = problem.phi.prox(x + _FAR * ray, 0.0)
    rise = derivatives.jacobian(problem, x if problem.affine else far).dot(ray)
    allowed = row_blocks(problem).norm(abs(derivatives.jacobian(problem, x)).dot(lengths))
    is_open = (np.abs(problem.project_dual(rise)) <= _EXACTNESS * allowed).all()

    is_open &= not phi.ridge
    if problem.quadratic:
        hessian = derivatives.cost_hessian(problem, x)
        is_open &= (np.abs(hessian.dot(ray)) <= _EXACTNESS * hessian.absolute().dot(lengths)).all()
        gradient = problem.cost.gradient(0 * x)
        slope = gradient.dot(ray)
        terms = np.abs(gradient).dot(lengths)
    else:
        slope, terms = _far_slope(problem, far, ray)
    penalty = (problem.phi.value(far + _FAR * ray) - problem.phi.value(far)) / _FAR
    return slope + penalty, terms + abs(penalty), bool(is_open)


def _far_slope(problem: LocalProblem, far: Vector, ray: Vector) -> tuple[float, float]:
    """The slope of a cost that is not quadratic, and its terms' size.

    A cost such as 1/x or a logistic loss falls for ever and is still bounded. So the terms include
    the slope at the start, against which a slope that fades counts as zero.
    """
    cost = problem.cost
    gradient = cost.gradient(far)
    secant = (cost.value(far + _FAR * ray) - cost.value(far)) / _FAR
    first = cost.gradient(problem.phi.prox(problem.start, 0.0))
    terms = (np.abs(gradient) + np.abs(first)).dot(np.abs(ray))
    return float(np.maximum(gradient.dot(ray), secant)), float(terms)
