"""Computes one row of metrics.csv from every device's sample of the same iteration."""

from collections.abc import Sequence
from math import isfinite, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from saddlemesh.agents.device.reports import Sample
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.orchestrator.results.epochs import ObservedEpoch
from saddlemesh.scenarios.plan import Plan
from saddlemesh.scenarios.problems.cvxpy_models.assembly import ModelReadout
from saddlemesh.scenarios.problems.instance import Instance, Violations


class MetricsRow(NamedTuple):
    """A row of metrics.csv. Quality is measured at the average x̄, and costs are cumulative."""

    iteration: int
    emulated_seconds: float  # of the device that finished the iteration last
    gradient_calls: float  # per device
    rounds: int  # exchanges of vectors with the neighbours
    objective: float
    suboptimality: float  # relative, as is the next; NaN without a reference optimum
    consensus_error: float
    violation: float  # of the worst constraint, in its own units
    error: float  # the largest of suboptimality, consensus_error and infeasibility
    spread: float  # Σ‖xᵢ − x̄‖²/N
    relative_spread: float  # spread / ‖x̄‖²
    mean_violation: float  # over the constraint rows
    tau_min: float  # the shortest step τ of any device
    tau_max: float
    backtracking_iterations: int  # in which some device shortened its step
    backtracks: int  # this and the rest are summed over the devices
    bytes: int
    airtime_seconds: float
    energy_joules: float
    local_solves: float = 0.0  # per device
    epoch: int = 0  # an index into the summary's `epochs`
    infeasibility: float = nan  # the worst violation, relative to its constraint's terms
    max_energy_joules: float = 0.0  # of any one device
    score: float = nan  # on the held-out rows
    measure: float = nan  # the user's own


def averaged_points(instance: Instance, samples: Sequence[Sample], mean: Vector) -> list[Vector]:
    """Each device's x, with its shared entries replaced by those of their `mean` x̄."""
    points = []
    for device, (problem, sample) in enumerate(zip(instance.problems, samples, strict=True)):
        shared = mean[instance.held(device)]
        private = sample.x[problem.shared :]
        points.append(np.concatenate((shared, private)) if private.size else shared)
    return points


@np.errstate(all="ignore")
def measure(plan: Plan, epoch: ObservedEpoch, index: int, latest: Sequence[Sample]) -> MetricsRow:
    """The metrics of the last iteration of the epoch with this index.

    The costs come from every device's `latest` sample, so they include those of former members.
    """
    instance = epoch.instance
    samples = epoch.samples
    mean = epoch.mean()
    points = averaged_points(instance, samples, mean)
    try:
        objective = instance.objective(points)
        violations = instance.violations(points)
    except Exception:  # from a user's class; if it also fails on its device, that is reported
        objective = nan
        violations = Violations(np.full(1, nan), np.full(1, nan), 1)
    try:
        consensus_error, infeasibility = epoch.errors.measure(epoch.points, points, violations)
    except Exception:  # likewise
        consensus_error = nan
        infeasibility = nan
    spread = float(np.mean(distances_from_mean(instance, samples, mean) ** 2))
    seconds = max(sample.seconds for sample in samples)
    model = plan.instance.model
    score = model.score(epoch.problem.in_whole(mean, plan.instance.shared)) if model else None
    taus = [sample.tau for sample in samples]
    row = MetricsRow(
        iteration=samples[0].iteration,
        emulated_seconds=seconds,
        objective=instance.sign * objective,
        suboptimality=nan,
        consensus_error=consensus_error,
        violation=violations.largest,
        error=nan,
        spread=spread,
        relative_spread=float(spread / mean.dot(mean)) if spread else 0.0,
        mean_violation=violations.mean,
        tau_min=min(taus),
        tau_max=max(taus),
        epoch=index,
        infeasibility=infeasibility,
        score=nan if score is None else score,
        **costs_of(plan, latest),
    )
    return _with_error(row, epoch)


def costs_of(plan: Plan, latest: Sequence[Sample]) -> dict[str, Any]:
    """A row's work, traffic and energy, from every device's latest sample."""
    devices = len(latest)
    energies_j = [sum(plan.energy.parts(id, sample.times)) for id, sample in enumerate(latest)]
    return {
        "gradient_calls": sum(sample.counts.gradient_calls for sample in latest) / devices,
        "rounds": max(sample.counts.rounds for sample in latest),
        "backtracking_iterations": max(sample.counts.backtracked for sample in latest),
        "backtracks": sum(sample.backtracks for sample in latest),
        "bytes": sum(sample.bytes for sample in latest),
        "airtime_seconds": sum(sample.airtime_s for sample in latest),
        "energy_joules": sum(energies_j),
        "local_solves": sum(sample.counts.local_solves for sample in latest) / devices,
        "max_energy_joules": max(energies_j),
    }


def as_stated(row: MetricsRow, plan: Plan, epoch: ObservedEpoch) -> MetricsRow:
    """The epoch's last row, by the user's own CVXPY models if this process has them.

    Away from the optimum, the auxiliary variables of the compiled models need not be tight.
    """
    readout = plan.instance.readout
    if not isinstance(readout, ModelReadout) or readout.models.originals is None:
        return row
    values = epoch.answer(plan.instance, epoch.points).values
    members = [readout.order[id] for id in epoch.members]
    cost, violation = readout.models.originals.measure(values, members)
    objective = plan.instance.sign * cost if isfinite(cost) else row.objective
    return _with_error(row._replace(objective=objective, violation=violation), epoch)


@np.errstate(all="ignore")
def _with_error(row: MetricsRow, epoch: ObservedEpoch) -> MetricsRow:
    """The row with its error, which includes the gap to the epoch's optimum if that is known."""
    errors = [row.consensus_error, row.infeasibility]
    gap = nan
    if (optimum := epoch.reference.optimum) is not None:
        gap = epoch.errors.suboptimality(epoch.instance.sign * row.objective, optimum)
        errors.append(gap)
    return row._replace(suboptimality=gap, error=float(np.max(errors)))


def columns_of(rows: Sequence[MetricsRow]) -> dict[str, Vector]:
    """The columns of metrics.csv. `score` and `measure` are left out if they have no value."""
    columns = dict(zip(MetricsRow._fields, map(np.array, zip(*rows, strict=True)), strict=True))
    for name in ("score", "measure"):
        if np.isnan(columns[name]).all():
            del columns[name]
    return columns


def distances_from_mean(instance: Instance, samples: Sequence[Sample], mean: Vector) -> Vector:
    """Each device's distance from the `mean` x̄, in the entries that it holds."""
    if instance.entries is not None:
        pairs = zip(samples, instance.entries, strict=True)
        return np.array([norm(sample.x[: held.size] - mean[held]) for sample, held in pairs])
    rows = np.array([sample.x[: instance.shared] for sample in samples])
    offsets = rows - rows[0]  # so that equal rows give exactly zero, with no round-off
    distances: Vector = norm(offsets - offsets.mean(axis=0), axis=1)
    return distances
