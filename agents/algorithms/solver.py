"""Steps any algorithm on one device, and asks at regular checks whether the run is over."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.base import Method
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.algorithms.registry import algorithm_of
from saddlemesh.agents.algorithms.stopping import guarded_residual, residual_of_moves
from saddlemesh.agents.algorithms.verdicts.checker import Evidence
from saddlemesh.agents.algorithms.verdicts.confirmation import Confirmation
from saddlemesh.agents.algorithms.verdicts.estimate import Estimate
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("progress")
class Progress(NamedTuple):
    """An algorithm after some iterations. `status` is set once the run is over."""

    iteration: int
    state: Any
    status: str | None = None
    evidence: Evidence | None = None  # an algorithm that judges itself keeps this in its state


class Solver:
    """One device's algorithm, with the stopping rule of `method`."""

    def __init__(self, problem: LocalProblem, net: Network, method: Method) -> None:
        declared = algorithm_of(method)
        self._problem = problem
        self._net = net
        self._method = method
        self._judges_itself = declared.judges_itself
        self._confirmation = None
        if method.confirm and declared.has_subgradient:
            self._confirmation = Confirmation(problem, net, method.exact_fit)
        self._algorithm = declared.create(problem, net, method)
        # A check may take as many rounds as the diameter, so wide meshes check less often.
        self._check_every = max(32, 6 * net.place.diameter)
        if not method.tolerance and not self._judges_itself:
            self._check_every *= 8

    async def start(self) -> Progress:
        """The algorithm before its first iteration."""
        return Progress(0, await self._algorithm.start())

    async def step(self, progress: Progress) -> Progress:
        """One iteration, and the check if one is due."""
        iteration, old, status, evidence = progress
        # Restart first, so that the stopping test sees only the step's move.
        if self._judges_itself and old.restart_due:
            old = await self._algorithm.restart(old)
        state = await self._algorithm.step(old)
        iteration += 1
        last = iteration == self._method.iterations
        if last or not iteration % self._check_every:
            if self._judges_itself:
                tolerance = self._method.tolerance
                state, status = await self._algorithm.judge(old, state, tolerance, last)
            else:
                evidence, status = await self._judge_by_moves(old, state, evidence, last)
        if last and not status:
            status = "iteration_limit"
        return Progress(iteration, state, status, evidence)

    async def _judge_by_moves(
        self, old: Any, state: Any, evidence: Evidence | None, last: bool
    ) -> tuple[Evidence | None, str | None]:
        """Without a subgradient in the state, only the observer can confirm the verdict."""
        problem = self._problem
        net = self._net
        tolerance = self._method.tolerance
        residual = await residual_of_moves(problem, net, old, state, tolerance)
        residual = guarded_residual(residual, state.x, problem, net, self._method.confirm)
        if self._confirmation and tolerance:
            now = Estimate(state.x, np.empty(0), state.subgradient)
            finding = await self._confirmation.check(evidence, now, residual, tolerance, last)
            return finding.evidence, finding.verdict
        (worst,) = await net.max([residual])
        if worst == inf:
            return None, "diverged"
        return None, "converged" if worst < tolerance else None
