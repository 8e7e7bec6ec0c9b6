"""Undoes two habits of CVXPY's conic form that would slow the devices down.

It states a bound as a row, which then needs a multiplier. And it states ‖Ax − b‖² as ‖t‖² with
t = Ax − b, which gives a device a variable and a row for each row of its data.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from saddlemesh.agents.problem.arrays import Indices
from saddlemesh.agents.problem.cones.zero import ZeroCone
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.scenarios.problems.conic_program import ConicProgram

_MAX_FILL = 1_000_000  # entries that a substitution may add to P
_CENTER_ITERATIONS = 200  # any centre is correct, and a better one only rounds less


def with_bounds(program: ConicProgram, roundoff: float) -> ConicProgram:
    """The program with bounds in place of linear rows of one entry, and without rows that hold.

    A row without variables holds if it is violated by no more than `roundoff`.
    """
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
    for g, (rows, columns) in zip(program.constraints, singles, strict=True):
        is_kept = g.b < np.inf
        is_kept[rows] &= is_empty[columns]
        if g.cone.row_range:
            is_kept &= (np.diff(g.A.indptr) > 0) | (np.abs(g.cone.project_dual(-g.b)) > roundoff)
        if is_kept.any():
            constraints.append(AffineConstraint(g.A[is_kept], g.b[is_kept], g.cone))
    low = np.where(is_empty, program.low, low)
    high = np.where(is_empty, program.high, high)
    return program._replace(low=low + 0.0, high=high + 0.0, constraints=tuple(constraints))


def without_residuals(program: ConicProgram, kept: int) -> ConicProgram:
    """The program without variables that one equality defines and only the cost uses.

    The first `kept` variables stay where they are.
    """
    if not program.constraints or not isinstance(program.constraints[0].cone, ZeroCone):
        return program
    equalities, *others = program.constraints
    rows, columns = _definitions(program, kept)
    size = program.c.size
    remaining = np.delete(np.arange(size), columns)
    defining = equalities.A[rows]
    fill = min(remaining.size**2, np.sum(np.diff(defining.indptr).astype(float) ** 2))
    if not rows.size or not remaining.size or fill > _MAX_FILL:
        return program

    # x = S(y − center) + shift, where y has the remaining variables. The residuals are least at the
    # centre, so the constant is not a large number that the other terms have to cancel.
    identity = sparse.eye_array(size, format="csr")
    pivots = defining[:, columns].diagonal()
    solved = identity[:, columns] @ sparse.diags_array(1 / pivots)
    A = defining[:, remaining]
    b = equalities.b[rows]
    center = lsqr(A, b, atol=1e-14, btol=1e-14, iter_lim=_CENTER_ITERATIONS)[0]
    S = identity[:, remaining] - solved @ A
    shift = identity[:, remaining] @ center + solved @ (b - A @ center)
    P = S.T @ program.P @ S
    gradient = program.P @ shift + program.c

    left = np.delete(np.arange(equalities.b.size), rows)
    if left.size:
        others.insert(0, AffineConstraint(equalities.A[left], equalities.b[left], equalities.cone))
    smaller = program._replace(constraints=tuple(others)).in_variables(remaining)
    return smaller._replace(
        P=sparse.csr_array((P + P.T) / 2),
        c=S.T @ gradient,
        constant=program.constant + float(shift.dot(gradient + program.c)) / 2,
        center=center,
    )


def _definitions(program: ConicProgram, kept: int) -> tuple[Indices, Indices]:
    """The rows of the first constraint that define a variable, and those variables."""
    size = program.c.size
    counts = sum(np.bincount(g.A.indices, minlength=size) for g in program.constraints)
    is_free = np.isinf(program.low) & np.isinf(program.high)
    is_candidate = (counts == 1) & is_free & (program.P.diagonal() > 0) & (np.arange(size) >= kept)
    A = program.constraints[0].A.tocoo()
    found = is_candidate[A.col]
    rows, first = np.unique(A.row[found], return_index=True)
    return rows, A.col[found][first]
