"""CVXPY's conic form of a problem, in this project's cones.

The form is the one for SCS, since CVXPY reduces every other power cone to those of three rows for
it. CVXPY may replace a variable on the way. So a plain variable is set equal to the expressions of
interest, and the rows of that equality say where they ended up.

Two traits of that form would slow the devices down. It states a bound as a row, which then needs a
multiplier; `with_bounds` undoes that. It also states ‖Ax − b‖² as ‖t‖² with t = Ax − b, which gives
a device a variable and a row for each row of its data; `without_residuals` undoes that.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import lsqr

from saddlemesh.agents.problem.arrays import Indices, Operator, Vector
from saddlemesh.agents.problem.cones.base import Cone
from saddlemesh.agents.problem.cones.nonsymmetric import ExponentialCone, PowerCone
from saddlemesh.agents.problem.cones.symmetric import (
    NonnegativeCone,
    RotatedProduct,
    SecondOrderProduct,
    SemidefiniteCone,
    ZeroCone,
    triangle_rows,
)
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.conic_program import ConicProgram
from saddlemesh.scenarios.problems.cvxpy_models.checks import not_dpp_error
from saddlemesh.scenarios.problems.reuse import reused
from saddlemesh.scenarios.process_state import warnings_muted

_MAX_FILL = 1_000_000  # entries that a substitution may add to P
_CENTER_ITERATIONS = 200  # any centre is correct, and a better one only rounds less


class TracedProgram(NamedTuple):
    """A program, with a number for each variable and each row that stays when others go."""

    program: ConicProgram
    variables: Indices
    rows: Indices  # of all constraints, in their order

    def in_variables(self, columns: Indices) -> "TracedProgram":
        """The program whose variable k is this one's `columns[k]`."""
        return TracedProgram(self.program.in_variables(columns), self.variables[columns], self.rows)


class CanonicalForm:
    """The program without bounds that minimises `cost`. It also follows the `tracked` expressions.

    With `keeps_parameters` the problem must be DPP, and CVXPY then reduces it only once.
    """

    def __init__(
        self,
        cost: Any,
        constraints: Sequence[Any],
        tracked: Sequence[Any],
        where: str,
        keeps_parameters: bool = False,
    ) -> None:
        # The last entry gives CVXPY a variable even if the model has none.
        flat = [*(cp.reshape(part, (part.size,), order="F") for part in tracked), np.zeros(1)]
        self._copy = cp.Variable(sum(part.size for part in flat))
        self._problem = cp.Problem(cp.Minimize(cost), [self._copy == cp.hstack(flat), *constraints])
        self._stated = (self._problem.objective, *constraints, *tracked)
        self._where = where
        self._keeps_parameters = keeps_parameters

    def current(self) -> tuple[TracedProgram, Operator, Vector]:
        """The program at the parameters' present values.

        Also T and an offset: the tracked expressions are Tx + offset, each in column-major order.
        """
        data, constant = self._problem_data()
        b = data["b"]
        first = data["param_prob"].var_id_to_col[self._copy.id]
        untied = _untied(data["A"], data.get("P"), first, self._copy.size)
        checked_b = _without_limits(b, data["dims"], untied.ties)
        if not (untied.is_finite and np.isfinite(np.r_[checked_b, data["c"], constant]).all()):
            raise InputError(f"{self._where}: its data has NaN or infinity; give finite numbers")

        groups = _constraints(untied.A, b, data["dims"], untied.ties, self._where)
        unbounded = np.full(untied.columns.size, np.inf)
        program = ConicProgram(
            P=untied.P,
            c=data["c"][untied.columns],
            constant=constant,
            low=-unbounded,
            high=unbounded,
            constraints=tuple(g for g, _ in groups),
        )
        rows = np.concatenate([np.empty(0, np.intp), *(own for _, own in groups)])
        traced = TracedProgram(program, np.arange(untied.columns.size), rows)
        return traced, untied.T, b[untied.ties[:-1]] / untied.signs

    def _problem_data(self) -> tuple[dict[str, Any], float]:
        """CVXPY's data, and the constant of the cost."""
        is_dpp = self._keeps_parameters
        try:
            with warnings_muted():  # they advise on CVXPY's own solve
                data, _, inverse = self._problem.get_problem_data(
                    cp.SCS, enforce_dpp=is_dpp, ignore_dpp=not is_dpp
                )
        except MemoryError:
            raise
        except cp.error.DPPError:
            raise not_dpp_error(self._stated, self._where) from None
        except Exception as error:
            raise InputError(f"{self._where}: CVXPY cannot compile it: {error}") from None
        return data, float(inverse[-1][cp.settings.OFFSET])


class _Untied(NamedTuple):
    """CVXPY's matrices without the variable that copies the tracked expressions."""

    A: Operator
    P: Operator
    T: Operator
    columns: Indices  # of the other variables
    ties: Indices  # the rows that define the copy
    signs: Vector  # of the copy in all but the last of them
    is_finite: bool


@reused
def _untied(A: Operator, P: Operator | None, first: int, count: int) -> _Untied:
    """The copy has `count` columns from `first` on."""
    A = sparse.csr_array(A)
    size = A.shape[1]
    P = sparse.csr_array((size, size) if P is None else P)
    is_finite = bool(np.isfinite(A.data).all() and np.isfinite(P.data).all())
    copy_columns = first + np.arange(count)
    ties = A[:, copy_columns].tocsc()
    signs = ties.data[:-1]
    others = np.delete(np.arange(size), copy_columns)
    A = A[:, others]
    T = sparse.csr_array(sparse.diags_array(-1 / signs) @ A[ties.indices[:-1]])
    T.eliminate_zeros()
    return _Untied(A, ((P + P.T) / 2)[others][:, others], T, others, ties.indices, signs, is_finite)


@reused
def _rows_of(A: Operator, rows: Indices | NDArray[np.bool_]) -> Operator:
    return A[rows]


def _without_limits(b: Vector, dims: Any, tie_rows: Indices) -> Vector:
    """b, with zeros where it may be infinite: in an upper limit, and in a tracked expression."""
    inequalities = dims.zero + np.arange(dims.nonneg)
    checked = b.copy()
    checked[inequalities] = b[inequalities].clip(max=0)
    checked[tie_rows] = 0.0
    return checked


def _constraints(
    A: Operator, b: Vector, dims: Any, skipped: Indices, where: str
) -> list[tuple[AffineConstraint, Indices]]:
    """A constraint for each kind of cone, with its rows' numbers, without `skipped` equalities."""
    triangles = [side * (side + 1) // 2 for side in dims.psd]
    sizes = [dims.zero, dims.nonneg, *dims.soc, *triangles, 3 * dims.exp, 3 * len(dims.p3d)]
    if sum(sizes) != b.size:
        raise InputError(
            f"{where}: it needs a cone other than the linear, second-order, semidefinite, "
            "exponential and power cones; restate it with those"
        )
    equalities, inequalities, *blocks = np.split(np.arange(b.size), list(accumulate(sizes[:-1])))
    groups: list[tuple[Indices, Cone]] = [
        (np.setdiff1d(equalities, skipped, assume_unique=True), ZeroCone()),
        (inequalities, NonnegativeCone()),
        (blocks[-2], ExponentialCone()),
        (blocks[-1], PowerCone(np.array(dims.p3d, float))),
    ]
    constraints = [
        (AffineConstraint(_rows_of(A, rows), b[rows], cone), rows)
        for rows, cone in groups
        if rows.size
    ]
    for size in sorted(set(dims.soc)):
        cones = np.array([rows for rows in blocks[: len(dims.soc)] if rows.size == size])
        constraints += _second_order(A, b, cones)
    next_number = b.size  # a square has more rows than CVXPY's triangle
    for side, rows in zip(dims.psd, blocks[len(dims.soc) : -2], strict=True):
        to_square = triangle_rows(side, *np.triu_indices(side)).T
        square_A = sparse.csr_array(to_square @ A[rows])
        g = AffineConstraint(square_A, to_square @ b[rows], SemidefiniteCone())
        constraints.append((g, next_number + np.arange(side**2)))
        next_number += side**2
    return constraints


def _second_order(A: Operator, b: Vector, cones: Indices) -> list[tuple[AffineConstraint, Indices]]:
    """The constraints for some cones of one size. `cones` has the rows of each.

    CVXPY writes ‖w‖² ≤ uv with u + v and u − v as its first rows. Those cones get u and v back, so
    that the devices can scale them apart.
    """
    size = cones.shape[1]
    is_rotated = np.zeros(len(cones), bool)
    if size > 2:
        sizes = abs(sparse.hstack((A, b[:, None]), format="csr"))
        is_rotated = abs(sizes[cones[:, 0]] - sizes[cones[:, 1]]).sum(axis=1) == 0
    constraints = []
    if (rows := cones[~is_rotated].ravel()).size:
        constraints.append(
            (AffineConstraint(_rows_of(A, rows), b[rows], SecondOrderProduct(size)), rows)
        )
    if (rows := cones[is_rotated].ravel()).size:
        cone = RotatedProduct(size)
        # Adding rows before scaling them makes the terms that cancel exactly zero.
        signs = cone.clarabel_rows(rows.size).sign()
        signs.eliminate_zeros()
        scales = sparse.diags_array(np.diff(signs.indptr) ** -0.5)
        rotated_A = sparse.csr_array(scales @ (signs @ A[rows]))
        constraints.append((AffineConstraint(rotated_A, scales @ (signs @ b[rows]), cone), rows))
    return constraints


def equalities_of(program: ConicProgram) -> AffineConstraint | None:
    """They are its first constraint, if it has any."""
    return next((g for g in program.constraints[:1] if isinstance(g.cone, ZeroCone)), None)


def with_bounds(traced: TracedProgram, roundoff: float) -> TracedProgram:
    """The program with bounds in place of linear rows of one entry, and without rows that hold.

    A row without variables holds if it is violated by no more than `roundoff`.
    """
    program = traced.program
    low = program.low.copy()
    high = program.high.copy()
    singles = []
    for g in program.constraints:
        g.A.eliminate_zeros()
        is_single = (np.diff(g.A.indptr) == 1) & (g.b < np.inf)
        rows = np.flatnonzero(is_single) if g.cone.row_range else np.empty(0, np.intp)
        columns = g.A.indices[g.A.indptr[rows]]
        singles.append((rows, columns))
        if g.cone.row_range:
            ends = (g.b[rows] + np.array(g.cone.row_range)[:, None]) / g.A.data[g.A.indptr[rows]]
            np.maximum.at(low, columns, ends.min(axis=0))
            np.minimum.at(high, columns, ends.max(axis=0))

    # Bounds that contradict each other stay rows, so that the devices find them infeasible.
    is_empty = low > high
    constraints = []
    kept_rows = [np.empty(0, bool)]
    for g, (rows, columns) in zip(program.constraints, singles, strict=True):
        is_kept = g.b < np.inf
        is_kept[rows] &= is_empty[columns]
        if g.cone.row_range:
            is_kept &= (np.diff(g.A.indptr) > 0) | (np.abs(g.cone.project_dual(-g.b)) > roundoff)
        kept_rows.append(is_kept)
        if is_kept.any():
            constraints.append(AffineConstraint(_rows_of(g.A, is_kept), g.b[is_kept], g.cone))
    low = np.where(is_empty, program.low, low)
    high = np.where(is_empty, program.high, high)
    program = program._replace(low=low + 0.0, high=high + 0.0, constraints=tuple(constraints))
    return TracedProgram(program, traced.variables, traced.rows[np.concatenate(kept_rows)])


def without_residuals(traced: TracedProgram, kept: int, squared: Indices | None) -> TracedProgram:
    """The program without variables that one equality defines and only the cost uses.

    The first `kept` variables stay where they are. Only those go that have a square in the cost,
    or that are among the `squared`, if given: their weight may be 0 for now.
    """
    program = traced.program
    if not equalities_of(program):
        return traced
    equalities, *others = program.constraints
    size = program.c.size
    counts = sum(np.bincount(g.A.indices, minlength=size) for g in program.constraints)
    is_squared = program.P.diagonal() > 0 if squared is None else np.isin(np.arange(size), squared)
    is_free = np.isinf(program.low) & np.isinf(program.high)
    is_candidate = (counts == 1) & is_free & is_squared & (np.arange(size) >= kept)
    substitution = _substitution(equalities.A, program.P, is_candidate)
    if substitution is None:
        return traced

    # x = S(y − center) + shift, where y has the remaining variables. The residuals are least at the
    # centre, so the constant is not a large number that the other terms have to cancel.
    rows, remaining, A, solved, S_transposed, P = substitution
    b = equalities.b[rows]
    center = _least_squares(A, b)
    shift = solved @ (b - A @ center)
    shift[remaining] += center
    gradient = program.P @ shift + program.c

    left = np.delete(np.arange(equalities.b.size), rows)
    if left.size:
        left_A = _rows_of(equalities.A, left)
        others.insert(0, AffineConstraint(left_A, equalities.b[left], equalities.cone))
    smaller = program._replace(constraints=tuple(others)).in_variables(remaining)
    smaller = smaller._replace(
        P=P,
        c=S_transposed @ gradient,
        constant=program.constant + float(shift.dot(gradient + program.c)) / 2,
        center=center,
    )
    return TracedProgram(smaller, traced.variables[remaining], np.delete(traced.rows, rows))


class _Substitution(NamedTuple):
    """The matrices with which `without_residuals` replaces some variables."""

    rows: Indices  # the equalities that define them
    remaining: Indices  # the other variables
    A: Operator  # the terms of those in these rows
    solved: Operator  # from what the rows lack to the replaced variables
    S_transposed: Operator
    P: Operator  # in the remaining variables


@reused
def _substitution(
    equalities: Operator, P: Operator, is_candidate: NDArray[np.bool_]
) -> _Substitution | None:
    """None if no row defines a candidate, or if P would grow too much."""
    terms = equalities.tocoo()
    found = is_candidate[terms.col]
    rows, first = np.unique(terms.row[found], return_index=True)
    columns = terms.col[found][first]
    remaining = np.delete(np.arange(is_candidate.size), columns)
    defining = equalities[rows]
    fill = min(remaining.size**2, np.sum(np.diff(defining.indptr).astype(float) ** 2))
    if not rows.size or not remaining.size or fill > _MAX_FILL:
        return None
    identity = sparse.eye_array(is_candidate.size, format="csr")
    pivots = defining[:, columns].diagonal()
    solved = identity[:, columns] @ sparse.diags_array(1 / pivots)
    A = defining[:, remaining]
    S = identity[:, remaining] - solved @ A
    P = S.T @ P @ S
    return _Substitution(rows, remaining, A, solved, S.T, sparse.csr_array((P + P.T) / 2))


@reused
def _least_squares(A: Operator, b: Vector) -> Vector:
    x: Vector = lsqr(A, b, atol=1e-14, btol=1e-14, iter_lim=_CENTER_ITERATIONS)[0]
    return x
