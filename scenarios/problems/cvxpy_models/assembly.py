"""Puts compiled models on a graph: which entries are shared, and which coupling rows are where."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import is_

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices, Matrix, Operator, Vector, from_entries
from saddlemesh.agents.problem.arrays import entries as nonzeros
from saddlemesh.agents.problem.placement.coupling import (
    LocalRow,
    SplitRows,
    as_constraints,
    with_own_limits,
)
from saddlemesh.agents.problem.placement.holders import devices_by_entry
from saddlemesh.agents.problem.placement.members import StatedProblem
from saddlemesh.scenarios.errors import InputError, listed
from saddlemesh.scenarios.problems.conic_program import ConicProgram, with_balanced_cones
from saddlemesh.scenarios.problems.cvxpy_models.compiled import CompiledModels, DeviceModel
from saddlemesh.scenarios.problems.instance import Answer, Claim, Instance
from saddlemesh.scenarios.topology.layout import Layout


@dataclass(frozen=True)
class ModelReadout:
    """The `Readout` of compiled models."""

    models: CompiledModels
    shared: Indices  # the numbered entry that each shared variable is
    private: list[Indices]  # the same for each device's first private variables
    price_rows: list[Indices]  # the coupling row of each of a device's last multipliers
    order: list[int]  # the index of each device's model
    balances_semidefinite: bool
    link_variables: list[tuple[int, int, int]]  # as in `SplitRows`; the last shared variables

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

    def find_miss(self, claim: Claim, threshold: float) -> str:
        originals = self.models.originals
        members = [self.order[id] for id in claim.members]
        return originals.find_miss(claim._replace(members=members), threshold) if originals else ""


def assemble(models: CompiledModels, layout: Layout, balances_semidefinite: bool) -> Instance:
    """The problem on this graph. Raises InputError unless each device has one model."""
    order = _model_order(models.devices, layout)
    devices = [models.devices[index] for index in order]
    labels = _entry_labels(models)
    owners = [users[0] for users in devices_by_entry([own.entries for own in devices], len(labels))]
    A, b, is_equality = stacked_coupling(models)
    own_terms: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)  # by device and row
    users: list[set[int]] = [set() for _ in b]
    for row, entry, value in zip(*(part.tolist() for part in nonzeros(A)), strict=True):
        own_terms[owners[entry], row][entry] = value
        users[row].add(owners[entry])
    own_b = _own_limits(models)[order]
    for id, row in zip(*standing_shares(models)[order].nonzero(), strict=True):
        users[row].add(int(id))
    split = SplitRows([tuple(sorted(own)) for own in users], b, is_equality, layout.neighbors)
    rows = list(map(with_own_limits, split.rows, own_b))

    first_y = len(labels)  # the links' y are numbered after the models' entries
    coupling_labels = row_labels(models, "coupling")
    labels += [coupling_labels[row] for _, _, row in split.link_variables]
    terms = [
        [own_terms[id, row.number] | {first_y + k: y for k, y in row.signs.items()} for row in own]
        for id, own in enumerate(rows)
    ]
    used = [
        np.flatnonzero(np.bincount(_joined(model.entries, own)))
        for model, own in zip(devices, terms, strict=True)
    ]
    is_shared = np.bincount(np.concatenate(used), minlength=len(labels)) > 1
    shared = np.flatnonzero(is_shared)
    own_shared = [own[is_shared[own]] for own in used]
    own_private = [own[~is_shared[own]] for own in used]
    price_rows = [np.array([row.number for row in own], np.intp) for own in rows]
    programs = list(map(_local_program, devices, own_shared, own_private, rows, terms))
    return replace(
        _balanced_instance(programs, [own.size for own in own_shared], balances_semidefinite),
        entries=[np.searchsorted(shared, own) for own in own_shared],
        labels=[labels[entry] for entry in shared],
        readout=ModelReadout(
            models,
            shared,
            own_private,
            price_rows,
            order,
            balances_semidefinite,
            split.link_variables,
        ),
        coupling_rows=price_rows if b.size else None,
        maximize=models.maximize,
        make_summed=partial(_summed_instance, models),
    )


def _summed_instance(models: CompiledModels) -> Instance:
    summed = models.summed
    if summed is None:  # a period's models, whose reference solve is often not asked for
        from saddlemesh.scenarios.problems.cvxpy_models.compiler import compile_sum

        assert models.originals
        summed = compile_sum(*models.originals.copy())
    return _balanced_instance([summed], [0], semidefinite=True)


def _joined(entries: Indices, terms: list[dict[int, float]]) -> Indices:
    return np.append(entries, np.array([entry for row in terms for entry in row], np.intp))


def _balanced_instance(
    programs: Sequence[ConicProgram], shared: Sequence[int], semidefinite: bool
) -> Instance:
    """`shared` has the number of shared variables of each program."""
    balanced = [with_balanced_cones(program, semidefinite) for program in programs]
    problems = list(map(ConicProgram.as_problem, balanced, shared))
    if all(map(is_, balanced, programs)):
        return Instance(problems)
    return Instance(problems, unbalanced=list(map(ConicProgram.as_problem, programs, shared)))


def stacked_coupling(models: CompiledModels) -> tuple[Operator, Vector, list[bool]]:
    """The A and the b of all coupling rows, and for each row whether it is an equality."""
    count = 1 + max((own.max(initial=-1) for own in models.variables.values()), default=-1)
    no_rows = sparse.csr_array((0, count))
    A = sparse.csr_array(sparse.vstack([no_rows, *(own.A for own in models.coupling)]))
    b = np.concatenate([np.empty(0), *(own.b for own in models.coupling)])
    return A, b, [own.is_equality for own in models.coupling for _ in own.b]


def _own_limits(models: CompiledModels) -> Matrix:
    """What each model adds to the b of each coupling row."""
    count = len(models.devices)
    blocks = [
        np.zeros((count, own.b.size)) if own.own_b is None else own.own_b for own in models.coupling
    ]
    return np.hstack([np.empty((count, 0)), *blocks])


def standing_shares(models: CompiledModels) -> NDArray[np.bool_]:
    """For each model, the coupling rows in which it has a share even without a term."""
    count = len(models.devices)
    blocks = [
        np.zeros((count, own.b.size), bool) if own.sharers is None else own.sharers
        for own in models.coupling
    ]
    shares: NDArray[np.bool_] = np.hstack([np.empty((count, 0), bool), *blocks])
    shares |= _own_limits(models) != 0
    return shares


def uncoupled(readout: ModelReadout) -> list[StatedProblem]:
    """Each device's problem without its coupling rows and the links' y."""
    A, _, _ = stacked_coupling(readout.models)
    own_b = _own_limits(readout.models)
    stated = []
    for index, private in zip(readout.order, readout.private, strict=True):
        model = readout.models.devices[index]
        shared = np.setdiff1d(model.entries, private)
        program = _local_program(model, shared, private, [], [])
        program = with_balanced_cones(program, readout.balances_semidefinite)
        problem = program.as_problem(shared.size)
        terms = from_entries(*nonzeros(A[:, private]), (A.shape[0], private.size))
        used = readout.shared.searchsorted(shared)
        stated.append(StatedProblem(problem, used, terms, own_b[index]))
    return stated


def _model_order(models: Sequence[DeviceModel], layout: Layout) -> list[int]:
    """The index of each device's model."""
    if len(models) != len(layout):
        named = {model.name for model in models}
        ids = {layout.find(name) for name in named if name is not None}
        missing = [name for id, name in enumerate(layout.names) if id not in ids]
        hint = ""
        if missing and None not in named:
            hint = f", and there is none for {listed(missing, most=8)}"
        raise InputError(
            f"the models number {len(models)}, but the topology has {len(layout)} devices{hint}; "
            "give each device one, which for a mere relay is cp.Problem(cp.Minimize(0))"
        )
    by_id = {i if own.name is None else layout.id_of(own.name): i for i, own in enumerate(models)}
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


def row_labels(models: CompiledModels, noun: str) -> list[str]:
    """The name of each coupling row, such as `coupling 0[3]` for the noun `coupling`."""
    return [
        f"{noun} {index}[{row}]" if coupling.shape else f"{noun} {index}"
        for index, coupling in enumerate(models.coupling)
        for row in range(coupling.b.size)
    ]


def _local_program(
    model: DeviceModel,
    shared: Indices,
    private: Indices,
    rows: list[LocalRow],
    terms: list[dict[int, float]],
) -> ConicProgram:
    """The model in the variables `shared`, `private` and its auxiliary ones, with `rows` last.

    `terms` has each row's coefficients, by numbered entry.
    """
    entries = np.concatenate((shared, private)).tolist()
    old_column = {entry: column for column, entry in enumerate(model.entries.tolist())}
    columns = [old_column.get(entry, -1) for entry in entries]
    columns += range(model.entries.size, model.program.c.size)
    program = model.program.in_variables(np.array(columns, np.intp))

    new_column = {entry: column for column, entry in enumerate(entries)}
    by_column = [{new_column[entry]: value for entry, value in row.items()} for row in terms]
    coupling = as_constraints(rows, by_column, len(columns))
    return program._replace(constraints=program.constraints + coupling)
