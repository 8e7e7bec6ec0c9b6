"""Builds a run's `Result` and its summary from the recorder. docs/results.md has the keys."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.orchestrator.results import tables
from saddlemesh.orchestrator.results.costs import cost_summary
from saddlemesh.orchestrator.results.epochs import ObservedEpoch
from saddlemesh.orchestrator.results.files import VERSIONS, Record, answer_files, without_non_finite
from saddlemesh.orchestrator.results.loop import LoopRecorder
from saddlemesh.orchestrator.results.membership import absence_notes, epoch_records
from saddlemesh.orchestrator.results.metrics import columns_of
from saddlemesh.orchestrator.results.period import PeriodRecorder
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.results.result import Result
from saddlemesh.scenarios.errors import format_count, listed
from saddlemesh.scenarios.problems.instance import Answer, Instance
from saddlemesh.scenarios.schema.energy import EnergyParts
from saddlemesh.transport.context import Counters

_MOST_OVERRUN = 0.05  # of the emulated time


def build_result(recorder: Recorder, name: str, mode: str) -> Result:
    """The result of a run that has ended."""
    epoch = recorder.epoch
    whole = recorder.plan.instance
    samples = epoch.samples
    averages = [sample.average for sample in samples if sample.average is not None]
    answer = recorder.answer()
    held = _shared_rows(epoch, whole, [np.ones(sample.x.size) for sample in samples]) == 1
    return Result(
        summary=_summarize(recorder, name, mode, answer),
        x=_shared_rows(epoch, whole, epoch.points),
        average=_shared_rows(epoch, whole, averages) if averages else None,
        private=epoch.private_variables(whole, epoch.points),
        metrics=columns_of(recorder.rows),
        links=list(tables.link_records(recorder)),
        _devices=lambda: list(tables.device_records(recorder)),
        _own_values=recorder.own_values if isinstance(recorder, PeriodRecorder) else None,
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


def _summarize(recorder: Recorder, name: str, mode: str, answer: Answer) -> Record:
    plan = recorder.plan
    row = recorder.rows[-1]
    ending = recorder.ending
    assert ending is not None
    nodes = [status.counters for status in recorder.node_statuses.values()]
    solution = recorder.epoch.solution(plan.instance)
    reference = recorder.epoch.reference
    optimum = reference.optimum
    energies = [tables.device_energy(recorder, device) for device in range(len(plan.layout))]
    energy = EnergyParts(*map(sum, zip(*energies, strict=True)))
    air = nodes[plan.config.air]
    missed_faults = _missed_faults(recorder)
    run_notes = [*absence_notes(recorder), *_run_notes(recorder, missed_faults)]
    summary = {
        **VERSIONS,
        "name": name,
        "description": plan.settings.description,
        "mode": mode,
        "seed": plan.settings.seed,
        "algorithm": plan.settings.algorithm.name,
        "metric": plan.devices[0].method.metric,
        "protocol": plan.settings.flood.protocol,
        "devices": len(plan.layout),
        "links": len(plan.layout.edges),
        "diameter": plan.layout.diameter,
        "to_scale": plan.layout.positions is not None or plan.layout.geographic,
        "status": ending.status.value,
        "message": ending.message,
        "stop_tolerance": plan.settings.stop.tolerance,
        "notes": [*plan.notes(), *run_notes],
        "public_notes": [*plan.other_notes(), *run_notes],
        "missed_faults": missed_faults,
        "iterations": row.iteration,
        "dropped_iterations": recorder.samples[0].dropped_iterations,
        "objective": row.objective,
        "optimum": optimum and plan.instance.sign * optimum,
        "no_optimum_because": reference.note or None,
        "suboptimality": row.suboptimality,
        "consensus_error": row.consensus_error,
        "violation": row.violation,
        "infeasibility": row.infeasibility,
        "error": row.error,
        "score": _held_out_score(recorder, solution),
        "iterates_sha256": _iterates_digest(recorder),
        "emulated_seconds": row.emulated_seconds,
        "wall_seconds": recorder.wall_s,
        "host_lag_seconds": max(node.lag_s for node in nodes),
        "host_lagged": max(node.overrun_s for node in nodes) > _MOST_OVERRUN * row.emulated_seconds,
        "gradient_calls": row.gradient_calls,
        "local_solves": row.local_solves,
        "rounds": row.rounds,
        "backtracking_iterations": row.backtracking_iterations,
        "rollbacks": sum(node.rollbacks for node in nodes),
        "restarts": sum(node.restarts for node in nodes),
        "energy_joules": sum(energy),
        "energy": energy._asdict(),
        "channels": {"neighbor": _neighbor_totals(nodes), "flood": _flood_totals(nodes, air)},
        "wifi": _wifi_totals(nodes, air) if plan.air.wifi else None,
        **cost_summary(recorder),
        "overflowed": sum(node.overflowed for node in nodes),
        "rejected": dict(sum((Counter(node.rejected) for node in nodes), Counter())),
        "members": [plan.layout.names[id] for id in recorder.epoch.members],
        "epochs": epoch_records(recorder),
        "files": _result_files(recorder, answer),
        "solution": solution.tolist(),
        "prices": [price.tolist() for price in answer.prices],
    }
    if isinstance(recorder, PeriodRecorder):
        summary |= {"period": recorder.index, "missed": recorder.missed}
    if isinstance(recorder, LoopRecorder):
        summary |= recorder.summary()
    return dict(without_non_finite(summary))


def _result_files(recorder: Recorder, answer: Answer) -> list[str]:
    """What a complete folder has besides the summary, the scenario and the report.

    They are written in this order, so the solution comes first and the largest file last.
    """
    plan = recorder.plan
    model = ["model.json"] if plan.instance.model else []
    trace = ["trace.csv"] if plan.config.trace else []
    usual = ["devices.csv", "links.csv", "metrics.csv"]
    return ["solution.npz", *model, *answer_files(answer), *usual, *trace]


def _missed_faults(recorder: Recorder) -> list[int]:
    """The indices of the faults that were due after the devices had finished."""
    plan = recorder.plan
    last = recorder.rows[-1]
    status = recorder.samples[0].status
    if not status or isinstance(recorder, PeriodRecorder):
        return []
    evict_after_s = plan.settings.recovery.evict_after
    has_schedule = plan.membership and plan.membership.schedule
    awaits_changes = has_schedule and status != Outcome.ITERATION_LIMIT and not plan.config.periodic
    missed = []
    for index, fault in enumerate(plan.settings.faults):
        iteration = fault.at_iteration or 0
        if awaits_changes and 0 < iteration <= plan.settings.stop.iterations:
            parts = fault.parts(plan.layout, continues=True)
            if any(part.changes_members(evict_after_s) for _, part in parts):
                continue
        if iteration > recorder.iterations_made or (fault.at or 0.0) > last.emulated_seconds:
            missed.append(index)
    return missed


def _run_notes(recorder: Recorder, missed_faults: Sequence[int]) -> Iterator[str]:
    if missed_faults:
        keys = listed((f"faults.{index}" for index in missed_faults), most=8)
        yield f"{keys} did not happen, since the run had ended"
    if count := recorder.samples[0].phase_one_iterations:
        yield (
            f"Phase I took {format_count(count, 'iteration')}; it looks for a feasible point, "
            "always backtracks, and calls no cost's gradient"
        )


def _iterates_digest(recorder: Recorder) -> str:
    iterates = b"".join(sample.x.astype("<f8").tobytes() for sample in recorder.samples)
    return hashlib.sha256(iterates).hexdigest()


def _held_out_score(recorder: Recorder, solution: Vector) -> Record | None:
    """The scores of the mesh's model and the reference's, if the problem has held-out rows."""
    model = recorder.plan.instance.model
    if not model or not model.targets.size:
        return None
    return {
        "metric": model.metric,
        "rows": model.targets.size,
        "mesh": model.score(solution),
        "central": model.score(recorder.epoch.reference.solution),
    }


def _neighbor_totals(nodes: Sequence[Counters]) -> dict[str, float]:
    totals = tables.total_traffic([link for node in nodes for link in node.neighbor.values()])
    totals["predicted"] = sum(node.guessed for node in nodes)
    return totals


def _flood_totals(nodes: Sequence[Counters], air: Counters) -> dict[str, float]:
    totals = tables.total_traffic([node.flood for node in nodes])
    # The air applies loss and duplication for each receiver, so it has those counts.
    receptions = tables.total_traffic(list(air.flood_links.values()))
    totals["lost"] += receptions["lost"]
    totals["duplicated"] = receptions["duplicated"]
    totals["collided"] = air.collisions
    totals["airtime_seconds"] = sum(node.airtime_s for node in nodes)
    return totals


def _wifi_totals(nodes: Sequence[Counters], air: Counters) -> dict[str, float]:
    return {
        "frames": air.wifi_frames,
        "collided": air.wifi_collided,
        "dropped": air.wifi_dropped,
        "airtime_seconds": sum(node.wifi_airtime_s for node in nodes),
    }
