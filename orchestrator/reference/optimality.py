"""Checks a conic solver's answer against the optimality conditions."""

from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Vector

_TOLERANCE = 1e-7  # on the relative residuals and the relative duality gap


def objective_error_bound(data: dict[str, Any], x: Vector, s: Vector, z: Vector) -> float | None:
    """How far the objective may be from the optimum, or None if the answer fails the check.

    `data` is CVXPY's standard form: minimise ½xᵀPx + cᵀx subject to Ax + s = b with s in a cone.
    The solvers keep s and its multiplier z in their cones, so only the residuals and the gap are
    checked. Each is compared with the sum of the magnitudes of its terms.
    """
    A = data["A"]
    b = data["b"]
    c = data["c"]
    P = data.get("P")
    Px = np.zeros(x.size) if P is None else P @ x
    primal_residual = np.abs(A @ x + s - b)
    dual_residual = np.abs(Px + c + A.T @ z)
    primal_terms = abs(A) @ np.abs(x) + np.abs(b)
    cost_terms = np.abs(c) + (0.0 if P is None else abs(P) @ np.abs(x))
    dual_terms = cost_terms + abs(A).T @ np.abs(z)
    gap = primal_residual.dot(np.abs(z)) + dual_residual.dot(np.abs(x)) + abs(s.dot(z))
    # The problem is scaled to numbers near 1, so fixed floors serve for terms that tend to zero.
    objective_terms = cost_terms.dot(np.abs(x)) + 1e-3
    passes = (
        (primal_residual <= _TOLERANCE * (primal_terms + 0.1)).all()
        and (dual_residual <= _TOLERANCE * (dual_terms + 0.1)).all()
        and gap <= _TOLERANCE * objective_terms
    )
    round_off = 1e-14 * objective_terms
    return float(gap + round_off) if passes else None
