"""The problem of an epoch's members, as the observer measures it and solves it centrally."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.problem.arrays import Indices, Vector, entries, from_entries
from saddlemesh.agents.problem.costs import DiagonalCost
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.placement.coupling import LocalRow, as_constraints
from saddlemesh.agents.problem.placement.members import MemberPlacement, Sharing, StatedProblem
from saddlemesh.agents.problem.prox import ZeroFunction
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.cvxpy_models import assembly
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.membership.view import MeshPart


class StatedInstance(NamedTuple):
    """A problem with partly shared entries or coupling rows, in a form that fits any graph."""

    sharing: Sharing
    problems: Sequence[StatedProblem]


@dataclass(frozen=True)
class MemberInstance:
    """`instance` has the members' problems by rank, and only the shared entries that they hold."""

    members: Sequence[int]
    instance: Instance
    # Where its first shared entries are among those of the whole problem. The rest are links' y.
    columns: Indices

    def in_whole(self, shared: Vector, count: int) -> Vector:
        """Its shared entries among the `count` of the whole problem, with NaN for the others."""
        whole = np.full(count, np.nan)
        whole[self.columns] = shared[: self.columns.size]
        return whole


def whole_mesh(instance: Instance) -> MemberInstance:
    """The problem with every device and link."""
    return MemberInstance(range(len(instance.problems)), instance, np.arange(instance.shared))


def stated_instance(instance: Instance, layout: Layout, everywhere: bool) -> StatedInstance | None:
    """None if every device uses every shared entry, since the graph then changes no problem."""
    stated = instance.stated
    if stated is None or stated.entries is None:
        return None
    start = stated.average([problem.start for problem in stated.problems])
    if isinstance(stated.readout, assembly.ModelReadout):
        for coupling in stated.readout.models.coupling:
            if coupling.unowned:
                raise InputError(coupling.unowned)
        problems = assembly.uncoupled(stated.readout)
        A, b, is_equality = assembly.stacked_coupling(stated.readout.models)
        own_entries = stated.readout.shared[stated.readout.shared < A.shape[1]]
        start = start[: own_entries.size]
        for id, (own, whole) in enumerate(zip(problems, stated.problems, strict=True)):
            own_start = np.concatenate((start[own.used], whole.start[whole.shared :]))
            if own_start.any():
                problems[id] = own._replace(problem=replace(own.problem, start=own_start))
        shared_terms = from_entries(*entries(A[:, own_entries]), (b.size, start.size))
        has_private_term = assembly.standing_shares(stated.readout.models)[stated.readout.order].T
    else:
        pairs = zip(stated.problems, stated.entries, strict=True)
        problems = [StatedProblem(problem, used, np.empty((0, 0))) for problem, used in pairs]
        b = np.empty(0)
        is_equality = []
        shared_terms = np.empty((0, start.size))
        has_private_term = np.zeros((0, len(layout)), bool)

    what = "the table of who uses what, which every device gets under on_loss: continue,"
    limits.check_dense(len(layout) ** 2 * (start.size + b.size) // 8, what)
    uses = np.zeros((len(layout), start.size), bool)
    for device, problem in enumerate(problems):
        uses[device, problem.used] = True
        has_private_term[entries(problem.private_terms)[0], device] = True
    equalities = np.array(is_equality, bool)
    sharing = Sharing(uses, start, everywhere, b, equalities, shared_terms, has_private_term)
    return StatedInstance(sharing, problems)


def member_instance(
    instance: Instance, stated: StatedInstance | None, part: MeshPart
) -> MemberInstance:
    """The problem of a `part` that lacks some of the topology's links."""
    if stated is None:
        problems = [instance.problems[id] for id in part.members]
        own = replace(instance, problems=problems)
        return MemberInstance(part.members, own, np.arange(instance.shared))
    placement = MemberPlacement(stated.sharing, part.members, part.neighbors)
    own_problems = [stated.problems[id] for id in part.members]
    columns = placement.keys[placement.keys < stated.sharing.start.size]
    coupling_rows = [placement.row_numbers(rank) for rank in range(len(own_problems))]
    own = Instance(
        problems=[placement.problem(rank, problem) for rank, problem in enumerate(own_problems)],
        entries=None if placement.holders.all_hold_all else placement.holders.held,
        coupling_rows=coupling_rows if stated.sharing.b.size else None,
        maximize=instance.maximize,
        has_far_origin=instance.has_far_origin,
        stated=_unsplit(stated.sharing, own_problems, columns),
    )
    return MemberInstance(part.members, own, columns)


def _unsplit(sharing: Sharing, stated: Sequence[StatedProblem], kept: Indices) -> Instance:
    """The members' problem with no graph, for the reference solve. They use the entries `kept`.

    The coupling rows are the constraints of one more device, which shares every variable.
    """
    problems = [own.problem for own in stated]
    used = [np.searchsorted(kept, own.used) for own in stated]
    if not sharing.b.size:
        return Instance(problems, entries=used)

    terms: list[dict[int, float]] = [{} for _ in sharing.b]
    for row, entry, value in zip(*entries(sharing.shared_terms[:, kept]), strict=True):
        terms[row][entry] = value
    count = kept.size
    for rank, (problem, _, private_terms, _) in enumerate(stated):
        for row, column, value in zip(*entries(private_terms), strict=True):
            terms[row][count + column] = value
        private = problem.start.size - problem.shared
        used[rank] = np.concatenate((used[rank], count + np.arange(private)))
        problems[rank] = replace(problem, shared=problem.start.size)
        count += private
    total_b = sharing.b + sum(own.own_b for own in stated)
    rows = [LocalRow(k, sharing.is_equality[k], b, {}) for k, b in enumerate(total_b)]
    zeros = np.zeros(count)
    constraints = as_constraints(rows, terms, count)
    coupling = LocalProblem(count, zeros, DiagonalCost(zeros, zeros), ZeroFunction(), constraints)
    return Instance([*problems, coupling], entries=[*used, np.arange(count)])
