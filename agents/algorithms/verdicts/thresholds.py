"""The residuals of the methods with scalar steps, and the verdicts that thresholds on them give.

Both assume that the problem's numbers are near 1.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from saddlemesh.agents.algorithms.network import Collectives
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.history import CheckHistory, CheckResult
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.local import LocalProblem

_LARGE_RESIDUAL = 1e30  # fails every tolerance, but is finite and so does not mean `diverged`


class Reading(NamedTuple):
    """What one device measures after a step."""

    residual: float  # as `guarded_residual` returns it
    # The multipliers' terms of the Lagrangian, which grow if the problem is infeasible, and the
    # size of the objective to compare them with.
    growth: tuple[float, float] | None = None
    # Set in a stage that solves another problem than the user's. Thresholds alone end it.
    stage_tolerance: float | None = None


async def check_thresholds(
    net: Collectives, history: CheckHistory | None, reading: Reading, tolerance: float
) -> CheckResult:
    """The verdict that the devices' readings give by themselves."""
    residual, growth, stage_tolerance = reading
    ratios = [growth[0] / growth[1]] if growth else []
    max_residual, *max_ratios = await net.max([residual, *ratios])
    if max_residual == inf:
        return CheckResult(history, Outcome.DIVERGED)
    if growth and max_ratios[0] > TOLERANCES.infeasibility_ratio:
        max_dual_term, max_scale = await net.max(growth)
        if max_dual_term > TOLERANCES.infeasibility_ratio * max_scale:
            return CheckResult(history, Outcome.INFEASIBLE)
    if max_residual < (stage_tolerance or tolerance):
        return CheckResult(history, Outcome.CONVERGED, stationary=True)
    return CheckResult(history)


def is_out_of_date(net: Collectives) -> bool:
    """Whether some neighbour's x has been predicted for too long to count as agreeing."""
    return net.unheard() > TOLERANCES.max_predicted_rounds


def disagreement(x: Vector, neighbors: Matrix) -> float:
    """The largest distance from x to a row of `neighbors`, over max(1, ‖x‖)."""
    distances = norm(neighbors - x, axis=1)
    return float(distances.max(initial=0.0) / max(1.0, norm(x)))


def has_diverged(x: Vector, problem: LocalProblem, confirm: bool = True) -> bool:
    """Whether x is not finite, or too large beside the start."""
    ratio = TOLERANCES.divergence_ratio if confirm else TOLERANCES.unconfirmed_divergence_ratio
    return not norm(x) < ratio * max(1.0, float(norm(problem.start)))


def guarded_residual(
    residual: float, x: Vector, problem: LocalProblem, net: Collectives, confirm: bool
) -> float:
    """The residual to send in a max-consensus.

    It is infinite if the run has diverged, and large while a neighbour's x is out of date.
    """
    if has_diverged(x, problem, confirm) or np.isnan(residual):
        return inf
    if is_out_of_date(net):
        return max(residual, _LARGE_RESIDUAL)
    return min(residual, _LARGE_RESIDUAL)


async def fixed_point_residual(
    problem: LocalProblem, net: Collectives, previous: Any, state: Any
) -> float:
    """The larger of the relative change of x in one step and the disagreement with the neighbours.

    If the state has a step size `tau`, the change is divided by it.
    """
    x = state.x
    move = float(norm(x - previous.x))
    residual = move / max(1.0, float(norm(x)))
    if tau := getattr(state, "tau", None):
        gradient_norm = norm(getattr(state, "gradient", 0.0))
        residual = float(move / tau / max(min(1.0, 1 / tau), gradient_norm))
    shared_x = x[: problem.shared]
    received = await net.exchange_each([shared_x] * len(net.place.neighbors))
    neighbor_x = np.reshape(received, (len(received), shared_x.size))
    return max(residual, disagreement(shared_x, neighbor_x))
