"""How a run can end by the devices' own decision, and the test that fits any algorithm."""

from math import inf
from typing import Any

import numpy as np
from numpy.linalg import norm

from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.local import LocalProblem

# Times the size of the start. The lesser is that of `stop.confirm: false`.
RUNAWAY = 1e30
UNCONFIRMED_RUNAWAY = 1e9
STALE = 16  # rounds after which a guessed neighbour cannot vouch for agreement


def disagreement(x: Vector, neighbors: Matrix) -> float:
    return float(norm(neighbors - x, axis=1).max(initial=0.0) / max(1.0, norm(x)))


def guarded_residual(
    residual: float, x: Vector, problem: LocalProblem, net: Network, confirm: bool
) -> float:
    """The residual to flood: infinite for a run that diverged, large while a neighbour is mute."""
    runaway = RUNAWAY if confirm else UNCONFIRMED_RUNAWAY
    if not norm(x) < runaway * max(1.0, float(norm(problem.start))) or np.isnan(residual):
        return inf
    return max(residual, 1e30) if net.unheard() > STALE else min(residual, 1e30)


async def residual_of_moves(
    problem: LocalProblem, net: Network, old: Any, now: Any, tolerance: float
) -> float:
    """Small once neighbours agree and x is still: per unit of step, if the state has `tau`."""
    x = now.x
    move = float(norm(now.x - old.x))
    residual = move / max(1.0, float(norm(x)))
    if tolerance:
        if tau := getattr(now, "tau", None):
            slope = norm(getattr(now, "gradient", 0.0))
            residual = float(move / tau / max(min(1.0, 1 / tau), slope))
        shared = x[: problem.shared]
        residual = max(residual, disagreement(shared, await net.exchange(shared)))
    return residual
