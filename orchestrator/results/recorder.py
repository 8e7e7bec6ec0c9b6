"""Collects what the devices report, and measures each iteration that all of them have reported."""

from math import nan
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from saddlemesh.agents.device.reports import NodeStatus, Sample, WorkCounts
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.orchestrator.reference import Reference
from saddlemesh.orchestrator.reference.audit import audit
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.wording import listed
from saddlemesh.transport.counters import Counters, TraceRow
from saddlemesh.transport.radio.lora import energy_j

_PENDING = 512  # iterations kept while a device's report is missing
_CHANNEL_NAMES = {"neighbors": "neighbour", "flood": "flooding"}


class Row(NamedTuple):
    """A line of metrics.csv. The quality of an iteration is measured at the average x̄."""

    iteration: int
    emulated_seconds: float
    gradient_calls: float  # per device
    rounds: int
    objective: float
    suboptimality: float
    consensus_error: float
    violation: float
    error: float  # the largest of those three
    spread: float  # Σ‖xᵢ − x̄‖²/N
    relative_spread: float
    mean_violation: float
    tau_min: float
    tau_max: float
    backtracking_iterations: int
    backtracks: int
    bytes: int
    airtime_seconds: float
    energy_joules: float


class Ending(NamedTuple):
    status: str
    message: str = ""


INTERRUPTED = Ending("interrupted", "The results are those so far.")


@np.errstate(all="ignore")
def average(rows: Matrix) -> Vector:
    """Round-off may put a plain mean beyond all the rows, and so outside a box that they keep."""
    mean: Vector = np.clip(rows.mean(axis=0), rows.min(axis=0), rows.max(axis=0))
    return mean


class Recorder:
    """Displays read it from threads of their own, so watching costs the run no calls."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.reference = Reference()
        self.rows: list[Row] = []
        self.samples = [  # of the last iteration measured
            Sample(0, 0.0, problem.start, WorkCounts(), nan, 0, 0, 0.0)
            for problem in plan.instance.problems
        ]
        self.node_statuses = {node: NodeStatus(Counters()) for node in range(len(plan.layout) + 1)}
        self.trace: list[TraceRow] = []
        self.finished: set[int] = set()
        self.ending: Ending | None = None
        self.waiting = ""  # what for, if it is worth saying
        self.wall_s = 0.0
        self._pending: dict[int, dict[int, Sample]] = {}

    def begin(self, reference: Reference) -> None:
        self.reference = reference
        self.rows.append(self._measure(self.samples))

    def add(self, device: int, sample: Sample) -> None:
        if sample.iteration <= self.rows[-1].iteration:  # repeated after a crash
            return
        if sample.status:
            self.finished.add(device)
        heard = self._pending.setdefault(sample.iteration, {})
        heard.setdefault(device, sample)
        if len(heard) == len(self.samples):
            self._pending = {k: rest for k, rest in self._pending.items() if k > sample.iteration}
            self.samples = [heard[id] for id in range(len(heard))]
            self.rows.append(self._measure(self.samples))
            if sample.status:
                self.end(self._audited(sample.status))
        elif len(self._pending) > _PENDING:
            del self._pending[min(self._pending)]

    def end(self, ending: Ending) -> None:
        self.ending = self.ending or ending

    def name(self, node: int) -> str:
        names = self.plan.layout.names
        return f"device {names[node]}" if node < len(names) else "the air"

    def waits(self) -> str:
        """Who waits for whom, starting with those that are furthest behind."""
        waiting = [node for node, status in self.node_statuses.items() if status.awaited]
        waiting.sort(key=lambda node: self.node_statuses[node].progress)
        return "; ".join(map(self._describe_wait, waiting[:3]))

    def lost(self, nodes: list[int], seconds: float) -> Ending:
        return Ending(
            "device_lost",
            f"Nothing was heard of {listed(map(self.name, nodes))} for {seconds:.0f} s. "
            "Raise stop.timeout to wait longer.",
        )

    def stalled(self, seconds: float) -> Ending:
        return Ending(
            "stalled",
            f"The mesh stood still for {seconds:.0f} s: {self.waits() or 'no device waits'}. "
            "Check its faults and losses, or raise stop.timeout.",
        )

    def failed(self, node: int, why: str) -> Ending:
        return Ending("device_failed", f"The run ended because {self.name(node)} failed: {why}")

    def _describe_wait(self, node: int) -> str:
        status = self.node_statuses[node]
        awaited = listed(map(self.name, status.awaited), most=3)
        channel = _CHANNEL_NAMES[status.waits_for]
        return f"{self.name(node)} waits for {awaited} on the {channel} channel"

    def _audited(self, status: str) -> Ending:
        instance = self.plan.instance
        tolerance = self.plan.settings.stop.tolerance
        points = self._points(self.samples)
        return Ending(*audit(status, instance, self.reference, points, tolerance))

    def _points(self, samples: list[Sample]) -> list[Vector]:
        """Each device's x, with x̄ for its shared variables."""
        n = self.plan.instance.shared
        mean = average(np.array([sample.x[:n] for sample in samples]))
        return [mean if s.x.size == n else np.concatenate((mean, s.x[n:])) for s in samples]

    @np.errstate(all="ignore")
    def _measure(self, samples: list[Sample]) -> Row:
        instance = self.plan.instance
        n = self.plan.instance.shared
        count = len(samples)
        shared = np.array([sample.x[:n] for sample in samples])
        points = self._points(samples)
        mean = points[0][:n]
        try:
            objective = instance.objective(points)
            violation, mean_violation = instance.violation(points)
        except Exception:  # a user's class; its device will say why, if it fails there too
            objective = violation = mean_violation = nan
        optimum = self.reference.optimum
        # An optimum of zero has no relative gap.
        gap = nan if optimum is None else abs(objective - optimum) / (abs(optimum) or 1.0)
        offsets = shared - shared[0]  # so that devices that agree exactly show no round-off
        distances = norm(offsets - offsets.mean(axis=0), axis=1)
        consensus = float(distances.max() / max(1.0, float(norm(mean))))
        spread = float(np.mean(distances**2))
        seconds = max(sample.seconds for sample in samples)
        airtime_s = sum(sample.airtime_s for sample in samples)
        counts = samples[0].counts
        taus = [sample.tau for sample in samples]
        return Row(
            samples[0].iteration,
            seconds,
            sum(sample.counts.gradient_calls for sample in samples) / count,
            counts.rounds,
            objective,
            gap,
            consensus,
            violation,
            float(np.max([consensus, violation, 0.0 if optimum is None else gap])),
            spread,
            float(spread / mean.dot(mean)) if spread else 0.0,
            mean_violation,
            min(taus),
            max(taus),
            counts.backtracked,
            sum(sample.backtracks for sample in samples),
            sum(sample.bytes for sample in samples),
            airtime_s,
            energy_j(airtime_s, count * seconds) if self.plan.air.air.flood.radio else 0.0,
        )
