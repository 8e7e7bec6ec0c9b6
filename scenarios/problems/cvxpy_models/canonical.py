"""CVXPY's conic form of a problem, in this project's cones.

The form is the one for SCS, since CVXPY reduces every other power cone to those of three rows for
it. CVXPY may replace a variable on the way. So a plain variable is set equal to the expressions of
interest, and the rows of that equality say where they ended up.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.cones.base import Cone
from saddlemesh.agents.problem.cones.exponential import ExponentialCone
from saddlemesh.agents.problem.cones.nonnegative import NonnegativeCone
from saddlemesh.agents.problem.cones.power import PowerCone
from saddlemesh.agents.problem.cones.rotated import RotatedProduct
from saddlemesh.agents.problem.cones.second_order import SecondOrderProduct
from saddlemesh.agents.problem.cones.semidefinite import SemidefiniteCone, triangle_rows
from saddlemesh.agents.problem.cones.zero import ZeroCone
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.conic_program import ConicProgram
from saddlemesh.scenarios.process_state import warnings_muted


class Canonical(NamedTuple):
    """A program without bounds, in whose variables x the tracked expressions are Tx + offset."""

    program: ConicProgram
    T: Operator  # a row for each entry of each expression, in column-major order
    offset: Vector


def canonicalize(
    cost: Any, constraints: Sequence[Any], tracked: Sequence[Any], where: str
) -> Canonical:
    """The form of minimising `cost`, with the parameters at their present values."""
    # The last entry gives CVXPY a variable even if the model has none.
    flat = [*(cp.reshape(part, (part.size,), order="F") for part in tracked), np.zeros(1)]
    copy = cp.Variable(sum(part.size for part in flat))
    problem = cp.Problem(cp.Minimize(cost), [copy == cp.hstack(flat), *constraints])
    try:
        with warnings_muted():  # they advise on CVXPY's own solve
            data, _, inverse = problem.get_problem_data(cp.SCS, ignore_dpp=True)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{where}: CVXPY cannot compile it: {error}") from None
    A = sparse.csr_array(data["A"])
    b = data["b"]
    size = A.shape[1]
    P = sparse.csr_array(data.get("P", (size, size)))
    constant = float(inverse[-1][cp.settings.OFFSET])
    copy_columns = data["param_prob"].var_id_to_col[copy.id] + np.arange(copy.size)
    ties = A[:, copy_columns].tocsc()
    checked_b = _without_limits(b, data["dims"], ties.indices)
    if not np.isfinite(np.concatenate((A.data, checked_b, P.data, data["c"], [constant]))).all():
        raise InputError(f"{where}: its data has NaN or infinity; give finite numbers")

    tie_rows = ties.indices[:-1]
    signs = ties.data[:-1]
    others = np.delete(np.arange(size), copy_columns)
    A = A[:, others]
    T = sparse.csr_array(sparse.diags_array(-1 / signs) @ A[tie_rows])
    T.eliminate_zeros()
    unbounded = np.full(others.size, np.inf)
    program = ConicProgram(
        P=((P + P.T) / 2)[others][:, others],
        c=data["c"][others],
        constant=constant,
        low=-unbounded,
        high=unbounded,
        constraints=tuple(_constraints(A, b, data["dims"], ties.indices, where)),
    )
    return Canonical(program, T, b[tie_rows] / signs)


def _without_limits(b: Vector, dims: Any, tie_rows: Indices) -> Vector:
    """b, with zeros where it may be infinite: in an upper limit, and in a tracked expression."""
    inequalities = dims.zero + np.arange(dims.nonneg)
    checked = b.copy()
    checked[inequalities] = b[inequalities].clip(max=0)
    checked[tie_rows] = 0.0
    return checked


def _constraints(
    A: Operator, b: Vector, dims: Any, skipped: Indices, where: str
) -> list[AffineConstraint]:
    """A constraint for each kind of cone, without the `skipped` equalities."""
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
    constraints = [AffineConstraint(A[rows], b[rows], cone) for rows, cone in groups if rows.size]
    for size in sorted(set(dims.soc)):
        cones = np.array([rows for rows in blocks[: len(dims.soc)] if rows.size == size])
        constraints += _second_order(A, b, cones)
    for side, rows in zip(dims.psd, blocks[len(dims.soc) : -2], strict=True):
        to_square = triangle_rows(side, *np.triu_indices(side)).T
        square_A = sparse.csr_array(to_square @ A[rows])
        constraints.append(AffineConstraint(square_A, to_square @ b[rows], SemidefiniteCone()))
    return constraints


def _second_order(A: Operator, b: Vector, cones: Indices) -> list[AffineConstraint]:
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
        constraints.append(AffineConstraint(A[rows], b[rows], SecondOrderProduct(size)))
    if (rows := cones[is_rotated].ravel()).size:
        cone = RotatedProduct(size)
        # Adding rows before scaling them makes the terms that cancel exactly zero.
        signs = cone.clarabel_rows(rows.size).sign()
        signs.eliminate_zeros()
        scales = sparse.diags_array(np.diff(signs.indptr) ** -0.5)
        rotated_A = sparse.csr_array(scales @ (signs @ A[rows]))
        constraints.append(AffineConstraint(rotated_A, scales @ (signs @ b[rows]), cone))
    return constraints
