"""Collects what the nodes report during a run."""

from math import nan
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.device.reports import NodeStatus, Sample, WorkCounts
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.reference import Reference
from saddlemesh.orchestrator.reference.audit import audit
from saddlemesh.orchestrator.results.metrics import (
    MetricsRow,
    averaged_points,
    measure,
)
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.instance import Answer
from saddlemesh.scenarios.wording import listed
from saddlemesh.transport.counters import Counters, TraceRow

_MAX_INCOMPLETE_ITERATIONS = 512  # kept while some device's sample is missing
_CHANNEL_NAMES = {"neighbors": "neighbour", "flood": "flooding"}


class Ending(NamedTuple):
    """How a run ended: the `status` and `message` of its summary."""

    status: str
    message: str = ""


INTERRUPTED = Ending("interrupted", "The results are those so far.")


class Recorder:
    """The state of a run as the observer knows it.

    A runner passes in samples and node statuses. An iteration is measured once every device has
    reported it. The terminal and the live page read the attributes from their own threads, so the
    run never calls a display.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.reference = Reference()
        self.rows: list[MetricsRow] = []
        # Each device's sample of the last iteration that was measured.
        self.samples = [
            Sample(0, 0.0, problem.start, WorkCounts(), nan, 0, 0, 0.0)
            for problem in plan.instance.problems
        ]
        # The latest status of each device, followed by that of the air.
        self.node_statuses = {node: NodeStatus(Counters()) for node in range(len(plan.layout) + 1)}
        self.trace: list[TraceRow] = []
        self.finished: set[int] = set()  # the devices whose last sample has arrived
        self.ending: Ending | None = None
        self.progress_note = ""  # for the progress line: what the run is doing or waiting for
        self.wall_s = 0.0
        self._incomplete: dict[int, dict[int, Sample]] = {}  # by iteration, then by device

    def begin(self, reference: Reference) -> None:
        """Set the reference to compare with, and measure the starting point as iteration 0."""
        self.reference = reference
        self._append_row()

    def add(self, device: int, sample: Sample) -> None:
        """Take one device's sample. The run ends when every device has sent its last one."""
        if sample.iteration <= self.rows[-1].iteration:  # repeated after a crash
            return
        if sample.status:
            self.finished.add(device)
        received = self._incomplete.setdefault(sample.iteration, {})
        received.setdefault(device, sample)
        if len(received) == len(self.samples):
            self._complete_iteration(sample.iteration)
            if sample.status:
                self.end(self._audit(sample.status))
        elif len(self._incomplete) > _MAX_INCOMPLETE_ITERATIONS:
            del self._incomplete[min(self._incomplete)]

    def end(self, ending: Ending) -> None:
        """Record how the run ended. Only the first call counts."""
        self.ending = self.ending or ending

    def solution(self) -> Vector:
        """The average of the shared variables at the last iteration measured."""
        return self.plan.instance.average([sample.x for sample in self.samples])

    def private_variables(self) -> list[Vector]:
        """Each device's private variables at the last iteration measured."""
        pairs = zip(self.plan.instance.problems, self.samples, strict=True)
        return [sample.x[problem.shared :] for problem, sample in pairs]

    @np.errstate(all="ignore")
    def answer(self) -> Answer:
        """The solution in the user's terms. Prices are NaN until the devices report them."""
        instance = self.plan.instance
        if instance.readout is None:
            return Answer({}, [], {})
        thetas = []
        for problem, sample in zip(instance.problems, self.samples, strict=True):
            unknown = np.full(problem.row_count, nan)
            theta = sample.multipliers
            thetas.append(theta if theta is not None and theta.size == unknown.size else unknown)
        return instance.readout.read(self.solution(), self.private_variables(), thetas)

    def node_label(self, node: int) -> str:
        """How messages name a node: `device NAME` or `the air`."""
        names = self.plan.layout.names
        return f"device {names[node]}" if node < len(names) else "the air"

    def describe_waits(self) -> str:
        """Which nodes wait for which, for the three waiting nodes with the least progress."""
        waiting = [node for node, status in self.node_statuses.items() if status.awaited]
        waiting.sort(key=lambda node: self.node_statuses[node].progress)
        return "; ".join(map(self._describe_wait, waiting[:3]))

    def lost(self, nodes: list[int], seconds: float) -> Ending:
        """The ending of a run in which `nodes` have sent nothing for `seconds`."""
        return Ending(
            "device_lost",
            f"Nothing was heard of {listed(map(self.node_label, nodes))} for {seconds:.0f} s. "
            "Raise stop.timeout to wait longer.",
        )

    def stalled(self, seconds: float) -> Ending:
        """The ending of a run whose nodes are alive, but have made no progress for `seconds`."""
        waits = self.describe_waits() or "no device waits"
        return Ending(
            "stalled",
            f"The mesh made no progress for {seconds:.0f} s: {waits}. "
            "Check its faults and losses, or raise stop.timeout.",
        )

    def failed(self, node: int, why: str) -> Ending:
        """The ending of a run in which `node` raised an exception or exited."""
        label = self.node_label(node)
        return Ending("device_failed", f"The run ended because {label} failed: {why}")

    def _complete_iteration(self, iteration: int) -> None:
        """Measure an iteration that all devices have reported, and drop any before it."""
        received = self._incomplete[iteration]
        self._incomplete = {k: samples for k, samples in self._incomplete.items() if k > iteration}
        self.samples = [received[device] for device in range(len(received))]
        self._append_row()

    def _append_row(self) -> None:
        self.rows.append(measure(self.plan, self.samples, self.reference.optimum))

    def _describe_wait(self, node: int) -> str:
        status = self.node_statuses[node]
        awaited = listed(map(self.node_label, status.awaited), most=3)
        channel = _CHANNEL_NAMES[status.waits_for]
        return f"{self.node_label(node)} waits for {awaited} on the {channel} channel"

    def _audit(self, status: str) -> Ending:
        instance = self.plan.instance
        tolerance = self.plan.settings.stop.tolerance
        points = averaged_points(instance, self.samples, self.solution())
        return Ending(*audit(status, instance, self.reference, points, tolerance))
