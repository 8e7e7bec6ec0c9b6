"""The state of a run in a learned metric, as checkpoints and rollbacks keep it."""

from typing import Any, NamedTuple

from saddlemesh.agents.algorithms.dapdb.listing import Iterate
from saddlemesh.agents.algorithms.dapdb.metric.learning import Window
from saddlemesh.agents.algorithms.dapdb.metric.step import Metric
from saddlemesh.agents.algorithms.scaling.scales import Scales
from saddlemesh.agents.algorithms.verdicts.checker import Evidence
from saddlemesh.agents.algorithms.verdicts.estimate import Survey
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record

_LEAST_PERIOD = 16  # iterations between restarts
_PERIOD_SHARE = 0.1  # of the iterations so far, if that is more


@record("dapdb.paused_run")
class Paused(NamedTuple):
    """The main run, during a search."""

    run: "MetricRun"
    has_ray: bool


@record("dapdb.period")
class Period(NamedTuple):
    """What stays the same between two restarts."""

    stage: str
    metric: Metric
    began: int  # iterations of this stage before it
    survey: Survey
    evidence: Evidence
    checked: Vector  # x at the last check
    paused: Paused | None = None  # in a search
    search: "MetricRun | None" = None  # in the main run: a search that has not ended
    feasible: bool = False  # whether a search has found a feasible point


@record("dapdb.metric_run")
class MetricRun(NamedTuple):
    now: Iterate
    window: Window
    period: Period

    @property
    def x(self) -> Vector:
        paused = self.period.paused
        return paused.run.x if paused else self.now.at.inside

    @property
    def average(self) -> Vector:
        """The ergodic average since the last restart."""
        if self.period.paused or not self.now.t_sum:
            return self.x
        return self.now.x_sum / self.now.t_sum

    @property
    def iterations(self) -> int:
        """Of this stage."""
        return self.period.began + self.window.iterations

    @property
    def scales(self) -> Scales:
        return self.period.survey.scales

    def with_period(self, **changes: Any) -> "MetricRun":
        return self._replace(period=self.period._replace(**changes))

    def after(self, other: "MetricRun") -> "MetricRun":
        """This run, taking over from `other` with its count of backtracks."""
        return self._replace(now=self.now._replace(backtracks=other.backtracks))

    def checked(self, evidence: Evidence) -> "MetricRun":
        return self.with_period(evidence=evidence, checked=self.now.at.inside)

    @property
    def restart_due(self) -> bool:
        return self.window.iterations >= max(_LEAST_PERIOD, _PERIOD_SHARE * self.period.began)

    @property
    def tau(self) -> float:
        return self.now.tau

    @property
    def backtracks(self) -> int:
        return self.now.backtracks
