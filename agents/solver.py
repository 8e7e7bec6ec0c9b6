"""Runs any algorithm on one device, and asks when to stop.

An algorithm is a class built from `(problem, net, **options)`, with `async start() -> state` and
`async step(state) -> state`. A state is a NamedTuple with the iterate as `x`.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from saddlemesh.agents.algorithms import datos, extra, gradient_tracking
from saddlemesh.agents.algorithms.dapdb import listing, primal_dual
from saddlemesh.agents.algorithms.dapdb.restarts import Anchor
from saddlemesh.agents.algorithms.point import Point
from saddlemesh.agents.algorithms.stopping import judge_by_moves
from saddlemesh.agents.arrays import Vector
from saddlemesh.agents.network import Network
from saddlemesh.agents.plugin import Plugin
from saddlemesh.agents.problem import Cost, LocalProblem

ALGORITHMS: dict[str, Any] = {
    "dapdb": primal_dual.PrimalDual,
    "datos": datos.Datos,
    "gradient_tracking": gradient_tracking.GradientTracking,
    "nids": extra.Nids,
    "pg_extra": extra.PgExtra,
}
STATES = (
    *(primal_dual.Run, listing.State, Point, Anchor),
    *(datos.State, extra.State, gradient_tracking.State),
)


@dataclass(frozen=True)
class Method:
    algorithm: str | Plugin
    options: dict[str, Any] = field(default_factory=dict)
    tolerance: float = 0.0
    iterations: int = 1


class Progress(NamedTuple):
    iteration: int
    state: Any
    status: str | None = None


class Solver:
    def __init__(self, problem: LocalProblem, net: Network, method: Method) -> None:
        self._problem, self._net, self._method = problem, net, method
        chosen = method.algorithm
        kind = ALGORITHMS[chosen] if isinstance(chosen, str) else chosen.load()
        self._algorithm = kind(problem, net, **method.options)
        self._own_judge = isinstance(self._algorithm, primal_dual.PrimalDual)
        # A check may take as many rounds as the diameter, so wide meshes check less often.
        self._check_every = max(32, 6 * net.place.diameter)
        if not method.tolerance and not self._own_judge:
            self._check_every *= 8

    async def start(self) -> Progress:
        return Progress(0, await self._algorithm.start())

    async def step(self, progress: Progress) -> Progress:
        iteration, old, status = progress
        if self._own_judge and old.restart_due:  # apart, so that it is not taken for the move
            old = await self._algorithm.restart(old)
        state = await self._algorithm.step(old)
        iteration += 1
        last = iteration == self._method.iterations
        if last or not iteration % self._check_every:
            tolerance = self._method.tolerance
            if self._own_judge:
                state, status = await self._algorithm.judge(old, state, tolerance, last)
            else:
                status = await judge_by_moves(self._problem, self._net, old, state, tolerance)
        return Progress(iteration, state, status or ("iteration_limit" if last else None))


class CountedCost:
    def __init__(self, cost: Cost) -> None:
        self._cost, self.calls = cost, 0

    def value(self, x: Vector) -> float:
        return self._cost.value(x)

    def gradient(self, x: Vector) -> Vector:
        self.calls += 1
        return self._cost.gradient(x)

    def lipschitz(self) -> float:
        return self._cost.lipschitz()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cost, name)
