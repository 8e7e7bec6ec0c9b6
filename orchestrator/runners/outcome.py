"""Builds a run's `Result` from what its recorder has collected."""

import numpy as np

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.orchestrator.results.epochs import ObservedEpoch
from saddlemesh.orchestrator.results.metrics import MetricsRow
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.results.result import STATUSES_WITHOUT_SOLUTION, Result
from saddlemesh.orchestrator.results.summary import summarize
from saddlemesh.orchestrator.results.tables import device_records, link_records
from saddlemesh.scenarios.problems.instance import Answer, Instance


def build_result(recorder: Recorder, name: str, mode: str) -> Result:
    """The result of a run that has ended."""
    epoch = recorder.epoch
    whole = recorder.plan.instance
    samples = epoch.samples
    averages = [sample.average for sample in samples if sample.average is not None]
    columns = map(np.array, zip(*recorder.rows, strict=True))
    answer = epoch.answer(whole, epoch.points)
    assert recorder.ending is not None
    if recorder.ending.status in STATUSES_WITHOUT_SOLUTION:
        values = {name: np.full(value.shape, np.nan) for name, value in answer.values.items()}
        answer = Answer(values, [np.full(price.shape, np.nan) for price in answer.prices], {})
    held = _shared_rows(epoch, whole, [np.ones(sample.x.size) for sample in samples]) == 1
    return Result(
        summary=summarize(recorder, name, mode, answer),
        x=_shared_rows(epoch, whole, epoch.points),
        average=_shared_rows(epoch, whole, averages) if averages else None,
        private=epoch.private_variables(whole, epoch.points),
        metrics=dict(zip(MetricsRow._fields, columns, strict=True)),
        links=list(link_records(recorder)),
        _devices=lambda: list(device_records(recorder)),
        held=None if held.all() and whole.entries is None else held,
        **answer._asdict(),
    )


def _shared_rows(epoch: ObservedEpoch, whole: Instance, points: list[Vector]) -> Matrix:
    """A row of all shared entries for each device, from the members' `points`.

    It has NaN where the device holds no such entry, or is no member.
    """
    instance = epoch.instance
    rows = np.full((len(whole.problems), whole.shared), np.nan)
    for rank, x in enumerate(points):
        shared = np.full(instance.shared, np.nan)
        shared[instance.held(rank)] = x[: instance.problems[rank].shared]
        rows[epoch.members[rank]] = epoch.problem.in_whole(shared, whole.shared)
    return rows
