"""How far the mesh is from a solution, in measures that do not depend on units.

The residual is the largest of four relative ones, at the devices' average x̄:

- consensus: each entry of x − x̄, over that entry's size;
- feasibility: each row's violation, over the size of the row's terms;
- stationarity: each entry of Σ(∇f + Jgᵀθ + ∂φ), over the size of its terms;
- gap: what the three and complementarity can add to the objective, over the objective.

The sums run over the mesh, so the links' multipliers drop out. The sizes leave out the devices' own
gradients, so two large ones that cancel do not make a residual look small. The sums are masked, and
the sizes in them rounded, since two holders of an entry could read each other's from the total.

A cone's rows are measured against the largest of them. In (t, 1, q) for log q ≥ t with q of a
billion, any t would then pass. So for such uneven cones the gap also counts the violation of the
balanced cone, and is measured against the terms as they are, with no floor for small entries.
"""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.reductions.masks import masked_sums, power_of_two
from saddlemesh.agents.algorithms.reductions.sums import (
    ByEntry,
    Reducer,
    counted,
    holders,
    over_all_entries,
    sums_and_maxima,
)
from saddlemesh.agents.algorithms.scaling import derivatives
from saddlemesh.agents.algorithms.scaling.balance import balance_for, has_uneven_cones
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure, row_blocks
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate, max_abs, ratio
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.cones.base import UnevenCone
from saddlemesh.agents.problem.local import LocalProblem


class Residuals(NamedTuple):
    """The four relative residuals."""

    consensus: float
    feasibility: float
    stationarity: float
    gap: float


def scaled_size(problem: LocalProblem, scales: Scales, x: Vector, gradient: Vector) -> float:
    """The size of x in its scales. If x tends to zero, the start and the gradient set a minimum."""
    w = scales.variables
    start_share, gradient_share = TOLERANCES.min_size_shares
    return max_abs(x / w, start_share * problem.start / w, gradient_share * gradient * w)


async def residuals(
    problem: LocalProblem,
    reducer: Reducer,
    scales: Scales,
    estimate: Estimate,
    peaks: Estimate,
    inexact: bool = False,
) -> Residuals:
    """This device's residuals; the mesh's are their maxima. `peaks` is as in `CheckHistory`.

    An `inexact` estimate comes from an interior-point solver, which never gives an exact zero. What
    is near zero is then measured against larger sizes.
    """
    if inexact:
        peaks = Estimate(*(np.full(part.size, np.inf) for part in peaks))
    n = problem.shared
    w = scales.variables
    x, theta, u = estimate
    gradient = problem.cost.gradient(x)
    mean = await _mean_point(problem, reducer, scales, estimate, gradient, peaks)
    to_mean = mean.x - x
    if mean.dual_size <= TOLERANCES.sum_roundoff * mean.primal_size:
        theta = 0 * theta  # no constraint binds, so θ is round-off, and has no size to be judged by

    # Consensus.
    x_roundoff = TOLERANCES.sum_roundoff * w * (mean.primal_size + w * np.abs(gradient))
    deviation = np.maximum(np.abs(to_mean) - x_roundoff, 0.0)
    consensus = ratio(deviation, mean.x_sizes)

    # Feasibility, with g linearised from x to the mean.
    blocks = row_blocks(problem)
    J = derivatives.jacobian(problem, x)
    abs_J = abs(J)
    g = problem.g(x) + J.dot(to_mean)
    g_sizes = blocks.norm(abs_J.dot(mean.x_sizes) + np.abs(g))
    g_roundoff = blocks.norm(abs_J.dot(x_roundoff))
    feasibility = ratio(np.abs(problem.project_dual(g)) - g_roundoff, g_sizes)

    # This device's terms of the Lagrangian's gradient at the mean.
    hessian = derivatives.cost_hessian(problem, x, np.maximum(mean.x_sizes, scales.typical * w))
    abs_hessian = hessian.absolute()
    theta_sizes = blocks.norm(_entry_sizes(theta, peaks.theta, mean.dual_size * scales.rows))
    u_sizes = _entry_sizes(u, peaks.subgradient, mean.dual_size / w)
    terms = _GradientTerms(
        total=gradient + problem.adjoint(x, theta) + u + hessian.dot(to_mean),
        dual_sizes=abs_J.T.dot(theta_sizes) + u_sizes,
        quadratic_sizes=abs_hessian.dot(mean.x_sizes),
        gradient_sizes=np.abs(gradient),
        curvature=hessian.diagonal(),
        dual_terms=abs_J.T.dot(np.abs(theta)) + np.abs(u),
    )

    # What complementarity and the deviation from the mean can add to this device's objective.
    complementarity = blocks.mean(np.abs(blocks.sum(theta * g))) - np.abs(theta) * g_roundoff
    phi_slopes = np.abs(u) + prox_structure(problem).slopes
    own_gap = complementarity.clip(0.0).sum() + phi_slopes.dot(deviation)
    own_gap += deviation.dot(abs_hessian.dot(deviation))
    own_linear_size = 0.0
    if mean.has_uneven_cones:
        own_gap += _violation_cost(problem, g, theta) if has_uneven_cones(problem) else 0.0
        own_linear_size = float(np.abs(theta).dot(np.abs(g)))
    objective = problem.objective(x) + (gradient + u).dot(to_mean)

    private = _stationarity(np.array(terms)[:, n:], mean, slice(n, None))
    private = private._replace(linear_size=private.linear_size + own_linear_size)
    stationarity, gap = await _stationarity_and_gap(
        problem, reducer, mean, terms, private, objective, own_gap, inexact
    )
    if not mean.has_slope:  # every device is at the minimum of its own cost
        return Residuals(consensus, feasibility, 0.0, 0.0)
    return Residuals(consensus, feasibility, stationarity, gap)


class _MeanPoint(NamedTuple):
    """The point at which the residuals are measured, with the sizes that they are divided by."""

    x: Vector  # the devices' mean of the shared variables, then this device's private ones
    x_sizes: Vector  # of each entry
    primal_size: float  # the largest scaled entry of x in the mesh
    dual_size: float  # the same for the multipliers and the private gradients
    has_slope: bool  # whether ∇f or φ is not zero on some device
    has_uneven_cones: bool  # on some device; see `_violation_cost`


class _GradientTerms(NamedTuple):
    """For each variable, the Lagrangian's gradient and its terms. All add up over the devices."""

    total: Vector
    dual_sizes: Vector  # of Jgᵀθ and ∂φ
    quadratic_sizes: Vector  # of ∇²f·x
    gradient_sizes: Vector  # |∇f|
    curvature: Vector  # the diagonal of ∇²f
    dual_terms: Vector  # `dual_sizes` without any floor


class _Stationarity(NamedTuple):
    """The stationarity of the shared variables, or of one device's private ones."""

    residual: float
    gap: float  # what the residual can add to the objective
    linear_size: float  # of the Lagrangian's linear terms in these variables
    quadratic_size: float


async def _mean_point(
    problem: LocalProblem,
    reducer: Reducer,
    scales: Scales,
    estimate: Estimate,
    gradient: Vector,
    peaks: Estimate,
) -> _MeanPoint:
    """The first of the test's two reductions over the mesh."""
    n = problem.shared
    w = scales.variables
    x, theta, u = estimate
    own_sizes = (
        scaled_size(problem, scales, x, gradient),
        max_abs(theta / scales.rows, u * w, (gradient * w)[n:]),
        max_abs(gradient) + abs(problem.phi.value(x)) != 0,
        has_uneven_cones(problem),
    )
    (x_sum,), (shared_peaks, max_sizes) = await sums_and_maxima(
        reducer,
        sums=[ByEntry(x[:n])],
        maxima=[ByEntry(peaks.x[:n]), power_of_two(np.array(own_sizes))],
    )
    primal_size, dual_size, any_slope, any_uneven = max_sizes
    mean_x = np.concatenate((x_sum / holders(reducer), x[n:]))
    x_peaks = np.concatenate((shared_peaks, peaks.x[n:]))
    x_sizes = _entry_sizes(mean_x, x_peaks, primal_size * w)
    return _MeanPoint(mean_x, x_sizes, primal_size, dual_size, bool(any_slope), bool(any_uneven))


async def _stationarity_and_gap(
    problem: LocalProblem,
    reducer: Reducer,
    mean: _MeanPoint,
    terms: _GradientTerms,
    private: _Stationarity,
    own_objective: float,
    own_gap: float,
    inexact: bool,
) -> tuple[float, float]:
    """The two residuals that need the second reduction, which sums every device's terms."""
    n = problem.shared
    own_start_objective = problem.objective(problem.phi.prox(problem.start, 0.0))
    own_scalars = [
        own_objective,
        own_start_objective,
        own_gap + private.gap,
        private.linear_size,
        private.quadratic_size,
    ]
    total, *sizes = terms
    own_terms = ByEntry(np.vstack((total, power_of_two(np.abs(sizes))))[:, :n])
    shared_terms, scalars = await masked_sums(reducer, [own_terms, np.array(own_scalars)])
    objective, start_objective, gap, linear_size, quadratic_size = scalars
    shared = _stationarity(shared_terms, mean, slice(n), counted(reducer))
    shared = _Stationarity(shared.residual, *await over_all_entries(reducer, shared[1:]))
    decrease = abs(start_objective - objective)
    linear_factor, quadratic_factor = TOLERANCES.inexact_factors if inexact else (1.0, 1.0)
    objective_size = max(
        abs(objective),
        linear_factor * TOLERANCES.linear_share * (linear_size + shared.linear_size),
        quadratic_factor
        * TOLERANCES.quadratic_share
        * max(quadratic_size + shared.quadratic_size, decrease),
    )
    return max(private.residual, shared.residual), ratio(gap + shared.gap, objective_size)


def _stationarity(
    terms: Matrix, mean: _MeanPoint, entries: slice, weights: Vector | float = 1.0
) -> _Stationarity:
    """`terms` has the rows of `_GradientTerms`, summed over the devices that have the `entries`.

    An entry whose weight is 0 is left out of the sums, since another device counts it.
    """
    total, dual_sizes, quadratic_sizes, gradient_sizes, curvature, dual_terms = terms
    x_sizes = weights * mean.x_sizes[entries]
    linear_terms = dual_sizes
    x_terms = x_sizes
    if mean.has_uneven_cones:
        linear_terms = dual_terms
        x_terms = weights * np.abs(mean.x[entries])
    roundoff = TOLERANCES.sum_roundoff * (gradient_sizes + linear_terms + quadratic_sizes)
    excess = np.maximum(np.abs(total) - roundoff, 0.0)
    # The distance to the solution is taken as a Newton step, or as the size of x if that is less.
    newton_step = TOLERANCES.assumed_condition * excess / np.where(curvature > 0, curvature, np.nan)
    distance = np.fmin(x_sizes, newton_step)
    return _Stationarity(
        residual=ratio(excess, dual_sizes + quadratic_sizes),
        gap=float(excess.dot(distance)),
        linear_size=float(linear_terms.dot(x_terms)),
        quadratic_size=float(quadratic_sizes.dot(x_sizes)),
    )


def _entry_sizes(values: Vector, peaks: Vector, max_size: Vector) -> Vector:
    """|values|, but at least their `peaks`, which are clipped to shares of `max_size`."""
    min_share, max_share = TOLERANCES.entry_shares
    min_sizes = np.clip(peaks, min_share * max_size, max_share * max_size)
    return np.maximum(np.abs(values), min_sizes)


def _violation_cost(problem: LocalProblem, g: Vector, theta: Vector) -> float:
    """How much the violation of those cones can have lowered the objective."""
    balance = balance_for(problem, theta)
    blocks = row_blocks(problem)
    violations = blocks.norm(problem.project_dual(balance.rows(g)))
    costs = blocks.norm(balance.balanced_multipliers(theta)) * violations
    shares = costs / blocks.sizes[blocks.labels]  # each row of a cone has the cone's whole cost
    pairs = zip(problem.constraints, problem.blocks, strict=True)
    uneven = [rows for constraint, rows in pairs if isinstance(constraint.cone, UnevenCone)]
    return float(sum(shares[rows].sum() for rows in uneven))
