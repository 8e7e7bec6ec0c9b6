"""The problem of some of the devices, where not every device uses every shared entry.

An entry stays for as long as a member uses it. A coupling row keeps the mesh's right-hand side,
and loses the terms and the constants of the devices that have gone. The relays and the links' y
follow the new graph.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.problem.arrays import Indices, Operator, Vector, entries
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.placement.coupling import SplitRows, as_constraints, with_own_limits
from saddlemesh.agents.problem.placement.holders import Graph, Holders
from saddlemesh.transport.records import record


@record("sharing")
class Sharing(NamedTuple):
    """Who uses which shared entry and which coupling row. Every device is told this."""

    uses: NDArray[np.bool_]  # a row for each device, and a column for each entry
    start: Vector  # of the entries
    everywhere: bool  # the algorithm needs every device to hold every entry
    # Each of these has a row for each coupling row.
    b: Vector
    is_equality: NDArray[np.bool_]
    shared_terms: Operator  # with a column for each entry
    has_private_term: NDArray[np.bool_]  # with a column for each device
    # Those of `keys.py`, for the entries and the coupling rows. None if they have no horizon.
    entry_keys: Indices | None = None
    row_keys: Indices | None = None


@record("stated_problem")
class StatedProblem(NamedTuple):
    """One device's problem before any graph was applied to it."""

    problem: LocalProblem  # without coupling rows
    used: Indices  # the entries that its x begins with
    private_terms: Operator  # of the coupling rows, with a column for each private variable
    own_b: Vector = np.empty(0)  # what it adds to the b of each coupling row


class MemberPlacement:
    """The entries and the coupling rows on the `graph` of these `members`, which goes by rank.

    `keys` names each entry that the members share by a number that is the same in every epoch.
    Those of the problem's own entries are their indices, and come before those of the links' y.
    """

    def __init__(self, sharing: Sharing, members: tuple[int, ...], graph: Graph) -> None:
        self._sharing = sharing
        uses = sharing.uses[list(members)]
        self._kept = np.flatnonzero(uses.any(axis=0))
        self._owners = np.where(uses.any(axis=0), uses.argmax(axis=0), -1)  # take an entry's terms

        is_user = sharing.has_private_term[:, list(members)]
        rows, columns, _ = entries(sharing.shared_terms)
        is_kept = self._owners[columns] >= 0
        is_user[rows[is_kept], self._owners[columns[is_kept]]] = True
        users = [tuple(np.flatnonzero(row).tolist()) for row in is_user]
        self._split = SplitRows(users, sharing.b, sharing.is_equality.tolist(), graph)

        devices, count = sharing.uses.shape
        link_keys = [
            count + (members[lower] * devices + members[higher]) * sharing.b.size + row
            for lower, higher, row in self._split.link_variables
        ]
        self.keys = np.concatenate((self._kept, np.array(link_keys, np.intp)))
        with_links = [
            np.concatenate((np.flatnonzero(own[self._kept]), self._link_entries(rank)))
            for rank, own in enumerate(uses)
        ]
        self.holders = Holders(with_links, self.keys.size, graph, sharing.everywhere)

    def row_numbers(self, rank: int) -> Indices:
        """The coupling row of each of a member's last rows."""
        return np.array([row.number for row in self._split.rows[rank]], np.intp)

    def problem(self, rank: int, stated: StatedProblem) -> LocalProblem:
        """The problem that the member of this rank works on."""
        start = np.zeros(self.keys.size)
        start[: self._kept.size] = self._sharing.start[self._kept]
        used = np.searchsorted(self._kept, stated.used)
        problem = self.holders.placed(rank, stated.problem, used, start)

        held = self.holders.held[rank]
        rows = with_own_limits(self._split.rows[rank], stated.own_b)
        terms: dict[int, dict[int, float]] = {row.number: {} for row in rows}
        for row in rows:
            for index, sign in row.signs.items():
                terms[row.number][int(held.searchsorted(self._kept.size + index))] = sign
        for number, entry, value in zip(*entries(self._sharing.shared_terms), strict=True):
            if self._owners[entry] == rank:
                terms[number][int(held.searchsorted(self._kept.searchsorted(entry)))] = value
        for number, column, value in zip(*entries(stated.private_terms), strict=True):
            terms[number][problem.shared + column] = value
        coupling = as_constraints(rows, list(terms.values()), problem.start.size)
        return replace(problem, constraints=problem.constraints + coupling)

    def _link_entries(self, rank: int) -> Indices:
        return self._kept.size + np.array(self._split.used_link_variables(rank), np.intp)
