"""Balances the cones of one program from the sizes that its own numbers suggest.

In 1/(μ − x) ≤ t with μ of a million, t is near a millionth. CVXPY puts both in one cone, whose rows
share a scale. The devices correct such an imbalance as they run, but only by a few times at each
restart, and they find their variables' scales before that.

The sizes come from least squares on logarithms. Each term of a row should be as large as that row,
and the rows of a cone should have sizes that lie on its surface. Bounds are left out, since a large
one often stands for none.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from saddlemesh.agents.algorithms.scaling.balance import Balance, balanced_constraint, correction
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.cones.uneven import UnevenCone
from saddlemesh.agents.problem.constraints import AffineConstraint
from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.agents.problem.spectral import superlu_memory_errors
from saddlemesh.scenarios.problems.conic_program import ConicProgram

# The weights of the equations, where a term of a row has the weight 1.
_SURFACE_WEIGHT = 10.0
_PRIOR_WEIGHT = 0.05  # for a size of 1

_LEAST_IMBALANCE = 2.0  # a logarithm; a smaller one is within the error of this guess


def with_balanced_cones(program: ConicProgram) -> ConicProgram:
    """The same program, with other rows in the cones that need it."""
    if not any(isinstance(g.cone, UnevenCone) for g in program.constraints):
        return program
    ends = np.cumsum([g.b.size for g in program.constraints])
    log_sizes = np.split(_log_row_sizes(program), ends[:-1])
    constraints = []
    for g, own_sizes in zip(program.constraints, log_sizes, strict=True):
        if isinstance(g.cone, UnevenCone):
            imbalances = g.cone.imbalances(own_sizes)
            imbalances = correction(imbalances * (np.abs(imbalances) > _LEAST_IMBALANCE))
            g = balanced_constraint(g, Balance(*g.cone.balancing_map(imbalances)), program.c.size)
        constraints.append(replace(g, A=sparse.csr_array(g.A)))
    return program._replace(constraints=tuple(constraints))


def _surface_relations(g: AffineConstraint) -> Operator:
    if isinstance(g.cone, UnevenCone):
        return g.cone.surface_relations(g.b.size)
    return sparse.csr_array((0, g.b.size))


def _log_row_sizes(program: ConicProgram) -> Vector:
    A = sparse.vstack([g.A for g in program.constraints], format="csr")
    A.eliminate_zeros()
    A = A.tocoo()
    b = np.concatenate([g.b for g in program.constraints])
    # The unknowns are the logarithms of the rows' sizes, and then of the variables'.
    unknowns = sparse.eye_array(sum(A.shape), format="csr")
    rows = unknowns[: b.size]
    variables = unknowns[b.size :]
    surfaces = sparse.block_diag(list(map(_surface_relations, program.constraints)))
    constant = np.flatnonzero(b)

    equations = [  # each with its weight and its right side
        (rows[A.row] - variables[A.col], 1.0, np.log(np.abs(A.data))),
        (rows[constant], 1.0, np.log(np.abs(b[constant]))),
        (surfaces @ rows, _SURFACE_WEIGHT, np.zeros(surfaces.shape[0])),
        (variables, _PRIOR_WEIGHT, np.zeros(program.c.size)),
        (rows, 1e-4, np.zeros(b.size)),  # for a row of zeros
    ]
    normal = sum(weight**2 * E.T @ E for E, weight, _ in equations)
    rhs = sum(weight**2 * E.T @ target for E, weight, target in equations)
    with superlu_memory_errors():  # `spsolve` would crash if memory ran out
        log_sizes: Vector = splu(sparse.csc_array(normal)).solve(rhs)[: b.size]
    return log_sizes
