"""The restarts of `steps: auto`: our heuristic, not the paper's.

The search can only shrink τ, and leaves ζ alone. So now and then the devices compare how far the
multipliers and x have moved, rebalance the steps by that, try a longer τ, and drop the momentum.
"""

from math import sqrt
from typing import NamedTuple

from numpy.linalg import norm

from saddlemesh.agents.algorithms.dapdb.listing import Dapdb, Iterate
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record

FIRST = 16
SPACING = 1.2
MOST = 60  # the theorem applies from the last restart on
# The moves of θ and x balance at ratios between these. They are apart because a move grows with
# its own step, so a rule that answered every ratio would feed on itself.
LOW = 0.35
HIGH = 1.3
FALL, RISE = 0.25, 10.0  # the most that ζ changes by at once
LAG = 30.0  # consensus has fallen behind when its pull moves this much more than x


@record("dapdb.restart_point")
class Anchor(NamedTuple):
    """Where the last restart found a device."""

    x: Vector
    theta: Vector
    pull: Vector  # Σⱼ (s − sⱼ)
    due: int  # the iteration of the next restart
    done: int  # restarts so far


def first_anchor(now: Iterate) -> Anchor:
    return Anchor(now.at.x, now.at.theta, now.r - now.at.force, FIRST, 0)


async def restart(method: Dapdb, now: Iterate, anchor: Anchor) -> tuple[Iterate, Anchor]:
    at = now.at
    pull = now.r - now.at.force
    moves = norm(at.x - anchor.x), norm(at.theta - anchor.theta), norm(pull - anchor.pull)
    b, a, p = (await method.net.max([float(move) for move in moves])).tolist()

    ratio = _ratio(a, b * sqrt(now.zeta)) if a else 1.0
    boost = min(ratio / HIGH, RISE) if ratio > HIGH else min(max(ratio / LOW, FALL), 1.0)
    boost = max(boost, min(1.0, 1 / now.zeta))
    # Where only the cost limits τ, doubling it mostly stirs up the steep directions.
    growth = 2 / sqrt(boost) if a else 1.5
    if (lag := _ratio(p * now.tau, b)) > LAG:  # γ falls as τ grows
        growth = min(growth, max(sqrt(LAG / lag), 0.3))

    fresh = now._replace(
        x_before=at.x,
        r_before=now.r,
        tau=now.tau * growth,
        zeta=now.zeta * boost,
        gamma_scale=now.gamma_scale / growth,
        x_sum=0 * at.x,
        t_sum=0.0,
    )
    due = int(SPACING * anchor.due) if anchor.done + 1 < MOST else -1
    return fresh, Anchor(at.x, at.theta, pull, due, anchor.done + 1)


def _ratio(a: float, b: float) -> float:
    return a / b if b else 1e30 if a else 0.0
