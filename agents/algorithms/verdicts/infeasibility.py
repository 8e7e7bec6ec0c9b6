"""Farkas's certificate that no point meets the constraints of all devices.

With θ in the dual cone, and v normal to the domain of φ at p, every feasible y has

    θᵀ(g(x) + Jg(x)(y − x)) + vᵀ(y − p) ≤ 0.

No such y exists if, in the sum over the devices, the terms in y cancel and leave a positive
constant.
"""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.algorithms.scaling.blocks import row_blocks
from saddlemesh.agents.algorithms.scaling.reducer import (
    ByEntry,
    Reducer,
    counted,
    over_all_entries,
    sums_and_maxima,
)
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.algorithms.verdicts.norms import max_abs
from saddlemesh.agents.algorithms.verdicts.tolerances import (
    MARGIN,
    NEGLIGIBLE_SHARE,
    RELATIVE_ERROR,
)
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem


class FarkasResult(NamedTuple):
    """One device's result. A claim holds for the problem only if it holds on every device."""

    infeasible: bool  # no point is feasible
    infeasible_nearby: bool  # no point up to the size of x is feasible


async def check_farkas(
    problem: LocalProblem, reducer: Reducer, scales: Scales, estimate: Estimate, earlier: Estimate
) -> FarkasResult:
    """Check the change of the multipliers from `earlier` to `estimate` as a certificate."""
    n = problem.shared
    w = scales.variables
    x = estimate.x
    theta = estimate.theta - earlier.theta
    normal = estimate.subgradient - earlier.subgradient

    # Scale the candidate to length 1, and move it into the dual cone and the normal cone.
    own_sizes = np.array([max_abs(theta / scales.rows, normal * w), max_abs(x / w)])
    length, x_size = await reducer.reduce(own_sizes, np.maximum)
    blocks = row_blocks(problem)
    theta = problem.project_dual(theta / length)
    theta = theta * (blocks.norm(theta) > NEGLIGIBLE_SHARE * scales.rows)
    normal, boundary_point = _nearby_normal(problem, scales, x, normal / length, x_size)

    # The inequality is slopeᵀy + constant ≤ 0. `error` bounds slopeᵀy near x, and the round-off.
    g = problem.g(x)
    adjoint = problem.adjoint(x, theta)
    slope = adjoint + normal
    abs_jacobian = derivatives.typical_jacobian(problem, x)
    term_sizes = abs_jacobian.T.dot(blocks.norm(theta)) + np.abs(normal)
    constant = theta.dot(g) - adjoint.dot(x) - normal.dot(boundary_point)
    error = np.abs(slope[n:]).dot(np.abs(x[n:]))
    error += RELATIVE_ERROR / MARGIN * (np.abs(theta).dot(np.abs(g)) + term_sizes.dot(np.abs(x)))

    sums, (max_abs_x,) = await sums_and_maxima(
        reducer,
        sums=[ByEntry(slope[:n]), ByEntry(term_sizes[:n]), np.array([constant, error])],
        maxima=[ByEntry(np.abs(x[:n]))],
    )
    slope[:n] = sums[0]
    term_sizes[:n] = sums[1]
    constant, error = sums[2]
    own_shared_error = np.abs(slope[:n]).dot(max_abs_x * counted(reducer))
    error += (await over_all_entries(reducer, [own_shared_error], np.add))[0]
    cancels = (np.abs(slope) <= RELATIVE_ERROR * term_sizes).all()
    return FarkasResult(bool(cancels and constant > MARGIN * error), bool(constant > error))


def _nearby_normal(
    problem: LocalProblem, scales: Scales, x: Vector, direction: Vector, x_size: float
) -> tuple[Vector, Vector]:
    """A normal of the domain of φ that is near `direction`, and the point where it is normal."""
    blocks = prox_structure(problem).blocks
    w = np.exp(blocks.mean(np.log(scales.variables)))
    direction = direction * (blocks.norm(direction * scales.variables) > NEGLIGIBLE_SHARE)
    steps = 1e3 * max(x_size, scales.typical) * w * w
    far_point = problem.phi.prox(x, 0.0) + steps * direction
    boundary_point = problem.phi.prox(far_point, 0.0)
    return (far_point - boundary_point) / steps, boundary_point
