"""What the observer records of a closed loop: a row for each period, and the totals of all."""

import hashlib
from collections import Counter
from dataclasses import replace
from math import inf, nan
from operator import add
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.device.reports import Sample, WorkCounts
from saddlemesh.agents.outcome import Outcome
from saddlemesh.orchestrator.reference import Reference
from saddlemesh.orchestrator.results.epochs import ObservedEpoch
from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.results.metrics import costs_of
from saddlemesh.orchestrator.results.period import PeriodRecorder, Statuses, with_costs
from saddlemesh.orchestrator.results.recorder import Ending, Recorder
from saddlemesh.scenarios.errors import format_count
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.instance import Answer
from saddlemesh.scenarios.problems.plant import PlantStep

_LATE = 0.1  # the share of `loop.period` by which a period may begin after it is due


class PeriodRow(NamedTuple):
    """A row of periods.csv. Costs and violations are the plant's."""

    period: int
    status: str
    cost: float
    violation: float
    iterations: int  # the fewest of any member
    missed_deadlines: int  # the devices that gave no answer in time
    seconds: float  # from the period's beginning to its last answer
    bytes: int
    central_cost: float = nan
    central_violation: float = nan


class LoopRecorder(Recorder):
    """A loop as one run. After the start, its `rows` have the end of each period.

    Costs count from the loop's beginning. The point and its errors are those of the last period,
    and an epoch lasts for as many periods as its members do.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        assert plan.settings.loop
        self.planned_periods = plan.settings.loop.periods
        self.periods: list[PeriodRow] = []
        self.central: list[PlantStep] = []
        self.no_central_because = "it was interrupted"  # if `central` is shorter than `periods`
        self._last_answer: Answer | None = None
        self._digest = hashlib.sha256()
        self._period_s = plan.settings.loop.period or inf
        self._began_s = 0.0
        self._next_due_s = inf
        self._late_periods = 0
        self._iterations_made = 0
        self._first_unsolved = ""  # what was wrong in the first period with no solution
        self.begin(Reference(note="no period has ended"))

    @property
    def iterations_made(self) -> int:
        return self._iterations_made

    def add_period(
        self, period: PeriodRecorder, answer: Answer, step: PlantStep, totals: Statuses
    ) -> None:
        """Take a period whose `answer` has moved the plant. `totals` count over all periods."""
        assert period.ending
        own = period.rows[-1]
        earlier = self.rows[-1]
        index = len(self.periods)
        if not index:
            self._began_s = period.begins_at_s
        self._late_periods += period.begins_at_s > self._next_due_s + _LATE * self._period_s
        self._next_due_s = period.begins_at_s + self._period_s
        if not (period.ending.status.is_normal or self._first_unsolved):
            self._first_unsolved = f"In period {index}: {period.ending.message}"
        self.plan = period.plan
        self.node_statuses = totals
        self.trace += period.trace
        self.latest = [self._total(id, sample) for id, sample in enumerate(period.latest)]
        self._iterations_made += period.most_iterations
        self._last_answer = answer
        self._continue_with(period.epoch)
        row = own._replace(
            iteration=earlier.iteration + own.iteration,
            emulated_seconds=round(period.begins_at_s - self._began_s + own.emulated_seconds, 9),
            epoch=len(self.epochs) - 1,
            **costs_of(self.plan, self.latest),
        )
        self.rows.append(row)
        for value in answer.values.values():  # NaN has several forms
            self._digest.update(np.where(np.isnan(value), nan, value).astype("<f8").tobytes())
        self.periods.append(
            PeriodRow(
                period=index,
                status=period.ending.status.value,
                cost=step.cost,
                violation=step.violation,
                iterations=own.iteration,
                missed_deadlines=len(period.missed),
                seconds=own.emulated_seconds,
                bytes=row.bytes - earlier.bytes,
            )
        )

    def complete(self) -> None:
        """End a loop that has run all its periods. It has failed only if none had a solution."""
        statuses = [Outcome(period.status) for period in self.periods]
        unsolved = sum(not status.is_normal for status in statuses)
        message = f"{format_count(unsolved, 'period')} had no solution. {self._first_unsolved}"
        status = statuses[0] if unsolved == len(statuses) else Outcome.COMPLETED
        self.end(Ending(status, message if unsolved else ""))

    def answer(self) -> Answer:
        """The last period's, with the table of all periods."""
        rows = [period._asdict() for period in self.periods]
        for row, step in zip(rows, self.central, strict=False):
            row |= {"central_cost": step.cost, "central_violation": step.violation}
        return (self._last_answer or super().answer())._replace(tables={"periods": rows})

    def summary(self) -> Record:
        """The keys of a summary that only a loop has, or that mean something else for it."""
        periods = self.periods
        cost = sum(period.cost for period in periods)
        has_central = 0 < len(periods) == len(self.central)
        central_cost = sum(step.cost for step in self.central) if has_central else None
        central_violation = max(step.violation for step in self.central) if has_central else None
        loop = {
            "periods": len(periods),
            "planned_periods": self.planned_periods,
            "statuses": dict(Counter(period.status for period in periods)),
            "missed_deadlines": sum(period.missed_deadlines for period in periods),
            "late_periods": self._late_periods,
            "cost": float(cost),
            "violation": max((period.violation for period in periods), default=0.0),
            "central_cost": central_cost,
            "central_violation": central_violation,
            "excess_cost": (cost - central_cost) / abs(central_cost) if central_cost else None,
            "no_central_because": None if has_central else self.no_central_because,
        }
        return {"iterates_sha256": self._digest.hexdigest(), "loop": loop}

    def _total(self, id: int, sample: Sample) -> Sample:
        """A device's sample of one period, with the costs of all so far."""
        earlier = self.latest[id]
        counts = WorkCounts(*map(add, earlier.counts, sample.counts))
        sample = replace(sample, counts=counts, backtracks=earlier.backtracks + sample.backtracks)
        return with_costs(sample, self.node_statuses[id].counters, self.plan.devices[id].neighbor)

    def _continue_with(self, epoch: ObservedEpoch) -> None:
        if epoch.view == self.epoch.view:
            self.epochs[-1] = replace(epoch, first_iteration=self.epoch.first_iteration)
        else:
            self.epochs.append(replace(epoch, first_iteration=self.rows[-1].iteration))
