"""Compiles a coupling constraint to rows in the numbered entries."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.vstack import Vstack
from scipy import sparse
from scipy.sparse.linalg import spsolve

from saddlemesh.agents.problem.arrays import Indices, Operator, Vector
from saddlemesh.agents.problem.spectral import superlu_memory_errors
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.conic_program import ConicProgram, scaled_rows
from saddlemesh.scenarios.problems.cvxpy_models import checks, expressions
from saddlemesh.scenarios.problems.cvxpy_models.canonical import CanonicalForm, equalities_of
from saddlemesh.scenarios.problems.cvxpy_models.compiled import Coupling
from saddlemesh.scenarios.problems.cvxpy_models.expressions import Numbering, quoted
from saddlemesh.scenarios.problems.cvxpy_models.originals import StatedCoupling, summed
from saddlemesh.scenarios.problems.reuse import reused

_BYTES_PER_TERM = 200  # of a coupling row, while it is put on the graph


# The A and the b with which an excess is Ax − b: of each model's part by the model's index, or
# of a whole constraint under None.
Rows: TypeAlias = Mapping[int | None, tuple[Operator, Vector]]


class CouplingForm:
    """One coupling constraint on its way through CVXPY.

    With `keeps_parameters` it must be DPP, and a parameter counts as a constant even while it is 0.
    """

    def __init__(
        self,
        stated: StatedCoupling,
        where: str,
        numbering: Numbering,
        keeps_parameters: bool = False,
    ) -> None:
        self.where = where
        self.whole = summed(stated)
        self.parts: dict[Any, Any] = dict(stated) if isinstance(stated, Mapping) else {None: stated}
        self.varying_parts = [key for key, part in self.parts.items() if part.parameters()]
        self.roundoff = expressions.Roundoff(self.whole)
        self.entry_count = numbering.count
        self._numbering = numbering
        self._stand_ins: list[tuple[cp.Parameter, Any]] = []  # each with its expression
        if keeps_parameters:
            checks.check_dpp(list(self.parts.values()), where)
        self._forms = {key: self._form(part, keeps_parameters) for key, part in self.parts.items()}
        self.unowned = ""  # as in `Coupling`, for a whole constraint
        if None in self.parts and _has_constant_among_variables(stated, keeps_parameters):
            self.unowned = (
                f"{where}, {quoted(stated)}, has a constant among its variables, which may be a "
                "device's and would stay when it leaves. If it is the mesh's, put it alone on the "
                "other side. If not, give a list with one constraint for each device, such as "
                "coupling=[[supply[i] == demand[i] for i in devices]], whose sides are summed"
            )

    def rows(self) -> Rows:
        """At the parameters' present values."""
        for stand_in, term in self._stand_ins:
            with np.errstate(all="ignore"):
                stand_in.save_value(np.asarray(term.value, float))
        return {key: self._rows_of(self.parts[key], *form) for key, form in self._forms.items()}

    def _form(self, constraint: Any, keeps_parameters: bool) -> tuple[CanonicalForm, list[Any]]:
        variables = constraint.variables()
        for variable in variables:
            if variable.id not in self._numbering.ids:
                raise InputError(
                    f"{self.where}: the variable {variable.name()} of {quoted(constraint)} is in "
                    "no device's model; add it to the cost or the constraints of the device that "
                    "sets it"
                )
        excess = expressions.excess_of(constraint)
        if keeps_parameters:
            excess = self._with_stand_ins(excess)
        return CanonicalForm(0, [], [excess, *variables], self.where, keeps_parameters), variables

    def _with_stand_ins(self, term: Any) -> Any:
        """With a parameter in place of a limit such as min(p, q), which DPP gives a variable."""
        if (term == 0).is_dpp():
            return term
        if term.variables():
            return term.copy(list(map(self._with_stand_ins, term.args)))
        stand_in = cp.Parameter(term.shape)
        self._stand_ins.append((stand_in, term))
        return stand_in

    def _rows_of(
        self, constraint: Any, form: CanonicalForm, variables: Sequence[Any]
    ) -> tuple[Operator, Vector]:
        traced, T, offset = form.current()
        size = constraint.size
        T, tracking = _split_rows(T, size)
        entries, columns = self._numbering.match(variables, tracking)
        offset = offset[:size]
        if not np.isin(T.indices, columns).all():
            place = f"{self.where}: {quoted(constraint)}"
            T, offset = _without_auxiliaries(traced.program, T, offset, columns, place)
        return _in_entries(T, columns, entries, self.entry_count), -offset


def compile_coupling(form: CouplingForm, rows: Rows, used: Sequence[Indices]) -> Coupling:
    """`rows` are from the form. `used` has the entries that each model uses."""
    if None not in rows:
        return _from_parts(form, rows, used)
    A, b = rows[None]
    is_equality = expressions.is_equality(form.whole)
    is_unlimited = (b == np.inf) & (not is_equality)
    if not np.isfinite(b[~is_unlimited]).all():
        raise InputError(f"{form.where}: {quoted(form.whole)} cannot hold; give a finite limit")
    A = scaled_rows(A, 1.0 * ~is_unlimited)
    b[is_unlimited] = 1.0  # the row becomes 0 ≤ 1, and keeps its place among the prices
    b[(np.diff(A.indptr) == 0) & (np.abs(b) <= form.roundoff.current())] = 0.0
    return Coupling(A, b, is_equality, form.whole.shape, unowned=form.unowned)


def _from_parts(form: CouplingForm, rows: Rows, used: Sequence[Indices]) -> Coupling:
    where = form.where
    whole = form.whole
    own_b = np.zeros((len(used), whole.size))
    user_counts = np.bincount(np.concatenate(used), minlength=form.entry_count)
    unowned = ""
    for model, part in form.parts.items():
        terms, own_b[model] = rows[model]
        if not np.isfinite(own_b[model]).all():
            raise InputError(f"{where}: {quoted(part)} has an infinite limit; give a finite one")
        if not np.isin(terms.indices, used[model]).all():
            raise InputError(
                f"{where}: {quoted(part)} has a variable that its device does not use. A list "
                "within coupling has each device's part of one sum; give other constraints singly"
            )
        if (user_counts[terms.indices] > 1).any():
            unowned = (
                f"{where}: {quoted(part)} has a variable that another device uses, so its term "
                "would stay when its device leaves. Give that device a variable t with t == term "
                "in its model, and couple the t"
            )
    A = _sum_of([terms for terms, _ in rows.values()])
    is_rounding = np.abs(own_b.sum(axis=0)) <= form.roundoff.current()
    b = -own_b.sum(axis=0) * (is_rounding & (np.diff(A.indptr) == 0))
    return Coupling(A, b, expressions.is_equality(whole), whole.shape, own_b, unowned)


@reused
def _split_rows(T: Operator, count: int) -> tuple[Operator, Operator]:
    return T[:count], T[count:]


@reused
def _in_entries(T: Operator, columns: Indices, entries: Indices, count: int) -> Operator:
    """T's `columns` as those of the `entries`, out of `count`."""
    A = T[:, columns].tocoo()
    A = sparse.csr_array((A.data, (A.row, entries[A.col])), shape=(T.shape[0], count))
    A.eliminate_zeros()
    return A


@reused
def _sum_of(matrices: list[Operator]) -> Operator:
    A = sum(matrices, sparse.csr_array(matrices[0].shape))
    A.eliminate_zeros()
    return A


def _without_auxiliaries(
    program: ConicProgram, T: Operator, offset: Vector, columns: Indices, place: str
) -> tuple[Operator, Vector]:
    """Tx + offset in `columns` alone. CVXPY defines others by equalities, as for `cumsum`."""
    equalities = equalities_of(program)
    T, W = _eliminated(T, equalities.A if equalities else T[:0], columns, place)
    assert equalities  # without any, the auxiliary variables have been refused
    return T, offset + W @ equalities.b


@reused
def _eliminated(
    T: Operator, E: Operator, columns: Indices, place: str
) -> tuple[Operator, Operator]:
    """T − WE and W, whose row k combines the equalities E to the auxiliary terms of T's row k."""
    auxiliary = np.setdiff1d(np.union1d(E.nonzero()[1], T.indices), columns)
    if auxiliary.size != E.shape[0]:
        raise InputError(
            f"{place} needs variables that no device has; give each device a variable t with "
            "t == term in its own model, and couple the t"
        )
    with superlu_memory_errors():
        W = spsolve(sparse.csc_array(E[:, auxiliary].T), sparse.csc_array(T[:, auxiliary].T))
    W = sparse.csr_array(W.T.reshape(T.shape[0], auxiliary.size))
    term_count = int(np.diff(E[:, columns].indptr)[W.indices].sum())
    limits.check_memory(_BYTES_PER_TERM * term_count, f"{place}, with {term_count:,} terms,")
    return sparse.csr_array(T - W @ E), W


def _has_constant_among_variables(constraint: Any, counts_parameters: bool) -> bool:
    joining = AddExpression | Concatenate | Hstack | Vstack
    terms = [
        term
        for part in expressions.parts_of(constraint)
        if isinstance(part, joining) and part.variables()
        for term in part.args
    ]
    return any(
        (counts_parameters and term.parameters()) or expressions.numbers_of(term).any()
        for term in terms
        if not term.variables()
    )
