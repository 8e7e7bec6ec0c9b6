"""The search for a feasible point, for which a method in a metric pauses.

It begins if the multipliers or x keep growing. It drops the cost, and turns the constraints into
quadratic penalties. Its minimum is a feasible point, or else its multipliers prove that there is
none. D-APDB finds that minimum for every method, since it works where a local solver fails.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.base import Method
from saddlemesh.agents.algorithms.methods.dapdb.metric import MetricDapdb, MetricState
from saddlemesh.agents.algorithms.methods.dapdb.steps import IN_METRIC, Steps
from saddlemesh.agents.algorithms.network import Collectives, Network
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.algorithms.verdicts.checker import VerdictChecker
from saddlemesh.agents.algorithms.verdicts.history import CheckHistory, initial_history
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem import prox
from saddlemesh.agents.problem.costs import DiagonalCost
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("search")
class Search(NamedTuple):
    """The state of a search. It alternates with the method while the multipliers keep growing."""

    state: MetricState
    history: CheckHistory
    is_running: bool = False  # whether the next iterations are its own
    has_ray: bool = False  # whether the problem is proved unbounded if it is feasible


class Searcher:
    """Starts and checks one device's search. The driver steps its `algorithm`."""

    def __init__(self, problem: LocalProblem, net: Network, method: Method) -> None:
        zeros = np.zeros(problem.start.size)
        cost = DiagonalCost(zeros, zeros)
        problem = replace(problem, cost=cost, phi=prox.domain_of(problem.phi), dual_bound=None)
        # Matrices fit in memory and in a packet where the fit is exact.
        default_steps = Steps(IN_METRIC, metric="matrix" if method.exact_fit else "diagonal")
        steps = method.options.get("steps", default_steps)
        self.algorithm = MetricDapdb(problem, net, steps, penalized=True)
        self._exact_fit = method.exact_fit

    async def start(self, scales: Scales) -> Search:
        state = await self.algorithm.start(scales, None)
        estimate = self.algorithm.estimate(state, scales)
        return Search(state, initial_history(estimate, scales))

    async def check(self, search: Search, net: Collectives) -> tuple[Search, Outcome | None]:
        """The search after a check, and any verdict. Its history says if it found a point."""
        state = search.state
        checker = VerdictChecker(self.algorithm.problem, net, self._exact_fit)
        tolerance = TOLERANCES.search_violation
        # The penalties' multipliers belong to the point outside the domain of φ.
        estimate = self.algorithm.estimate(state, state.period.scales)
        estimate = estimate._replace(x=state.iterate.at.x)
        history, motion = checker.motion_by_move(search.history, state, tolerance)
        history, infeasible = await checker.check_search(history, estimate, motion, tolerance)
        return search._replace(history=history), Outcome.INFEASIBLE if infeasible else None
