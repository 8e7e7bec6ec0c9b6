"""The state of a run in a learned metric, as checkpoints and rollbacks keep it."""

from typing import Any, NamedTuple

from saddlemesh.agents.algorithms.dapdb.listing import Iterate
from saddlemesh.agents.algorithms.dapdb.metric.step import Metric
from saddlemesh.agents.algorithms.dapdb.metric.window import Window
from saddlemesh.agents.algorithms.scaling.scales import MeshScales, Scales
from saddlemesh.agents.algorithms.verdicts.history import CheckHistory
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record

_MIN_PERIOD = 16  # iterations between restarts
_PERIOD_SHARE = 0.1  # of the iterations so far, if that is more


@record("dapdb.paused_run")
class PausedRun(NamedTuple):
    """The main run, while the search for a feasible point runs."""

    run: "MetricRun"
    has_ray: bool  # whether it has proved that the problem is unbounded if it is feasible


@record("dapdb.period")
class Period(NamedTuple):
    """The part of the state that only a restart or a check changes."""

    stage: str
    metric: Metric
    first_iteration: int  # iterations of this stage before the last restart
    mesh_scales: MeshScales
    history: CheckHistory
    last_checked_x: Vector
    paused: PausedRun | None = None  # set in the search
    search: "MetricRun | None" = None  # set in the main run, if a search is unfinished
    feasible: bool = False  # whether a search has found a feasible point


@record("dapdb.metric_run")
class MetricRun(NamedTuple):
    """The state of `MetricDriver`, in the main run or in the search for a feasible point."""

    iterate: Iterate
    window: Window
    period: Period

    @property
    def x(self) -> Vector:
        """The main run's point, in the domain of φ."""
        paused = self.period.paused
        return paused.run.x if paused else self.iterate.at.prox_point

    @property
    def multipliers(self) -> Vector:
        """The main run's θ, followed by u."""
        paused = self.period.paused
        if paused:
            return paused.run.multipliers
        return self.period.metric.original_multipliers(self.iterate.at.theta)

    @property
    def average(self) -> Vector:
        """The ergodic average since the last restart."""
        if self.period.paused or not self.iterate.t_sum:
            return self.x
        return self.iterate.x_sum / self.iterate.t_sum

    @property
    def iterations(self) -> int:
        """The iterations of this run alone. The main run and the search count separately."""
        return self.period.first_iteration + self.window.iterations

    @property
    def history(self) -> CheckHistory:
        return self.period.history

    @property
    def scales(self) -> Scales:
        return self.period.mesh_scales.scales

    @property
    def restart_due(self) -> bool:
        length = max(_MIN_PERIOD, _PERIOD_SHARE * self.period.first_iteration)
        return self.window.iterations >= length

    @property
    def tau(self) -> float:
        return self.iterate.tau

    @property
    def backtracks(self) -> int:
        return self.iterate.backtracks

    def with_period(self, **changes: Any) -> "MetricRun":
        """A copy with these fields of `period` replaced."""
        return self._replace(period=self.period._replace(**changes))

    def with_iterate(self, **changes: Any) -> "MetricRun":
        """A copy with these fields of `iterate` replaced."""
        return self._replace(iterate=self.iterate._replace(**changes))

    def after_check(self, history: CheckHistory) -> "MetricRun":
        """A copy that records a check at the current point."""
        return self.with_period(history=history, last_checked_x=self.iterate.at.prox_point)
