"""How a run of D-APDB chooses its steps: the scenario's keys, and the paper's safe step τ̂."""

from dataclasses import dataclass, replace
from math import inf, sqrt

from numpy.linalg import norm

from saddlemesh.agents.algorithms.methods.dapdb.listing import Constants
from saddlemesh.agents.algorithms.tolerances import TOLERANCES
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.transport.records import record

# The default constants under `steps: paper` and `steps: auto`.
PAPER = Constants(delta=0.1, c_alpha=0.1, c_beta=0.1, c_varsigma=0.1, rho=0.9)
AUTO = Constants(
    delta=0.01, c_alpha=0.4, c_beta=0.08, c_varsigma=0.24, rho=0.9, gamma_follows_tau=True
)
IN_METRIC = replace(AUTO, rho=0.8)  # the step in a metric uses only ρ


@record("dapdb.steps")
@dataclass(frozen=True)
class Steps:
    """The options of `dapdb`, `dapdb0` and `dapd`."""

    constants: Constants = AUTO
    tau: float | None = 1.0  # τ̄, the first step; None for `kappa` times the safe step τ̂
    kappa: float = 1.0
    zeta: float = 1.0  # the ratio of the dual step σ to τ
    c_gamma: float | None = None  # None under `steps: auto`
    backtracking: bool = True
    phase_one: bool = False  # whether to begin by finding a bound on the multipliers
    metric: str = "none"  # or "matrix" or "diagonal"


def safe_step(problem: LocalProblem, c: Constants, zeta: float, bound: float) -> float:
    """τ̂, which passes the backtracking test wherever the multipliers' norm is up to `bound`.

    Raises ValueError, with the reason, if a Lipschitz constant is unknown or τ̂ is infinite.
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


def is_at_bound(theta: Vector, bound: float) -> bool:
    """Whether ‖θ‖ has reached the dual bound."""
    return bound < inf and bool(norm(theta) >= bound * (1 - TOLERANCES.at_bound))
