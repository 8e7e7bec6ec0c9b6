"""What the observer records of a mesh that stays up: the answers, and from them one period."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from math import nan
from typing import Any

import numpy as np

from saddlemesh.agents.device.period import PeriodOrder
from saddlemesh.agents.device.reports import NodeStatus, Sample, WorkCounts, state_times
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.reference import Reference
from saddlemesh.orchestrator.results.epochs import ObservedEpoch, epoch_of
from saddlemesh.orchestrator.results.metrics import as_stated
from saddlemesh.orchestrator.results.recorder import Ending, Recorder
from saddlemesh.scenarios.errors import listed
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.cvxpy_models.assembly import ModelReadout
from saddlemesh.scenarios.problems.instance import Answer, mean_by_entry
from saddlemesh.transport.context import Counters
from saddlemesh.transport.membership.view import View, changes_in, parts_of
from saddlemesh.transport.neighbor.settings import NeighborChannel

Statuses = dict[int, NodeStatus]  # by node

_CUT_SHORT = (Outcome.ITERATION_LIMIT, Outcome.DEADLINE)
_SUSPECT_INFEASIBILITY = 1e-3
_SKIPPED = "the answer was cut short; record.reference: true solves every period"


class AnswerCollector(Recorder):
    """The recorder of the nodes through all periods. Its `ending` is only ever a failure."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self.orders: Sequence[PeriodOrder] = ()  # by device; none between two periods
        self.answers: dict[int, Sample] = {}  # the latest of each device
        self.view = self.epoch.view  # the latest that has a majority
        self._members = self.epoch.members

    def begin_period(self, orders: Sequence[PeriodOrder]) -> None:
        """A device that was lost may return, but one that has failed stays so."""
        self.orders = orders
        self.answers = {}
        if self.ending and self.ending.status is not Outcome.DEVICE_FAILED:
            self.ending = None

    def add(self, device: int, sample: Sample) -> None:
        if not self.orders or sample.period != self.orders[device].number:
            return
        self.answers[device] = sample
        if changes_in(sample.view) > changes_in(self.view):
            assert self.plan.membership
            links = self.plan.membership.settings.links
            part, *_ = parts_of(sample.view, links, len(self.plan.layout))
            if part.has_majority:
                self.view = sample.view
                self._members = part.members

    @property
    def is_over(self) -> bool:
        """Whether the period has all the answers that it waits for."""
        answers = self.answers
        if self.ending or not self.orders:
            return self.ending is not None
        if self.orders[0].deadline_s is not None:
            return len(answers) == len(self.orders)
        return all(id in answers and answers[id].view == self.view for id in self._members)

    @property
    def has_timeouts(self) -> bool:
        """A period with a deadline ends by itself, and an idle mesh need make no progress."""
        return bool(self.orders) and self.orders[0].deadline_s is None


class PeriodRecorder(Recorder):
    """One period that is over, as a run of its own. `plan` has that period's problem.

    Its costs are those since the nodes had the statuses `before`. If it is limited, its relative
    errors use any `scales` of the period before, since a fit would take a seventh of its time.
    """

    def __init__(
        self,
        plan: Plan,
        index: int,
        collector: AnswerCollector,
        before: Statuses,
        now_s: float,
        scales: Vector | None,
    ) -> None:
        super().__init__(plan)
        self.index = index
        self._order = collector.orders[0]
        self.begins_at_s = self._order.begins_at_s
        self._answers = collector.answers
        totals = collector.node_statuses
        self.node_statuses = statuses_since(totals, before)
        self.trace = collector.trace.copy()
        self.wall_s = collector.wall_s
        ends_at_s = self._order.ends_at_s
        timely = {id for id, answer in self._answers.items() if answer.seconds <= ends_at_s}
        self.missed = [name for id, name in enumerate(plan.layout.names) if id not in timely]
        self.most_iterations = max((own.iteration for own in self._answers.values()), default=0)

        self.latest = [self._in_period(id) for id in range(len(plan.layout))]
        epoch = self._epoch_of(collector.view)
        self.epochs = [epoch]
        epoch.samples = self._members_samples(epoch)
        size = sum(problem.start.size for problem in epoch.instance.problems)
        if scales is not None and scales.size == size and self._order.is_limited:
            epoch.errors.scales = scales
        epoch.reference = Reference(note=_SKIPPED)
        self._append_row()
        if self._needs_reference():
            epoch.reference = self.solve_centrally(epoch)
            self.rows.clear()
            self._append_row()
        seconds = max(sample.seconds for sample in self.latest)
        self.rows[-1] = self.rows[-1]._replace(
            iteration=min(sample.iteration for sample in epoch.samples),
            emulated_seconds=now_s - self._order.begins_at_s if collector.ending else seconds,
        )
        self.end(collector.ending or self._ending(epoch))

    def answer(self) -> Answer:
        """A device that is cut off from the members still sets its own variables."""
        answer = super().answer()
        if self.plan.instance.readout is None or not self.has_values:
            return answer
        return answer._replace(values=self._values(range(len(self.latest))))

    def own_values(self, device: int | str) -> dict[str, Vector]:
        """The values in one device's answer, with NaN for those that it does not hold."""
        return self._values([self.plan.layout.id_of(device, "device")])

    @property
    def has_values(self) -> bool:
        """An answer that was cut short stands, even if the period proves to be infeasible."""
        return any(answer.whole_x is not None for answer in self._answers.values())

    @property
    def has_unsolved_device(self) -> bool:
        """Whether any device has found that there is no solution."""
        return any(answer.whole_x is None for answer in self._answers.values())

    def _in_period(self, id: int) -> Sample:
        """The device's answer with this period's costs. One that gave none has NaN for its x."""
        order = self._order
        sample = Sample(0, 0.0, self._whole_x(id), WorkCounts(), nan, 0, 0, 0.0)
        sample = replace(sample, seconds=order.begins_at_s + (order.deadline_s or 0.0))
        sample = self._answers.get(id, sample)
        sample = replace(sample, seconds=round(sample.seconds - order.begins_at_s, 9))
        return with_costs(sample, self.node_statuses[id].counters, self.plan.devices[id].neighbor)

    def _whole_x(self, id: int) -> Vector:
        answer = self._answers.get(id)
        if answer is None or answer.whole_x is None:
            return np.full(self.plan.instance.problems[id].start.size, nan)
        return answer.whole_x

    def _values(self, ids: Sequence[int]) -> dict[str, Vector]:
        whole = self.plan.instance
        assert whole.readout
        private = [self._whole_x(id)[own.shared :] for id, own in enumerate(whole.problems)]
        private = [x if id in ids else nan * x for id, x in enumerate(private)]
        thetas = [np.zeros(own.row_count) for own in whole.problems]
        return whole.readout.read(self._whole_shared(ids), private, thetas).values

    def _whole_shared(self, ids: Sequence[int]) -> Vector:
        """Each entry's mean over those of `ids` that gave it. Members count ahead of the others."""
        whole = self.plan.instance
        everything = np.arange(whole.shared)
        shared = np.full(whole.shared, nan)
        for group in filter(None, (ids, [id for id in self.epoch.members if id in ids])):
            entries = np.concatenate([everything[whole.held(id)] for id in group])
            values = np.concatenate(
                [self._whole_x(id)[: whole.problems[id].shared] for id in group]
            )
            is_known = ~np.isnan(values)
            means = mean_by_entry(entries[is_known], values[is_known], whole.shared)
            shared = np.where(np.isnan(means), shared, means)
        return shared

    def _members_samples(self, epoch: ObservedEpoch) -> list[Sample]:
        """At a deadline, a member may have answered in another view or not at all."""
        whole = self.plan.instance
        samples = [self.latest[id] for id in epoch.members]
        for rank, id in enumerate(epoch.members):
            if id not in self._answers or samples[rank].view != epoch.view:
                columns = epoch.problem.columns
                shared = np.zeros(epoch.instance.shared)  # the links' y cancel in a whole row
                shared[: columns.size] = self._whole_shared(epoch.members)[columns]
                private = self._whole_x(id)[whole.problems[id].shared :]
                x = np.concatenate((shared[epoch.instance.held(rank)], private))
                status = samples[rank].status and Outcome.DEADLINE
                samples[rank] = replace(samples[rank], x=x, multipliers=None, status=status)
        return samples

    def _needs_reference(self) -> bool:
        """The central solve would take nearly half of the time of a short period."""
        is_cut_short = {sample.status for sample in self.samples} <= {*_CUT_SHORT, None}
        is_optional = self._order.is_limited and self.plan.settings.record.reference == "auto"
        may_be_infeasible = self.rows[-1].infeasibility > _SUSPECT_INFEASIBILITY
        return may_be_infeasible or not (is_cut_short and is_optional)

    def _ending(self, epoch: ObservedEpoch) -> Ending:
        statuses = {sample.status for sample in epoch.samples}
        if statuses != {Outcome.CONVERGED} or not self._answers.keys() <= set(epoch.members):
            self._measure_as_stated()
        verdicts = statuses - {*_CUT_SHORT, None}
        if failures := verdicts - {Outcome.CONVERGED}:
            return self._audit(Outcome(min(map(str, failures))))
        if statuses == {Outcome.CONVERGED}:
            return self._audit(Outcome.CONVERGED)
        if not self._order.is_limited:
            return self._audit(Outcome.ITERATION_LIMIT)

        violation = self.rows[-1].violation
        message = "Each device's answer meets its own constraints."
        if np.isfinite(violation):
            message += f" Together they miss a constraint by up to {violation:.3g}."
        if not self.rows[-1].iteration:
            message += " Some made no iteration: the deadline is too short, or one is out of reach."
        if self.missed:
            message += f" No answer came in time from {listed(self.missed, most=6)}."
        if epoch.reference.verdict is Outcome.INFEASIBLE:
            return Ending(Outcome.INFEASIBLE, f"CVXPY finds this period infeasible. {message}")
        has_deadline = Outcome.DEADLINE in statuses or None in statuses
        return Ending(Outcome.DEADLINE if has_deadline else Outcome.ITERATION_LIMIT, message)

    def _measure_as_stated(self) -> None:
        """The violation is that of all devices that answered, since they all act on it."""
        row = as_stated(self.rows[-1], self.plan, self.epoch)
        readout = self.plan.instance.readout
        has_others = not self._answers.keys() <= set(self.epoch.members)
        if has_others and isinstance(readout, ModelReadout) and readout.models.originals:
            models = [readout.order[id] for id in sorted(self._answers)]
            _, violation = readout.models.originals.measure(self.answer().values, models)
            row = row._replace(violation=violation)
        self.rows[-1] = row

    def _epoch_of(self, view: View) -> ObservedEpoch:
        return self.epoch if view == self.epoch.view else epoch_of(self.plan, view)


def with_costs(sample: Sample, counters: Counters, channel: NeighborChannel) -> Sample:
    """The sample with the bytes and times that the counters show."""
    times = state_times(counters, channel, counters.elapsed_s)
    return replace(sample, bytes=counters.sent_bytes, airtime_s=counters.airtime_s, times=times)


def copied(statuses: Statuses) -> Statuses:
    """In sim mode the devices go on counting in the same objects."""
    return {
        node: replace(own, counters=_difference(own.counters, None))
        for node, own in statuses.items()
    }


def statuses_since(totals: Statuses, before: Statuses) -> Statuses:
    """The nodes' statuses, with only what they have counted since `before`."""
    return {node: _since(totals[node], before[node]) for node in totals}


def _since(status: NodeStatus, before: NodeStatus) -> NodeStatus:
    counters = _difference(status.counters, before.counters)
    counters.lag_s = status.counters.lag_s  # a mean
    return replace(status, counters=counters)


def _difference(total: Any, earlier: Any) -> Any:
    """Of counters, or any part of them. A crash loses counts, which can leave the total lower."""
    if isinstance(total, dict):
        return {key: _difference(own, (earlier or {}).get(key)) for key, own in total.items()}
    if is_dataclass(total):
        names = [field.name for field in fields(total)]
        parts = [_difference(getattr(total, name), getattr(earlier, name, None)) for name in names]
        return total.__class__(*parts)
    return max(total - (earlier or 0), 0 * total)
