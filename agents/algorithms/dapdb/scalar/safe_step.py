"""The paper's τ̂: a step that passes the test whatever the iterate. It needs the constants."""

from math import inf, sqrt

from saddlemesh.agents.algorithms.dapdb.listing import Constants
from saddlemesh.agents.problem.local import LocalProblem


def safe_step(problem: LocalProblem, c: Constants, zeta: float, bound: float) -> float:
    """Raises ValueError, with the reason, where τ̂ cannot be had."""
    L_f, L_g, C_g = problem.smoothness()
    slack = 1 - c.delta - c.c_alpha - c.c_varsigma
    if problem.affine:
        primal = slack / (2 * L_f) if L_f else inf
    elif bound == inf:
        raise ValueError("a nonlinear constraint needs a dual_bound")
    else:
        slack -= c.c_beta
        # The printed root, rearranged so that it does not cancel.
        primal = 2 * slack / (L_f + sqrt(L_f**2 + 4 * slack * (L_g * bound) ** 2 / c.c_beta))
    dual = sqrt(c.c_alpha * (1 - c.delta) / (2 * zeta)) / C_g if C_g else inf
    if min(primal, dual) == inf:
        raise ValueError("a device with a linear cost and no constraint sets no scale")
    return min(primal, dual)
