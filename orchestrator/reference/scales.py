"""Finds the scales for the central solve with the devices' own code, but without a network."""

from collections.abc import Generator
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.methods.admm import local_solve
from saddlemesh.agents.algorithms.reductions.sums import Combine, Finish, Masks
from saddlemesh.agents.algorithms.scaling.balance import balanced
from saddlemesh.agents.algorithms.scaling.derivatives import jacobian
from saddlemesh.agents.algorithms.scaling.scales import Scales, find_scales
from saddlemesh.agents.algorithms.scaling.structure import row_blocks
from saddlemesh.agents.problem.arrays import Indices, Matrix, Vector
from saddlemesh.agents.problem.cones.base import UnevenCone
from saddlemesh.agents.problem.cones.symmetric import SemidefiniteCone
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.placement.holders import devices_by_entry
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.schema.metric import fits_centrally

_ROUGH_SOLVES = 10


class _ReductionRequest(NamedTuple):
    """Awaiting it suspends a device's coroutine, until `central_scales` sends it the total."""

    contribution: Vector
    combine: Combine
    finish: Finish | None = None
    entries: Indices | None = None  # that its columns stand for, in a reduction over holders

    def __await__(self) -> Generator["_ReductionRequest", Vector, Vector]:
        return (yield self)


class _LocalEntryReducer(NamedTuple):
    """Takes the place of a reduction over the holders of each entry."""

    entries: Indices
    holders: Vector
    counted: Vector

    async def reduce(self, own: Matrix, combine: Combine) -> Matrix:
        return await _ReductionRequest(own, combine, entries=self.entries)

    async def masks(self, rows: int) -> Masks:
        return np.zeros((rows, self.entries.size), np.uint64)


class _LocalReducer(NamedTuple):
    """Takes the place of a reduction over the network."""

    devices: int
    entries: _LocalEntryReducer | None

    async def reduce(self, own: Vector, combine: Combine, finish: Finish | None = None) -> Vector:
        return await _ReductionRequest(own, combine, finish)

    async def masks(self, rows: int) -> Masks:
        return np.zeros(rows, np.uint64)


@np.errstate(all="ignore")
def central_scales(instance: Instance) -> list[Scales]:
    """The scales that each device would find.

    Every device's coroutine is run up to its next reduction. Their contributions are combined, and
    each is resumed with the total. All make the same reductions, so they finish together.
    """
    exact = fits_centrally(instance)
    pairs = zip(instance.problems, _reducers(instance), strict=True)
    coroutines = [find_scales(problem, reducer, exact) for problem, reducer in pairs]
    totals: list[Any] = [None] * len(coroutines)
    scales: list[Scales] = []
    while not scales:
        requests = []
        for coroutine, total in zip(coroutines, totals, strict=True):
            try:
                requests.append(coroutine.send(total))
            except StopIteration as finished:
                scales.append(finished.value)
        if requests:
            totals = _totals(requests, instance.shared)
    return scales


def _reducers(instance: Instance) -> list[_LocalReducer]:
    devices = len(instance.problems)
    if instance.entries is None:
        return [_LocalReducer(devices, None)] * devices
    holders = devices_by_entry(instance.entries, instance.shared)
    counts = np.array(list(map(len, holders)), float)
    first = np.array([own[0] for own in holders])
    return [
        _LocalReducer(devices, _LocalEntryReducer(own, counts[own], 1.0 * (first[own] == device)))
        for device, own in enumerate(instance.entries)
    ]


def _totals(requests: list[_ReductionRequest], shared: int) -> list[Vector]:
    """What each device gets back from one reduction."""
    own, combine, finish, entries = requests[0]
    if entries is None:
        total = reduce(combine, [request.contribution for request in requests])
        return [finish(total) if finish else total] * len(requests)
    total = np.zeros((len(own), shared))
    is_seen = np.zeros(shared, bool)
    for own, _, _, entries in requests:
        total[:, entries] = np.where(is_seen[entries], combine(total[:, entries], own), own)
        is_seen[entries] = True
    return [total[:, request.entries] for request in requests]


def needs_rough_solves(problem: LocalProblem) -> bool:
    """Whether `rebalanced` pays. For semidefinite blocks alone, its solves cost too much."""
    cones = [g.cone for g in problem.constraints if not isinstance(g.cone, SemidefiniteCone)]
    return any(isinstance(cone, UnevenCone) for cone in cones)


def rebalanced(summed: Instance, scales: Scales) -> tuple[Instance, Scales]:
    """A problem of one device with balanced cones, and its scales.

    CVXPY's solvers fail on cones that hold numbers of very different sizes, as for a cost p³ with p
    near 300. A few rough solves show the sizes. The result is the same problem in other units, so
    its answer is still CVXPY's, and still checked.
    """
    (problem,) = summed.problems
    zeros = np.zeros(problem.start.size)
    local = local_solve.first_solution(problem, problem.start)
    scaling = local_solve.LocalScaling(scales, scales.variables)
    for _ in range(_ROUGH_SOLVES):
        local = local_solve.LocalSolver(problem, scaling, SymmetricSum(zeros)).solve(local, zeros)
        if local.failed:
            break
        scaling = scaling.adapted(problem, local)
    if scaling.balance is None:
        return summed, scales
    problem = balanced(problem, scaling.balance)
    sizes = abs(jacobian(problem, local.x)).dot(scaling.variables)
    sizes = row_blocks(problem).max(sizes)
    rows = 1 / np.where(sizes > 0, sizes, 1.0)
    return replace(summed, problems=[problem]), Scales(scaling.variables, rows, scales.typical)
