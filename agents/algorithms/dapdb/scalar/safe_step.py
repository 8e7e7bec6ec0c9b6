"""The paper's τ̂: a step that passes the backtracking test at every iterate."""

from math import inf, sqrt

from saddlemesh.agents.algorithms.dapdb.listing import Constants
from saddlemesh.agents.problem.local import LocalProblem


def safe_step(problem: LocalProblem, c: Constants, zeta: float, bound: float) -> float:
    """τ̂ from the problem's Lipschitz constants, for multipliers of norm up to `bound`.

    Raises ValueError, with the reason, if a constant is unknown or τ̂ is infinite.
    """
    L_f, L_g, C_g = problem.smoothness()
    c_primal = 1 - c.delta - c.c_alpha - c.c_varsigma
    if problem.affine:
        primal_limit = c_primal / (2 * L_f) if L_f else inf
    elif bound == inf:
        raise ValueError("a nonlinear constraint needs a dual_bound")
    else:
        c_primal -= c.c_beta
        # The paper's root of a quadratic, rearranged to avoid cancellation.
        discriminant = L_f**2 + 4 * c_primal * (L_g * bound) ** 2 / c.c_beta
        primal_limit = 2 * c_primal / (L_f + sqrt(discriminant))
    dual_limit = sqrt(c.c_alpha * (1 - c.delta) / (2 * zeta)) / C_g if C_g else inf
    if min(primal_limit, dual_limit) == inf:
        raise ValueError("a device with a linear cost and no constraint sets no scale")
    return min(primal_limit, dual_limit)
