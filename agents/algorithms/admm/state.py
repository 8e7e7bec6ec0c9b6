"""The state of a run of ADMM, as checkpoints keep it."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.admm.iteration import AdmmIterate
from saddlemesh.agents.algorithms.admm.local_solve import LocalScaling, LocalSolution
from saddlemesh.agents.algorithms.dapdb.metric.state import MetricRun
from saddlemesh.agents.algorithms.scaling.scales import MeshScales
from saddlemesh.agents.algorithms.verdicts.history import CheckHistory
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record


@record("admm.weights")
class AdmmWeights(NamedTuple):
    """What stays fixed from one restart to the next. The matrices have a row for each link."""

    M: Matrix
    lambdas: Matrix  # λ₀, with the sign that it has on this device
    scaling: LocalScaling
    next_restart: float  # the iteration


@record("admm.average")
class RunningAverage(NamedTuple):
    """The sums of the latest local solutions.

    An interior-point solve has an error that differs in each iteration, and that can keep every
    iterate above the tolerance. In the average, the errors of successive iterations cancel.
    """

    length: int
    x: Vector
    theta: Vector
    added_gradient: Vector

    @classmethod
    def empty(cls, local: LocalSolution) -> "RunningAverage":
        """No solutions yet, of the sizes of `local`."""
        return cls(0, 0 * local.x, 0 * local.theta, 0 * local.x)

    def plus(self, local: LocalSolution) -> "RunningAverage":
        """The sums with one more solution."""
        added_gradient = self.added_gradient + local.added_gradient
        return RunningAverage(
            self.length + 1, self.x + local.x, self.theta + local.theta, added_gradient
        )

    def solution(self, problem: LocalProblem) -> LocalSolution:
        """The mean."""
        x = problem.phi.prox(self.x / self.length, 0.0)  # round-off can leave the domain
        theta = self.theta / self.length
        added_gradient = self.added_gradient / self.length
        return LocalSolution(x, theta, problem.cost.gradient(x), added_gradient, np.empty(0))


@record("admm.run")
class AdmmRun(NamedTuple):
    """The state of `AdmmAlgorithm`."""

    iterate: AdmmIterate
    weights: AdmmWeights
    moves: Matrix  # of the links that this device owns: their scatter since the last restart
    iterations: int  # without those of the search
    mesh_scales: MeshScales
    history: CheckHistory
    last_checked_x: Vector
    recent: RunningAverage
    search: MetricRun | None = None  # for a feasible point, once it has begun
    searching: bool = False  # whether the next iterations are the search's
    has_ray: bool = False  # whether the problem is proved unbounded if it is feasible
    feasible: bool = False  # whether the search has found a feasible point

    @property
    def x(self) -> Vector:
        return self.iterate.local.x

    @property
    def multipliers(self) -> Vector:
        return self.iterate.local.theta

    def with_local(self, local: LocalSolution) -> "AdmmRun":
        """A copy with this solution in place of the last."""
        return self._replace(iterate=self.iterate._replace(local=local))

    @property
    def restart_due(self) -> bool:
        if self.search and self.searching:
            return self.search.restart_due
        return self.iterations >= self.weights.next_restart
