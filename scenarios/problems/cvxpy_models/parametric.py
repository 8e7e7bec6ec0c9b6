"""Compiles DPP models once, and then gives them for any values of their parameters.

Who uses which entry and which coupling row must be the same in every period. So it is found at
generic values, where a coefficient is 0 only if it always is. A device's own rows and its auxiliary
variables may come and go with the values, and their keys say which is which.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from threading import Lock
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.cones.symmetric import NonnegativeCone, ZeroCone
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.problem.placement.keys import STEPS
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.conic_program import ConicProgram, scaled_rows
from saddlemesh.scenarios.problems.cvxpy_models import canonical, parameters, steps
from saddlemesh.scenarios.problems.cvxpy_models.compiled import (
    CompiledModels,
    Coupling,
    DeviceModel,
    ModelKeys,
)
from saddlemesh.scenarios.problems.cvxpy_models.coupling import CouplingForm, compile_coupling
from saddlemesh.scenarios.problems.cvxpy_models.device_model import (
    ModelDraft,
    ModelForm,
    used_entries,
    without_unused,
)
from saddlemesh.scenarios.problems.cvxpy_models.expressions import Numbering
from saddlemesh.scenarios.problems.cvxpy_models.originals import summed
from saddlemesh.scenarios.problems.cvxpy_models.parameters import Value
from saddlemesh.scenarios.problems.reuse import Memo

_Compiled = TypeVar("_Compiled")


class ParametricModels:
    """The `models` for any values. Raises InputError unless they are DPP.

    Values are listed in the order of `Originals.values`.
    """

    def __init__(self, models: CompiledModels) -> None:
        assert models.originals
        self._models = models
        self._originals = models.originals
        self._lock = Lock()  # runs in several threads may share a plan
        problems, stated, self._copies = self._originals.copy_with_parameters()
        self._checkers = list(map(copy.copy, self._copies))  # they keep all their attributes
        self._checked = list(self._originals.values)
        for own in self._copies:
            parameters.allow_fractions(own)
        numbering = Numbering()
        forms = [
            ModelForm(problem, where, numbering, keeps_parameters=True)
            for problem, where in zip(problems, self._originals.places, strict=True)
        ]

        # What differs between two sets of generic values depends on a parameter.
        rng = np.random.default_rng(0)
        samples = []
        for _ in range(2):
            self._store([parameters.generic_value(own, rng) for own in self._copies])
            samples.append([form.draft() for form in forms])
        others, drafts = samples
        used = _ever_used(drafts, others, numbering.count)
        entries = [draft.entries[own] for draft, own in zip(drafts, used, strict=True)]
        couplings = [
            CouplingForm(own, f"coupling constraint {index}", numbering, keeps_parameters=True)
            for index, own in enumerate(stated)
        ]
        generic_coupling = [_generic_coupling(form, entries) for form in couplings]

        entry_keys = steps.keys_by_shape(
            numbering.by_name.values(), numbering.count, models.horizon
        )
        row_keys = _coupling_keys(generic_coupling, entry_keys, models.horizon)
        self._keys = ModelKeys(entry_keys, row_keys)
        self._variables = numbering.by_name
        compilers = list(map(partial(_DeviceCompiler, entry_keys), forms, drafts, used))
        self._devices = [
            _Latest(compiler.current, self._positions(problem))
            for compiler, problem in zip(compilers, problems, strict=True)
        ]
        self._coupling = [
            _Latest(partial(_coupling, form, entries, own.sharers), self._positions(summed(whole)))
            for form, own, whole in zip(couplings, generic_coupling, stated, strict=True)
        ]

        # The models with every term that they can have, and the most that one device's can grow to.
        self.generic = self._joined([own.current() for own in compilers], generic_coupling)
        self.most_variables = max(draft.traced.variables.size for draft in drafts)
        self.most_rows = max(draft.traced.rows.size for draft in drafts)
        self.first = self.at(self._originals.values)  # as `from_cvxpy` read them

    def present_values(self) -> list[Value]:
        """Those of the user's own parameters. Raises InputError for one that no model may have."""
        values = [parameters.read_value(*pair) for pair in self._originals.parameters]
        with self._lock:
            for index, (_, where) in enumerate(self._originals.parameters):
                if not parameters.is_same(values[index], self._checked[index]):
                    parameters.check_attributes(self._checkers[index], values[index], where)
            self._checked = values
        return values

    def at(self, values: Sequence[Value]) -> CompiledModels:
        """The models at these values, without `summed`. Raises InputError if they have none."""
        with self._lock:
            self._store(values)
            devices = [self._compiled(own, values) for own in self._devices]
            coupling = [self._compiled(own, values) for own in self._coupling]
        return replace(self._joined(devices, coupling), originals=self._originals.at(values))

    def _compiled(self, part: "_Latest[_Compiled]", values: Sequence[Value]) -> _Compiled:
        try:
            return part.at(values)
        except InputError as error:
            raise self._blame_infinity(part, values, error) or error from None

    def _blame_infinity(
        self, part: "_Latest[Any]", values: Sequence[Value], error: InputError
    ) -> InputError | None:
        """The error for the first parameter whose infinity the part cannot take, if any."""
        numbers = {index: parameters.numbers_in(values[index]) for index in part.positions}
        suspects = [index for index, own in numbers.items() if np.isinf(own).any()]
        trial = list(values)
        for index in suspects:
            trial[index] = parameters.generic_value(self._copies[index], np.random.default_rng(0))
        for index in suspects:
            trial[index] = values[index]
            self._store(trial)
            try:
                part.at(trial)
            except InputError:
                where = error.message.partition(": ")[0]
                return InputError(
                    f"{where}: the parameter {self._copies[index].name()} has an infinity in its "
                    "value; give finite numbers. Only a limit that always holds may be infinite, "
                    "and not in a device's part of a coupling constraint"
                )
        return None

    def _store(self, values: Sequence[Value]) -> None:
        for own, value in zip(self._copies, values, strict=True):
            parameters.store_value(own, value)

    def _positions(self, part: Any) -> list[int]:
        """Where the parameters of a model or a constraint are among the values."""
        ids = set(map(id, part.parameters()))
        return [index for index, own in enumerate(self._copies) if id(own) in ids]

    def _joined(self, devices: Sequence["_Device"], coupling: Sequence[Coupling]) -> CompiledModels:
        return replace(
            self._models,
            variables=self._variables,
            devices=tuple(
                DeviceModel(named.name, own.entries, own.program)
                for named, own in zip(self._models.devices, devices, strict=True)
            ),
            coupling=tuple(coupling),
            summed=None,
            keys=self._keys._replace(
                auxiliary=[own.auxiliary_keys for own in devices],
                own_rows=[own.row_keys for own in devices],
            ),
        )


class _Latest(Generic[_Compiled]):
    """Compiles a model or a constraint again only if one of the values at `positions` is new."""

    def __init__(self, compile: Callable[[], _Compiled], positions: Sequence[int]) -> None:
        self.positions = positions
        self._compile = compile
        self._memo = Memo()
        self._last: tuple[list[Value], _Compiled] | None = None

    def at(self, values: Sequence[Value]) -> _Compiled:
        """The copies of the parameters must have these values."""
        own = [values[index] for index in self.positions]
        if self._last is None or not all(map(parameters.is_same, own, self._last[0])):
            with self._memo.active():
                self._last = (own, self._compile())
        return self._last[1]


class _Device(NamedTuple):
    entries: Indices
    program: ConicProgram
    auxiliary_keys: Indices
    row_keys: Indices


class _DeviceCompiler:
    """Compiles a model in the entries at the positions `used`, and gives it its keys."""

    def __init__(
        self, entry_keys: Indices, form: ModelForm, generic: ModelDraft, used: Indices
    ) -> None:
        self._form = form
        self._used = used
        entries, (program, variables, rows) = generic
        self._squared = np.flatnonzero(program.P.diagonal())
        auxiliary_keys, row_keys = steps.keys_by_pattern(
            program.constraints, variables.size, entry_keys[entries]
        )
        # These are by the numbers in a `TracedProgram`.
        self._auxiliary_keys = np.zeros(variables.size, np.intp)
        self._auxiliary_keys[variables[entries.size :]] = auxiliary_keys
        self._row_keys = np.zeros(1 + rows.max(initial=-1), np.intp)
        self._row_keys[rows] = row_keys
        self._row_signs = np.ones(self._row_keys.size)
        if equalities := canonical.equalities_of(program):
            keys = np.append(entry_keys[entries], STEPS * entry_keys.size + auxiliary_keys)
            self._row_signs[rows[: equalities.b.size]] = steps.leading_signs(equalities.A, keys)

    def current(self) -> _Device:
        draft = self._form.presolved(self._form.draft(), self._squared)
        entries, (program, variables, rows) = without_unused(draft, self._used)
        if equalities := canonical.equalities_of(program):
            signs = self._row_signs[rows[: equalities.b.size]]
            signed = AffineConstraint(
                scaled_rows(equalities.A, signs), signs * equalities.b, equalities.cone
            )
            program = program._replace(constraints=(signed, *program.constraints[1:]))
        auxiliary_keys = self._auxiliary_keys[variables[entries.size :]]
        if not variables.size:
            program = program.with_some_variable()  # also on a graph that gives it none to relay
            auxiliary_keys = np.array([STEPS * self._auxiliary_keys.size])
        return _Device(entries, program, auxiliary_keys, self._row_keys[rows])


def _ever_used(
    drafts: Sequence[ModelDraft], others: Sequence[ModelDraft], count: int
) -> list[Indices]:
    """As `used_entries` for any values, from the drafts at two sets of generic ones.

    A bound with a parameter may be the tightest in one period and infinite in the next. So it is
    compared with no other. It is a use, unless every model that names the entry has that bound.
    """
    fixed, marks = zip(*map(_without_varying_bounds, drafts, others), strict=True)
    least = np.full(count, np.inf)
    largest = np.full(count, -np.inf)
    for (entries, _), own in zip(drafts, marks, strict=True):
        least[entries] = np.minimum(least[entries], own)
        largest[entries] = np.maximum(largest[entries], own)
    differs = least < largest
    required = [
        differs[draft.entries] & (own != 0) for draft, own in zip(drafts, marks, strict=True)
    ]
    return used_entries(fixed, required)


def _without_varying_bounds(draft: ModelDraft, other: ModelDraft) -> tuple[ModelDraft, Vector]:
    """The draft with bounds, but for those that differ in `other`.

    Also a mark for each entry, which stands for those bounds, or is 0 if it has none.
    """
    program = draft.traced.program
    marks = np.zeros(program.c.size)
    constraints = []
    for g, other_g in zip(program.constraints, other.traced.program.constraints, strict=True):
        if g.cone.row_range:
            g.A.eliminate_zeros()
            slopes = g.A.sum(axis=1)
            varies = (g.b != other_g.b) | (slopes != other_g.A.sum(axis=1))
            varies &= (np.diff(g.A.indptr) == 1) & (g.b < np.inf)
            # The irrational weights keep different bounds from having one mark.
            row_marks = np.hypot(g.b + np.pi * slopes + np.e, g.cone.row_range[0] == 0)
            np.add.at(marks, g.A.indices[g.A.indptr[:-1][varies]], row_marks[varies])
            g = replace(g, b=np.where(varies, np.inf, g.b))
        constraints.append(g)
    traced = draft.traced._replace(program=program._replace(constraints=tuple(constraints)))
    return draft._replace(traced=canonical.with_bounds(traced, 0.0)), marks[: draft.entries.size]


def _generic_coupling(form: CouplingForm, entries: Sequence[Indices]) -> Coupling:
    """With its `sharers`. `entries` has those that each model uses."""
    # Generic values may lie outside the domain of a limit such as sqrt(p - 5).
    rows = {part: (A, np.where(np.isnan(b), 1.0, b)) for part, (A, b) in form.rows().items()}
    coupling = compile_coupling(form, rows, entries)
    if not form.varying_parts:
        return coupling
    terms = abs(coupling.A).tocsc()
    sharers = np.array([terms[:, own].sum(axis=1) > 0 for own in entries])
    sharers[[part for part in form.varying_parts if part is not None]] = True
    return coupling._replace(sharers=sharers)


def _coupling(
    form: CouplingForm, entries: Sequence[Indices], sharers: NDArray[np.bool_] | None
) -> Coupling:
    return compile_coupling(form, form.rows(), entries)._replace(sharers=sharers)


def _coupling_keys(
    coupling: Sequence[Coupling], entry_keys: Indices, horizon: int | None
) -> Indices:
    """By the rows' pattern, or by its shape for a constraint in which that shows no steps."""
    constraints = [
        AffineConstraint(own.A, own.b, ZeroCone() if own.is_equality else NonnegativeCone())
        for own in coupling
    ]
    _, keys = steps.keys_by_pattern(constraints, entry_keys.size, entry_keys)
    is_alone = np.bincount(keys // STEPS)[keys // STEPS] == 1
    start = 0
    for own in coupling:
        rows = np.arange(own.b.size)
        if is_alone[start + rows].all():
            by_shape = steps.keys_by_shape([rows.reshape(own.shape, order="F")], rows.size, horizon)
            keys[start + rows] = STEPS * (keys.size + start) + by_shape
        start += rows.size
    return steps.renumbered(keys)
