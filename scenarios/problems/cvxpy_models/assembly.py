"""Puts compiled models on a graph: which entries are shared, and how coupling becomes local.

A coupling row Σᵢ aᵢᵀxᵢ ≤ b gets a variable y on each link between its devices, held by both ends.
Each of the N devices then has the row aᵢᵀxᵢ + Σ ±y ≤ b/N, with opposite signs at a link's two ends.
These rows add up to the coupling row, and on a connected graph the y can meet them whenever it
holds. At the optimum all have the same multiplier, which is the price. An equality goes alike.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.cones.nonnegative import NonnegativeCone
from saddlemesh.agents.problem.cones.zero import ZeroCone
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.cvxpy_models.compiled import (
    CompiledModels,
    Coupling,
    DeviceModel,
)
from saddlemesh.scenarios.problems.cvxpy_models.first_balance import with_balanced_cones
from saddlemesh.scenarios.problems.instance import Answer, Instance
from saddlemesh.scenarios.problems.sharing import devices_by_entry, with_relays
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.wording import listed


class _LocalRow(NamedTuple):
    """One device's part of a coupling row."""

    number: int  # among the rows of all coupling constraints
    is_equality: bool
    terms: dict[int, float]  # the coefficient of each numbered entry, the links' y included
    b: float


@dataclass
class _SplitCoupling:
    """The coupling constraints as rows of the devices."""

    labels: list[str]  # of the numbered entries; each y adds one
    rows: dict[int, list[_LocalRow]] = field(default_factory=lambda: defaultdict(list))
    count: int = 0  # of the coupling rows so far

    def add(self, index: int, coupling: Coupling, owners: list[int], layout: Layout) -> None:
        """Split one constraint. `owners` has the device that takes each entry's term."""
        terms: list[dict[int, dict[int, float]]] = []  # by row, then by device
        rows_by_users = defaultdict(list)
        A = coupling.A
        for row, (start, stop) in enumerate(zip(A.indptr[:-1], A.indptr[1:], strict=True)):
            terms.append(defaultdict(dict))
            for entry, value in zip(
                A.indices[start:stop].tolist(), A.data[start:stop], strict=True
            ):
                terms[row][owners[entry]][entry] = value
            rows_by_users[tuple(sorted(terms[row])) or (0,)].append(row)

        for users, rows in rows_by_users.items():
            members = with_relays(users, layout)
            links = [(a, b) for a in sorted(members) for b in layout.neighbors[a] if b in members]
            for a, b in (link for link in links if link[0] < link[1]):
                for row in rows:
                    terms[row][a][len(self.labels)] = 1.0
                    terms[row][b][len(self.labels)] = -1.0
                    self.labels.append(
                        f"coupling {index}[{row}]" if coupling.shape else f"coupling {index}"
                    )
            for device in members:
                for row in rows:
                    share = coupling.b[row] / len(users) if device in users else 0.0
                    number = self.count + row
                    local = _LocalRow(number, coupling.is_equality, terms[row][device], share)
                    self.rows[device].append(local)
        self.count += coupling.b.size


@dataclass(frozen=True)
class ModelReadout:
    """The `Readout` of compiled models."""

    models: CompiledModels
    shared: Indices  # the numbered entry that each shared variable is
    private: list[Indices]  # the same for each device's first private variables
    price_rows: list[Indices]  # the coupling row of each of a device's last multipliers

    def read(self, shared: Vector, private: Sequence[Vector], thetas: Sequence[Vector]) -> Answer:
        numbers = np.concatenate([self.shared, *self.private])
        own_values = [x[: entries.size] for x, entries in zip(private, self.private, strict=True)]
        entries = np.zeros(numbers.size + 1)  # the last stands for the number −1
        entries[numbers] = np.concatenate([shared, *own_values])
        values = {name: np.asarray(entries[own]) for name, own in self.models.variables.items()}

        rows = np.concatenate(self.price_rows)
        pairs = zip(thetas, self.price_rows, strict=True)
        multipliers = np.concatenate([theta[theta.size - own.size :] for theta, own in pairs])
        means = np.bincount(rows, multipliers) / np.bincount(rows)
        prices = []
        for coupling in self.models.coupling:
            own, means = np.split(means, [coupling.b.size])
            prices.append(own.reshape(coupling.shape, order="F"))
        return Answer(values, prices, {})


def assemble(models: CompiledModels, layout: Layout) -> Instance:
    """The problem on this graph. Raises InputError unless each device has one model."""
    devices = _in_order(models.devices, layout)
    labels = _entry_labels(models)
    owners = [users[0] for users in devices_by_entry([own.entries for own in devices], len(labels))]
    split = _SplitCoupling(labels)
    for index, coupling in enumerate(models.coupling):
        split.add(index, coupling, owners, layout)

    rows = [sorted(split.rows[id], key=lambda row: row.is_equality) for id in range(len(layout))]
    used = [
        np.union1d(model.entries, np.array([j for row in own for j in row.terms], np.intp))
        for model, own in zip(devices, rows, strict=True)
    ]
    is_shared = np.bincount(np.concatenate(used), minlength=len(labels)) > 1
    shared = np.flatnonzero(is_shared)
    own_shared = [own[is_shared[own]] for own in used]
    own_private = [own[~is_shared[own]] for own in used]
    price_rows = [np.array([row.number for row in own], np.intp) for own in rows]
    return Instance(
        problems=list(map(_local_problem, devices, own_shared, own_private, rows)),
        entries=[np.searchsorted(shared, own) for own in own_shared],
        labels=[labels[entry] for entry in shared],
        readout=ModelReadout(models, shared, own_private, price_rows),
        maximize=models.maximize,
        summed=Instance([with_balanced_cones(models.summed).as_problem(shared=0)]),
    )


def _in_order(models: Sequence[DeviceModel], layout: Layout) -> list[DeviceModel]:
    """The models by the id of their device."""
    if len(models) != len(layout):
        named = {model.name for model in models}
        missing = [name for name in layout.names if str(name) not in named]
        hint = (
            f", and there is none for {listed(missing, most=8)}"
            if None not in named and missing
            else ""
        )
        raise InputError(
            f"the models number {len(models)}, but the topology has {len(layout)} devices{hint}; "
            "give each device one, which for a mere relay is cp.Problem(cp.Minimize(0))"
        )
    by_id = {i if own.name is None else layout.id_of(own.name): own for i, own in enumerate(models)}
    if len(by_id) < len(models):
        raise InputError("two models have names that differ only in their type; keep one")
    return [by_id[id] for id in range(len(layout))]


def _entry_labels(models: CompiledModels) -> list[str]:
    """The name of each numbered entry, such as `level[3]`."""
    labels: dict[int, str] = {}
    for name, numbers in models.variables.items():
        for index, number in np.ndenumerate(numbers):
            labels.setdefault(int(number), f"{name}{list(index) if index else ''}")
    labels.pop(-1, None)
    return [labels[number] for number in range(len(labels))]


def _local_problem(
    model: DeviceModel, shared: Indices, private: Indices, rows: list[_LocalRow]
) -> LocalProblem:
    """The model in the variables `shared`, `private` and its auxiliary ones, with `rows` last."""
    entries = np.concatenate((shared, private)).tolist()
    old_column = {entry: column for column, entry in enumerate(model.entries.tolist())}
    columns = [old_column.get(entry, -1) for entry in entries]
    columns += range(model.entries.size, model.program.c.size)
    program = model.program.in_variables(np.array(columns, np.intp))

    new_column = {entry: column for column, entry in enumerate(entries)}
    constraints = list(program.constraints)
    for is_equality, cone in ((False, NonnegativeCone()), (True, ZeroCone())):
        if own := [row for row in rows if row.is_equality == is_equality]:
            A = sparse.dok_array((len(own), len(columns)))
            for index, row in enumerate(own):
                for entry, value in row.terms.items():
                    A[index, new_column[entry]] = value
            constraints.append(AffineConstraint(A.tocsr(), np.array([row.b for row in own]), cone))
    program = with_balanced_cones(program._replace(constraints=tuple(constraints)))
    return program.as_problem(shared.size)
