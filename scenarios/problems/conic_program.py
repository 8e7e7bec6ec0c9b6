"""A quadratic cost under conic constraints, with sparse matrices, and a first balance of its cones.

In 1/(μ − x) ≤ t with μ of a million, t is near a millionth. CVXPY puts both in one cone, whose rows
share a scale. The devices correct such an imbalance as they run, but only by a few times at each
restart, and they find their variables' scales before that.

So the cones are balanced beforehand, by sizes from least squares on logarithms. Each term of a row
should be as large as that row, and the rows of a cone should have sizes that lie on its surface.
Bounds are left out, since a large one often stands for none.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from saddlemesh.agents.algorithms.scaling.balance import Balance, balanced_constraint, correction
from saddlemesh.agents.problem import arrays, costs, prox
from saddlemesh.agents.problem.arrays import Indices, Operator, Vector
from saddlemesh.agents.problem.cones.base import UnevenCone
from saddlemesh.agents.problem.cones.symmetric import SemidefiniteCone
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.spectral import superlu_memory_errors
from saddlemesh.scenarios import limits
from saddlemesh.scenarios.problems.reuse import reused
from saddlemesh.transport.records import record

# The weights of the equations, where a term of a row has the weight 1.
_SURFACE_WEIGHT = 10.0
_PRIOR_WEIGHT = 0.05  # for a size of 1

_MOST_ITERATIONS = 500  # of conjugate gradients
_LEAST_IMBALANCE = 2.0  # a logarithm; a smaller one is within the error of this guess


@record("models.program")
class ConicProgram(NamedTuple):
    """Minimise ½dᵀPd + cᵀd + constant with d = x − center, for low ≤ x ≤ high."""

    P: Operator
    c: Vector
    constant: float
    low: Vector
    high: Vector
    constraints: tuple[AffineConstraint, ...]
    center: Vector | None = None  # None for the origin

    def in_variables(self, columns: Indices) -> "ConicProgram":
        """The program whose variable k is this one's `columns[k]`, or a new free one for −1."""
        P, matrices = _in_columns(self.P, [g.A for g in self.constraints], columns)
        pairs = zip(matrices, self.constraints, strict=True)
        return ConicProgram(
            P=P,
            c=_at(self.c, columns),
            constant=self.constant,
            low=np.append(self.low, -np.inf)[columns],
            high=np.append(self.high, np.inf)[columns],
            constraints=tuple(AffineConstraint(A, g.b, g.cone) for A, g in pairs),
            center=None if self.center is None else _at(self.center, columns),
        )

    def with_some_variable(self) -> "ConicProgram":
        """The program, with a free variable if it has none. Every device needs one."""
        return self if self.c.size else self.in_variables(np.array([-1]))

    def as_problem(self, shared: int) -> LocalProblem:
        """The program of a device, whose first `shared` variables are shared."""
        if not self.c.size:
            return self.with_some_variable().as_problem(shared)

        cost = costs.QuadraticCost(_stored(self.P), self.c, self.constant)
        is_bounded = np.isfinite(self.low).any() or np.isfinite(self.high).any()
        return LocalProblem(
            shared=shared,
            start=np.zeros(self.c.size),
            cost=cost if self.center is None else costs.CenteredCost(cost, self.center),
            phi=prox.BoxIndicator(self.low, self.high) if is_bounded else prox.ZeroFunction(),
            constraints=tuple(
                AffineConstraint(_stored(g.A), g.b, g.cone) for g in self.constraints
            ),
        )


@reused
def _in_columns(
    P: Operator, matrices: list[Operator], columns: Indices
) -> tuple[Operator, list[Operator]]:
    kept = np.flatnonzero(columns >= 0)
    shape = (P.shape[0], columns.size)
    S = sparse.csr_array((np.ones(kept.size), (columns[kept], kept)), shape=shape)
    return sparse.csr_array(S.T @ P @ S), [A @ S for A in matrices]


def _at(vector: Vector, columns: Indices) -> Vector:
    """Its entries at `columns`, with 0 for −1 and in place of −0."""
    values: Vector = np.append(vector, 0.0)[columns] + 0.0
    return values


@reused
def _stored(A: Operator) -> Operator:
    """The matrix in the form that a device keeps."""
    if A.shape[1] <= arrays.DENSE_SIDE:
        limits.check_memory(8 * A.shape[0] * A.shape[1], f"{A.shape[0]:,} rows of a model")
    return arrays.from_entries(*arrays.entries(A), A.shape)


@reused
def scaled_rows(A: Operator, factors: Vector) -> Operator:
    """A sparse matrix with each row times its factor."""
    A = sparse.csr_array(sparse.diags_array(factors) @ A)
    A.eliminate_zeros()
    return A


def with_balanced_cones(program: ConicProgram, semidefinite: bool) -> ConicProgram:
    """The same program, with other rows in the cones that need it.

    Semidefinite blocks count only with `semidefinite`.
    """
    cones = [_cone_to_balance(g, semidefinite) for g in program.constraints]
    if not any(cones):
        return program
    ends = np.cumsum([g.b.size for g in program.constraints])
    log_sizes = np.split(_log_row_sizes(program, cones), ends[:-1])
    constraints = []
    for g, cone, own_sizes in zip(program.constraints, cones, log_sizes, strict=True):
        if cone:
            imbalances = cone.imbalances(own_sizes)
            imbalances = correction(imbalances * (np.abs(imbalances) > _LEAST_IMBALANCE))
            g = balanced_constraint(g, Balance(*cone.balancing_map(imbalances)), program.c.size)
        constraints.append(replace(g, A=sparse.csr_array(g.A)))
    return program._replace(constraints=tuple(constraints))


def _cone_to_balance(g: AffineConstraint, semidefinite: bool) -> UnevenCone | None:
    is_left_out = isinstance(g.cone, SemidefiniteCone) and not semidefinite
    return g.cone if isinstance(g.cone, UnevenCone) and not is_left_out else None


def _surface_relations(g: AffineConstraint, cone: UnevenCone | None) -> Operator:
    return cone.surface_relations(g.b.size) if cone else sparse.csr_array((0, g.b.size))


def _log_row_sizes(program: ConicProgram, cones: list[UnevenCone | None]) -> Vector:
    A = sparse.vstack([g.A for g in program.constraints], format="csr")
    A.eliminate_zeros()
    A = A.tocoo()
    b = np.concatenate([g.b for g in program.constraints])
    # The unknowns are the logarithms of the rows' sizes, and then of the variables'.
    unknowns = sparse.eye_array(sum(A.shape), format="csr")
    rows = unknowns[: b.size]
    variables = unknowns[b.size :]
    surfaces = sparse.block_diag(list(map(_surface_relations, program.constraints, cones)))
    constant = np.flatnonzero(b)

    equations = [  # each with its weight and its right side
        (rows[A.row] - variables[A.col], 1.0, np.log(np.abs(A.data))),
        (rows[constant], 1.0, np.log(np.abs(b[constant]))),
        (surfaces @ rows, _SURFACE_WEIGHT, np.zeros(surfaces.shape[0])),
        (variables, _PRIOR_WEIGHT, np.zeros(program.c.size)),
        (rows, 1e-4, np.zeros(b.size)),  # for a row of zeros
    ]
    normal: Operator = sum(weight**2 * E.T @ E for E, weight, _ in equations)
    rhs = sum(weight**2 * E.T @ target for E, weight, target in equations)
    if any(isinstance(cone, SemidefiniteCone) for cone in cones):
        # Each diagonal entry is joined to a whole row of its block, which would fill the factors.
        jacobi = sparse.diags_array(1 / normal.diagonal())
        estimate: Vector = cg(normal, rhs, M=jacobi, maxiter=_MOST_ITERATIONS)[0][: b.size]
        return estimate
    with superlu_memory_errors():  # `spsolve` would crash if memory ran out
        log_sizes: Vector = splu(sparse.csc_array(normal)).solve(rhs)[: b.size]
    return log_sizes
