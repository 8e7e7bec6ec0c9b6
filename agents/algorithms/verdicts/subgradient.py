"""Finds the subgradients of the prox terms, for an algorithm that does not report them.

At a solution there are uᵢ ∈ ∂φᵢ(x) with Σ(∇fᵢ + Jgᵢᵀθᵢ + uᵢ) = 0. In each pass, every device takes
a share of that sum off its uᵢ and projects the rest onto ∂φᵢ. The share of an entry follows from
how much of the last pass's change the projections kept.
"""

import numpy as np

from saddlemesh.agents.algorithms.scaling.reducer import Reducer
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.scaling.structure import prox_structure
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate, make_consistent
from saddlemesh.agents.problem.local import LocalProblem

_PASSES = 30
_SHORT_STEP = 0.1  # of the scales, so that a projection seldom leaves the face that x is on


async def with_subgradient(
    problem: LocalProblem, reducer: Reducer, scales: Scales, estimate: Estimate
) -> Estimate:
    """The estimate with the subgradient that suits it best. Every device holds every entry."""
    n = problem.shared
    x, theta, _ = estimate
    phi = prox_structure(problem)
    short = scales._replace(variables=_SHORT_STEP * scales.variables)
    smooth = problem.cost.gradient(x) + problem.adjoint(x, theta)

    async def total(own: np.ndarray) -> np.ndarray:
        return np.concatenate((await reducer.reduce(own[:n], np.add), own[n:]))

    holders = await total(phi.involved)
    u = phi.ridge * x
    (has_terms,) = await reducer.reduce(np.array([phi.involved.max(initial=0.0)]), np.maximum)
    if not has_terms:
        return Estimate(x, theta, u)
    holders = np.maximum(holders, 1.0)
    takers = holders
    residual = await total(smooth + u)
    for _ in range(_PASSES):
        share = residual / takers
        u = make_consistent(problem, short, Estimate(x, theta, u - share)).subgradient
        earlier = residual
        residual = await total(smooth + u)
        takers = np.clip((earlier - residual) / np.where(share, share, np.inf), 1.0, holders)
    return Estimate(x, theta, u)
