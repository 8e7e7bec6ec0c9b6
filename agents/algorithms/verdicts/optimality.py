"""How far the mesh is from a solution, measured so that no unit matters.

The residual is the largest of four relative ones, at the devices' average x̄:

- consensus: each entry of x − x̄, over that entry's size;
- feasibility: each row's violation, over the size of the row's terms;
- stationarity: each entry of Σ(∇f + Jgᵀθ + ∂φ), over the size of its terms;
- gap: what the three and complementarity can add to the objective, over the objective.

The sums run over the mesh, so the links' multipliers drop out. The costs count by their total
gradient, so two large prices that cancel hide nothing.
"""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.algorithms.scaling.blocks import row_blocks
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.scaling.tree import Reducer, totals
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.algorithms.verdicts.norms import largest, ratio
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem

_NOISE = 1e-13  # the share of a sum's terms that round-off may leave
# An entry that tends to zero has no size of its own. It counts as large as it once was, within
# these shares of the largest entry.
_LEAST_SHARE = 1e-4
_MOST_SHARE = 1e-1
# Likewise an objective near zero counts as these shares of its linear and its quadratic terms.
_LINEAR_SHARE = 1e-4
_QUADRATIC_SHARE = 1e-12
_CONDITION = 1e4  # how much flatter than its diagonal the Hessian is taken to be


class Residuals(NamedTuple):
    consensus: float
    feasibility: float
    stationarity: float
    gap: float


def scaled_size(problem: LocalProblem, scales: Scales, x: Vector, gradient: Vector) -> float:
    """The size of x in its scales. Where x tends to zero, the start and the cost give it one."""
    w = scales.variables
    return largest(x / w, 1e-2 * problem.start / w, 1e-6 * gradient * w)


async def residuals(
    problem: LocalProblem, reducer: Reducer, scales: Scales, now: Estimate, peaks: Estimate
) -> Residuals:
    """This device's part; the mesh's are the largest. `peaks` has each entry's largest size."""
    n = problem.shared
    w = scales.variables
    x, theta, u = now
    gradient = problem.cost.gradient(x)
    own_sizes = (
        scaled_size(problem, scales, x, gradient),
        largest(theta / scales.rows, u * w, (gradient * w)[n:]),
        largest(gradient) + abs(problem.phi.value(x)),
    )
    (count, x_sum, gradient_sum), (shared_peaks, mesh_sizes) = await totals(
        reducer, [1.0, x[:n], gradient[:n]], [peaks.x[:n], np.array(own_sizes)]
    )
    primal_size, dual_size, any_slope = mesh_sizes
    dual_size = max(dual_size, largest(gradient_sum * w[:n]))
    mean = np.concatenate((x_sum / count, x[n:]))
    x_peaks = np.concatenate((shared_peaks, peaks.x[n:]))
    x_sizes = _sizes(mean, x_peaks, primal_size * w)
    x_noise = _NOISE * w * (primal_size + w * np.abs(gradient))
    apart = np.maximum(np.abs(mean - x) - x_noise, 0.0)

    blocks = row_blocks(problem)
    J = derivatives.jacobian(problem, x)
    slopes = abs(J)
    g = problem.g(x) + J.dot(mean - x)
    g_sizes = blocks.norm(slopes.dot(x_sizes) + np.abs(g))
    g_noise = blocks.norm(slopes.dot(x_noise))
    violation = np.abs(problem.project_dual(g)) - g_noise

    hessian = derivatives.cost_hessian(problem, x, np.maximum(x_sizes, scales.typical * w))
    curved = hessian.absolute().dot(x_sizes)
    theta_sizes = blocks.norm(_sizes(theta, peaks.theta, dual_size * scales.rows))
    linear = slopes.T.dot(theta_sizes) + _sizes(u, peaks.subgradient, dual_size / w)
    slope = gradient + problem.adjoint(x, theta) + u + hessian.dot(mean - x)
    by_variable = np.array([slope, linear, curved, np.abs(gradient), hessian.diagonal()])

    complementarity = blocks.mean(np.abs(blocks.sum(theta * g))) - np.abs(theta) * g_noise
    gap = complementarity.clip(0.0).sum() + (np.abs(u) + prox_structure(problem).slopes).dot(apart)
    gap += apart.dot(hessian.absolute().dot(apart))
    objective = problem.objective(x) + (gradient + u).dot(mean - x)
    first = problem.objective(problem.phi.prox(problem.start, 0.0))

    private = _Stationarity.of(by_variable[:, n:], gradient[n:], x_sizes[n:])
    scalars = np.array([objective, first, gap + private.gap, private.linear, private.quadratic])
    (shared_terms, scalars), _ = await totals(reducer, [by_variable[:, :n].ravel(), scalars], [])
    shared = _Stationarity.of(shared_terms.reshape(-1, n), gradient_sum, x_sizes[:n])
    objective, first, gap, linear_terms, quadratic_terms = scalars
    objective_size = max(
        abs(objective),
        _LINEAR_SHARE * (linear_terms + shared.linear),
        _QUADRATIC_SHARE * max(quadratic_terms + shared.quadratic, abs(first - objective)),
    )
    consensus = ratio(apart, x_sizes)
    feasibility = ratio(violation, g_sizes)
    if not any_slope:  # every device is at the minimum of its own cost
        return Residuals(consensus, feasibility, 0.0, 0.0)
    stationarity = max(private.residual, shared.residual)
    return Residuals(consensus, feasibility, stationarity, ratio(gap + shared.gap, objective_size))


class _Stationarity(NamedTuple):
    """Of some variables, from sums over all devices that hold them."""

    residual: float
    gap: float
    linear: float  # the size of the Lagrangian's linear terms in them
    quadratic: float

    @classmethod
    def of(cls, terms: Vector, gradient: Vector, x_sizes: Vector) -> "_Stationarity":
        slope, linear, curved, gradients, curvature = terms
        linear = linear + np.abs(gradient)
        excess = np.maximum(np.abs(slope) - _NOISE * (gradients + linear + curved), 0.0)
        newton = _CONDITION * excess / np.where(curvature > 0, curvature, np.nan)
        return cls(
            ratio(excess, linear + curved),
            float(excess.dot(np.fmin(x_sizes, newton))),
            float(linear.dot(x_sizes)),
            float(curved.dot(x_sizes)),
        )


def _sizes(values: Vector, peaks: Vector, largest_size: Vector) -> Vector:
    floor = np.clip(peaks, _LEAST_SHARE * largest_size, _MOST_SHARE * largest_size)
    return np.maximum(np.abs(values), floor)
