"""Collects what the nodes report during a run."""

from collections.abc import Callable, Sequence
from functools import partial
from math import nan
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.device.channels import MAJORITY, OFF
from saddlemesh.agents.device.reports import NodeStatus, Sample, WorkCounts
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.orchestrator.reference import Reference, solve_centrally
from saddlemesh.orchestrator.reference.audit import audit, describe_conflict
from saddlemesh.orchestrator.results.epochs import ObservedEpoch, epoch_of
from saddlemesh.orchestrator.results.metrics import MetricsRow, as_stated, averaged_points, measure
from saddlemesh.scenarios.errors import listed
from saddlemesh.scenarios.plan import Plan, scheduled_waits_s
from saddlemesh.scenarios.problems.instance import Answer
from saddlemesh.transport.context import Counters, TraceRow
from saddlemesh.transport.membership.view import View, changes_in

_MAX_INCOMPLETE_ITERATIONS = 512  # kept while some device's sample is missing
_CHANNEL_NAMES = {"neighbors": "neighbour", "flood": "flooding"}
_MULTIPLIERS_ADVICE = (
    "Where a constraint is active, the devices can confirm an optimum only if your algorithm's "
    "state has θ as `multipliers`."
)


class Ending(NamedTuple):
    """How a run ended: the `status` and `message` of its summary."""

    status: Outcome
    message: str = ""


INTERRUPTED = Ending(Outcome.INTERRUPTED, Outcome.INTERRUPTED.advice)


class Recorder:
    """The state of a run as the observer knows it.

    A runner passes in samples and node statuses. An iteration is measured once every member has
    reported it, and an epoch begins with its first such iteration. The terminal and the live page
    read the attributes from their own threads, so the run never calls a display.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.rows: list[MetricsRow] = []
        # Each device's last sample that was measured, in whichever epoch.
        self.latest = list(map(_first_sample, plan.instance.problems))
        first = epoch_of(plan, plan.membership.settings.first_view if plan.membership else ())
        first.samples = list(map(_first_sample, first.instance.problems))
        self.epochs = [first]
        # The latest status of each device, followed by that of the air.
        self.node_statuses = {node: NodeStatus(Counters()) for node in range(len(plan.layout) + 1)}
        self.trace: list[TraceRow] = []
        self.finished: set[int] = set()  # the devices whose last sample has arrived
        self.ending: Ending | None = None
        self.progress_note = ""  # for the progress line: what the run is doing or waiting for
        self.wall_s = 0.0
        self.own_measure: Callable[[ObservedEpoch], float] | None = None  # a study's
        self._later_epochs: dict[View, ObservedEpoch] = {}  # that some members have reported
        # By view, iterations made and whether they have a status; then by device.
        self._incomplete: dict[tuple[View, int, bool], dict[int, Sample]] = {}

    @property
    def epoch(self) -> ObservedEpoch:
        """The epoch of the last iteration that was measured."""
        return self.epochs[-1]

    @property
    def samples(self) -> Sequence[Sample]:
        """The members' samples of that iteration."""
        return self.epoch.samples

    @property
    def iterations_made(self) -> int:
        """The iterations so far, as a fault's `at_iteration` counts them."""
        return self.samples[0].iterations_made

    @property
    def is_over(self) -> bool:
        """Whether the runner should return."""
        return self.ending is not None

    @property
    def has_timeouts(self) -> bool:
        """Whether a lost device or a stall ends the run."""
        return True

    @property
    def has_values(self) -> bool:
        """Whether the devices' last point is an answer."""
        return not (self.ending and self.ending.status.has_no_solution)

    def answer(self) -> Answer:
        """The last point in the user's terms. It is NaN if the problem has no solution."""
        answer = self.epoch.answer(self.plan.instance, self.epoch.points)
        if self.has_values:
            return answer
        values = {name: np.full(value.shape, nan) for name, value in answer.values.items()}
        return Answer(values, [np.full(price.shape, nan) for price in answer.prices], {})

    def solve_centrally(self, epoch: ObservedEpoch, run_bytes: float = 0.0) -> Reference:
        """The reference for an epoch. That of an earlier one with the same members is reused."""
        for earlier in self.epochs:
            if earlier is not epoch and tuple(earlier.members) == tuple(epoch.members):
                return earlier.reference
        return solve_centrally(epoch.instance, self.plan.settings.record.reference, run_bytes)

    def begin(self, reference: Reference) -> None:
        """Set the reference to compare with, and measure the starting point as iteration 0."""
        self.epoch.reference = reference
        self._append_row()

    def add(self, device: int, sample: Sample) -> None:
        """Take one device's sample. The run ends when every member has sent its last one."""
        key = (sample.view, sample.iterations_made, bool(sample.status))
        if not self._is_new(*key):
            return
        if sample.status and not self.plan.membership:  # else another epoch may follow
            self.finished.add(device)
        epoch = self._epoch_of(sample.view)
        received = self._incomplete.setdefault(key, {})
        received.setdefault(device, sample)
        if len(received) == len(epoch.members):
            self._complete_iteration(epoch, [received[id] for id in epoch.members])
            if sample.status:
                # With no checks, only some of the devices may know that the run has diverged.
                has_diverged = any(own.status == Outcome.DIVERGED for own in epoch.samples)
                self.end(self._audit(Outcome.DIVERGED if has_diverged else Outcome(sample.status)))
        elif len(self._incomplete) > _MAX_INCOMPLETE_ITERATIONS:
            oldest = min(self._incomplete, key=lambda key: (changes_in(key[0]), key[1]))
            del self._incomplete[oldest]

    def end(self, ending: Ending) -> None:
        """Record how the run ended. Only the first call counts."""
        self.ending = self.ending or ending

    def node_label(self, node: int) -> str:
        """How messages name a node: `device NAME` or `the air`."""
        names = self.plan.layout.names
        return f"device {names[node]}" if node < len(names) else "the air"

    def describe_waits(self) -> str:
        """Which nodes wait for which, for the three waiting nodes with the least progress."""
        waiting = [node for node, status in self.node_statuses.items() if status.awaited]
        waiting.sort(key=lambda node: self.node_statuses[node].progress)
        waiting.sort(key=lambda node: self.node_statuses[node].waits_for == MAJORITY)
        return "; ".join(map(self._describe_wait, waiting[:3]))

    def lost(self, nodes: list[int], seconds: float) -> Ending:
        """The ending of a run in which `nodes` have sent nothing for `seconds`."""
        finding = f"Nothing was heard of {listed(map(self.node_label, nodes))} for {seconds:.0f} s"
        advice = Outcome.DEVICE_LOST.advice
        if not self.plan.membership and self.plan.config.air not in nodes:
            advice += " To go on without a device, set recovery.on_loss: continue."
        return Ending(Outcome.DEVICE_LOST, f"{finding}. {advice}")

    def _stalled(self, seconds: float) -> Ending:
        """The ending of a run whose nodes are alive, but have made no progress for `seconds`."""
        waits = self.describe_waits() or "no device waits"
        advice = Outcome.STALLED.advice
        if self.plan.membership:
            advice += " If links often fall silent and return, raise recovery.evict_after."
        message = f"The mesh made no progress for {seconds:.0f} s: {waits}. {advice}"
        return Ending(Outcome.STALLED, message)

    def _without_majority(self, seconds: float) -> Ending:
        """The ending of a run in which no part of the mesh has been large enough for `seconds`."""
        devices = len(self.plan.layout)
        waiting = [own for own in self.node_statuses.values() if own.waits_for == MAJORITY]
        lost = min((status.awaited for status in waiting), key=len, default=range(devices))
        names = listed(map(self.node_label, lost), most=8)
        finding = (
            f"For {seconds:.0f} s, no part of the mesh had more than half of the devices. The "
            f"largest had {devices - len(lost)} of {devices}, and could not reach {names}"
        )
        advice = f"{Outcome.DEVICE_LOST.advice} If they will not return, add links or devices."
        return Ending(Outcome.DEVICE_LOST, f"{finding}. {advice}")

    def _lacks_majority(self) -> bool:
        """Whether every device is down, or waits for its part of the mesh to grow."""
        statuses = [self.node_statuses[id] for id in range(len(self.plan.layout))]
        return all(status.waits_for in (MAJORITY, OFF) for status in statuses)

    def check_progress(self, stalled_s: float, time_scale: float = 1.0) -> None:
        """End the run if it has made no progress for too long. A wall's time has a `time_scale`."""
        config = self.plan.config
        if self.plan.membership and self._lacks_majority():
            if stalled_s >= config.timeout_s + scheduled_waits_s(self.plan.settings) / time_scale:
                self.end(self._without_majority(stalled_s))
        elif stalled_s >= config.timeout_s + config.allowance_s / time_scale:
            self.end(self._stalled(stalled_s))

    def failed(self, node: int, why: str) -> Ending:
        """The ending of a run in which `node` raised an exception or exited."""
        label = self.node_label(node)
        return Ending(Outcome.DEVICE_FAILED, f"The run ended because {label} failed: {why}")

    def _is_new(self, view: View, iteration: int, has_status: bool) -> bool:
        """False for an iteration that is repeated after a crash, or whose epoch is over."""
        if view == self.epoch.view:
            last = self.samples[0].iterations_made
            return iteration > last or (iteration == last and has_status and not self.ending)
        # The status belongs to the epoch in which the run ended, so no later one may replace that.
        return not self.ending and changes_in(view) > changes_in(self.epoch.view)

    def _epoch_of(self, view: View) -> ObservedEpoch:
        if view == self.epoch.view:
            return self.epoch
        if view not in self._later_epochs:
            self._later_epochs[view] = epoch_of(self.plan, view)
        return self._later_epochs[view]

    def _complete_iteration(self, epoch: ObservedEpoch, samples: list[Sample]) -> None:
        """Measure an iteration that all members have reported, and drop any before it."""
        epoch.samples = samples
        for id, sample in zip(epoch.members, samples, strict=True):
            self.latest[id] = sample
        if epoch is not self.epoch:
            self._begin_epoch(epoch)
        if samples[0].dropped_iterations:  # the run has gone back to the point of its last check
            self.rows = [row for row in self.rows if row.iteration < samples[0].iteration]
        self._append_row()
        self._incomplete = {key: own for key, own in self._incomplete.items() if self._is_new(*key)}

    def _begin_epoch(self, epoch: ObservedEpoch) -> None:
        epoch.first_iteration = epoch.samples[0].first_iteration
        epoch.reference = self.solve_centrally(epoch)
        # Iterations are lost if every member that made them has since resumed from a checkpoint.
        self.rows = [row for row in self.rows if row.iteration <= epoch.first_iteration]
        self.epochs.append(epoch)
        self._later_epochs.clear()

    def _append_row(self) -> None:
        row = measure(self.plan, self.epoch, len(self.epochs) - 1, self.latest)
        if self.own_measure:
            row = row._replace(measure=self.own_measure(self.epoch))
        self.rows.append(row)

    def _describe_wait(self, node: int) -> str:
        status = self.node_statuses[node]
        awaited = listed(map(self.node_label, status.awaited), most=3)
        if status.waits_for == MAJORITY:
            return f"{self.node_label(node)} is cut off from {awaited}"
        channel = _CHANNEL_NAMES[status.waits_for]
        return f"{self.node_label(node)} waits for {awaited} on the {channel} channel"

    def _audit(self, verdict: Outcome) -> Ending:
        epoch = self.epoch
        settings = self.plan.settings
        points = averaged_points(epoch.instance, epoch.samples, epoch.mean())
        find_miss = partial(epoch.find_miss, self.plan.instance)
        status, message = audit(
            verdict, epoch.instance, epoch.reference, points, settings.stop.tolerance, find_miss
        )
        if status is Outcome.INFEASIBLE:
            message = self._explain_infeasibility()
        elif status is Outcome.ITERATION_LIMIT:
            self.rows[-1] = as_stated(self.rows[-1], self.plan, epoch)
            pairs = zip(epoch.instance.problems, epoch.samples, strict=True)
            lacks_theta = any(
                own.constraints and sample.multipliers is None for own, sample in pairs
            )
            if settings.algorithm.class_ and settings.stop.tolerance and lacks_theta:
                message += f" {_MULTIPLIERS_ADVICE}"
        return Ending(status, message)

    def _explain_infeasibility(self) -> str:
        epoch = self.epoch
        names = self.plan.layout.names
        conflicts = [sample.conflict for sample in epoch.samples]
        members = [names[id] for id in epoch.members]
        conflict = describe_conflict(epoch.instance, self.plan.instance.readout, conflicts, members)
        message = conflict or Outcome.INFEASIBLE.advice
        absent = sorted(set(range(len(names))) - set(epoch.members))
        first = self.epochs[0]
        was_infeasible = (
            len(first.members) == len(names) and first.reference.verdict is Outcome.INFEASIBLE
        )
        if absent and not was_infeasible:
            evicted = listed(map(self.node_label, absent), most=6)
            fix = "leave the others more slack"
            return f"{message} That is after the eviction of {evicted}; {fix}."
        return f"{message} Correct or relax one of them."


def _first_sample(problem: LocalProblem) -> Sample:
    return Sample(0, 0.0, problem.start, WorkCounts(), nan, 0, 0, 0.0)
