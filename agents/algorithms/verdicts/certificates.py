"""The certificates that a problem has no solution.

It is infeasible by Farkas's lemma. With θ in the dual cone, and v normal to the domain of φ at p,
every feasible y has

    θᵀ(g(x) + Jg(x)(y − x)) + vᵀ(y − p) ≤ 0.

No such y exists if, in the sum over the devices, the terms in y cancel and leave a positive
constant.

It is unbounded if it has a feasible point, and a ray of descent from there.
"""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.reductions.masks import masked_sums
from saddlemesh.agents.algorithms.reductions.sums import (
    ByEntry,
    Part,
    Reducer,
    counted,
    holders,
    over_all_entries,
    sums_and_maxima,
)
from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure, row_blocks
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate, max_abs
from saddlemesh.agents.algorithms.verdicts.final_point import binding_box
from saddlemesh.agents.problem.arrays import Operator, Vector
from saddlemesh.agents.problem.local import LocalProblem


class FarkasResult(NamedTuple):
    """One device's result. A claim holds for the problem only if it holds on every device."""

    infeasible: bool  # no point is feasible
    infeasible_nearby: bool  # no point up to the size of x is feasible
    conflict: Vector  # 1 for each row, and then each variable's bound, that the certificate uses


class _Linearization(NamedTuple):
    """The constraints at x, which all candidates share."""

    x: Vector
    x_size: float  # the largest scaled entry in the mesh
    g: Vector
    abs_jacobian: Operator


class _Inequality(NamedTuple):
    """A device's term of slopeᵀy + constant ≤ 0."""

    slope: Vector
    term_sizes: Vector  # of each entry of the slope
    constant: float
    error: float  # bounds the private part of slopeᵀy near x, and the round-off
    conflict: Vector


async def check_farkas(
    problem: LocalProblem, reducer: Reducer, scales: Scales, estimate: Estimate, *earlier: Estimate
) -> list[FarkasResult]:
    """Check the change of the multipliers from each of `earlier` to `estimate` as a certificate.

    The candidates share their rounds. Two of them fit into a message.
    """
    n = problem.shared
    w = scales.variables
    x = estimate.x
    changes = [
        (estimate.theta - start.theta, estimate.subgradient - start.subgradient)
        for start in earlier
    ]
    own_lengths = [max_abs(theta / scales.rows, normal * w) for theta, normal in changes]
    own_sizes = np.array([*own_lengths, max_abs(x / w)])
    _, (sizes, max_abs_x) = await sums_and_maxima(reducer, [], [own_sizes, ByEntry(np.abs(x[:n]))])
    *lengths, x_size = sizes
    at = _Linearization(x, x_size, problem.g(x), derivatives.typical_jacobian(problem, x))
    own = [
        _inequality(problem, scales, at, theta / length, normal / length)
        for (theta, normal), length in zip(changes, lengths, strict=True)
    ]
    slopes, term_sizes, constants, errors, conflicts = map(np.array, zip(*own, strict=True))

    own_sums: list[Part] = [ByEntry(slopes[:, :n]), ByEntry(term_sizes[:, :n]), constants, errors]
    slopes[:, :n], term_sizes[:, :n], constants, errors = await masked_sums(reducer, own_sums)
    own_shared_errors = [np.abs(slope[:n]).dot(max_abs_x * counted(reducer)) for slope in slopes]
    errors = errors + await over_all_entries(reducer, own_shared_errors)
    cancels = (np.abs(slopes) <= TOLERANCES.data_error * term_sizes).all(axis=1)
    infeasible = cancels & (constants > TOLERANCES.margin * errors)
    return list(map(FarkasResult, infeasible.tolist(), (constants > errors).tolist(), conflicts))


def _inequality(
    problem: LocalProblem, scales: Scales, at: _Linearization, theta: Vector, normal: Vector
) -> _Inequality:
    """That of a candidate of length 1, once it is moved into the dual cone and the normal cone."""
    x, x_size, g, abs_jacobian = at
    n = problem.shared
    blocks = row_blocks(problem)
    theta = problem.project_dual(theta)
    theta = theta * (blocks.norm(theta) > TOLERANCES.negligible_share * scales.rows)
    normal, boundary_point = _nearby_normal(problem, scales, x, normal, x_size)

    adjoint = problem.adjoint(x, theta)
    slope = adjoint + normal
    term_sizes = abs_jacobian.T.dot(blocks.norm(theta)) + np.abs(normal)
    constant = theta.dot(g) - adjoint.dot(x) - normal.dot(boundary_point)
    error = np.abs(slope[n:]).dot(np.abs(x[n:]))
    size = np.abs(theta).dot(np.abs(g)) + term_sizes.dot(np.abs(x))
    error += TOLERANCES.data_error / TOLERANCES.margin * size
    uses_bound = np.abs(normal) * scales.variables > TOLERANCES.negligible_share
    conflict = 1.0 * np.concatenate((theta != 0, uses_bound))
    return _Inequality(slope, term_sizes, constant, error, conflict)


def _nearby_normal(
    problem: LocalProblem, scales: Scales, x: Vector, direction: Vector, x_size: float
) -> tuple[Vector, Vector]:
    """A normal of the domain of φ that is near `direction`, and the point where it is normal."""
    blocks = prox_structure(problem).blocks
    w = np.exp(blocks.mean(np.log(scales.variables)))
    is_significant = blocks.norm(direction * scales.variables) > TOLERANCES.negligible_share
    direction = direction * is_significant
    steps = TOLERANCES.normal_distance * max(x_size, scales.typical) * w * w
    far_point = problem.phi.prox(x, 0.0) + steps * direction
    boundary_point = problem.phi.prox(far_point, 0.0)
    return (far_point - boundary_point) / steps, boundary_point


async def proves_ray(
    problem: LocalProblem, reducer: Reducer, scales: Scales, estimate: Estimate, earlier: Estimate
) -> bool:
    """Whether the move of x since `earlier` is a recession direction that lowers the objective.

    It is one if every device returns True. The problem is then unbounded or infeasible.
    """
    n = problem.shared
    w = scales.variables
    x = estimate.x
    ray = x - earlier.x
    own_sizes = np.array([max_abs(ray / w), max_abs(x / w)])
    (ray_sum,), (sizes,) = await sums_and_maxima(
        reducer, sums=[ByEntry(ray[:n])], maxima=[own_sizes]
    )
    length, x_size = sizes
    ray[:n] = ray_sum / holders(reducer)
    is_significant = np.abs(ray) > TOLERANCES.negligible_share * length * w
    ray *= is_significant * x_size / length

    try:
        slope, slope_scale, recedes = _follow_ray(problem, x, ray)
    except (ArithmeticError, ValueError):  # a user's function is undefined far along the ray
        slope = 0.0
        slope_scale = 0.0
        recedes = False
    ((slope, slope_scale),) = await masked_sums(reducer, [np.array([slope, slope_scale])])
    return bool(recedes and slope < -TOLERANCES.margin * TOLERANCES.data_error * slope_scale)


async def proves_feasible(problem: LocalProblem, reducer: Reducer, x: Vector) -> bool:
    """Whether the devices' average, moved into all their boxes, is feasible on this device."""
    n = problem.shared
    (x_sum,), _ = await sums_and_maxima(reducer, sums=[ByEntry(x[:n])], maxima=[])
    mean = x_sum / holders(reducer)
    shared_x = np.clip(mean, *await binding_box(problem, reducer, mean, mean))
    point = np.concatenate((shared_x, x[n:]))
    projected = problem.phi.prox(point, 0.0)
    in_domain = (np.abs(point - projected) <= TOLERANCES.ray_violation * np.abs(point)).all()
    abs_jacobian = abs(derivatives.jacobian(problem, projected))
    row_sizes = row_blocks(problem).norm(abs_jacobian.dot(np.abs(projected)))
    violation = np.abs(problem.project_dual(problem.g(projected)))
    return bool(in_domain and (violation <= TOLERANCES.ray_violation * row_sizes).all())


def _follow_ray(problem: LocalProblem, x: Vector, ray: Vector) -> tuple[float, float, bool]:
    """The objective's slope far along the ray, the size of its terms, and whether the ray recedes.

    It recedes if it stays in the domain of φ, raises no constraint, and meets no quadratic term.
    """
    abs_ray = np.abs(ray)
    end = x + TOLERANCES.domain_distance * ray
    distance_to_domain = np.abs(problem.phi.prox(end, 0.0) - end)
    if (distance_to_domain > TOLERANCES.data_error * TOLERANCES.domain_distance * abs_ray).any():
        return 0.0, 0.0, False

    far = TOLERANCES.ray_distance
    far_point = problem.phi.prox(x + far * ray, 0.0)
    g_slopes = derivatives.jacobian(problem, x if problem.affine else far_point).dot(ray)
    abs_jacobian = abs(derivatives.jacobian(problem, x))
    row_sizes = row_blocks(problem).norm(abs_jacobian.dot(abs_ray))
    recedes = (np.abs(problem.project_dual(g_slopes)) <= TOLERANCES.data_error * row_sizes).all()

    recedes &= not (prox_structure(problem).ridge * abs_ray).any()
    if problem.quadratic:
        hessian = derivatives.cost_hessian(problem, x)
        hessian_sizes = hessian.absolute().dot(abs_ray)
        recedes &= (np.abs(hessian.dot(ray)) <= TOLERANCES.data_error * hessian_sizes).all()
        gradient = problem.cost.gradient(0 * x)
        slope = gradient.dot(ray)
        slope_scale = np.abs(gradient).dot(abs_ray)
    else:
        slope, slope_scale = _far_slope(problem, far_point, ray)
    phi_slope = (problem.phi.value(far_point + far * ray) - problem.phi.value(far_point)) / far
    return slope + phi_slope, slope_scale + abs(phi_slope), bool(recedes)


def _far_slope(problem: LocalProblem, far_point: Vector, ray: Vector) -> tuple[float, float]:
    """The slope of a cost that is not quadratic, and the size of its terms.

    A cost such as 1/x or a logistic loss always decreases and is still bounded. So the size
    includes the gradient at the start, against which a slope that tends to zero counts as zero.
    """
    cost = problem.cost
    far = TOLERANCES.ray_distance
    gradient = cost.gradient(far_point)
    secant = (cost.value(far_point + far * ray) - cost.value(far_point)) / far
    start_gradient = cost.gradient(problem.phi.prox(problem.start, 0.0))
    slope_scale = (np.abs(gradient) + np.abs(start_gradient)).dot(np.abs(ray))
    return float(np.maximum(gradient.dot(ray), secant)), float(slope_scale)
