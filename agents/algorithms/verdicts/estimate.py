"""The primal-dual point that an algorithm hands to the tests, and the norms that measure it."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.heuristics import HEURISTICS
from saddlemesh.agents.algorithms.reductions.masks import masked_sums
from saddlemesh.agents.algorithms.reductions.sums import Reducer
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("verdict.estimate")
class Estimate(NamedTuple):
    """One device's estimate of a saddle point."""

    x: Vector
    theta: Vector
    subgradient: Vector  # of φ at x

    def duals(self) -> Vector:
        """θ followed by the subgradient."""
        return np.concatenate((self.theta, self.subgradient))

    def without_duals(self) -> "Estimate":
        """The same x, with θ and the subgradient at zero."""
        return Estimate(self.x, 0 * self.theta, 0 * self.subgradient)


def make_consistent(problem: LocalProblem, scales: Scales, estimate: Estimate) -> Estimate:
    """A nearby estimate whose subgradient is exactly in ∂φ(x), by one prox step.

    The tests then hold even if the algorithm's own subgradient is wrong.
    """
    phi = prox_structure(problem)
    steps = np.exp(2 * phi.blocks.mean(np.log(scales.variables)))
    shifted = estimate.x + steps * (estimate.subgradient - phi.ridge * estimate.x)
    x = phi.prox(shifted, steps)
    subgradient = (shifted - x) / steps + phi.ridge * x
    return Estimate(x, estimate.theta, subgradient)


def max_abs(*vectors: Vector) -> float:
    """The largest absolute entry of all the vectors, or NaN if any entry is NaN."""
    return float(np.abs(np.concatenate(vectors)).max(initial=0.0))


def ratio(residuals: Vector | float, sizes: Vector | float) -> float:
    """The largest residual over its size. A residual of zero or less counts as zero."""
    excess = np.maximum(residuals, 0.0)
    return float(np.max(excess / np.where(excess > 0, sizes, 1.0), initial=0.0))


async def with_subgradient(
    problem: LocalProblem, reducer: Reducer, scales: Scales, estimate: Estimate
) -> Estimate:
    """The estimate with the subgradient that suits it best. Every device holds every entry.

    At a solution there are uᵢ ∈ ∂φᵢ(x) with Σ(∇fᵢ + Jgᵢᵀθᵢ + uᵢ) = 0. In each pass, every device
    takes a share of that sum off its uᵢ and projects the rest onto ∂φᵢ. The share of an entry
    follows from how much of the last pass's change the projections kept.
    """
    n = problem.shared
    x, theta, _ = estimate
    phi = prox_structure(problem)
    short = scales._replace(variables=HEURISTICS.subgradient_step * scales.variables)
    smooth = problem.cost.gradient(x) + problem.adjoint(x, theta)

    async def total(own: np.ndarray) -> np.ndarray:
        (shared,) = await masked_sums(reducer, [own[:n]])
        return np.concatenate((shared, own[n:]))

    holders = await total(phi.involved)
    u = phi.ridge * x
    (has_terms,) = await reducer.reduce(np.array([phi.involved.max(initial=0.0)]), np.maximum)
    if not has_terms:
        return Estimate(x, theta, u)
    holders = np.maximum(holders, 1.0)
    takers = holders
    residual = await total(smooth + u)
    for _ in range(HEURISTICS.subgradient_passes):
        share = residual / takers
        u = make_consistent(problem, short, Estimate(x, theta, u - share)).subgradient
        earlier = residual
        residual = await total(smooth + u)
        takers = np.clip((earlier - residual) / np.where(share, share, np.inf), 1.0, holders)
    return Estimate(x, theta, u)
