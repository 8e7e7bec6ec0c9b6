"""How a run of D-APDB chooses its steps: the scenario's keys, with their defaults filled in."""

from dataclasses import dataclass

from saddlemesh.agents.algorithms.dapdb.listing import Constants
from saddlemesh.transport.records import record

# The default constants under `steps: paper` and `steps: auto`.
PAPER = Constants(delta=0.1, c_alpha=0.1, c_beta=0.1, c_varsigma=0.1, rho=0.9)
AUTO = Constants(
    delta=0.01, c_alpha=0.4, c_beta=0.08, c_varsigma=0.24, rho=0.9, gamma_follows_tau=True
)

# The stages of a run that both drivers have. Checkpoints store these words.
MAIN = "main"
BOUND_LIFTED = "bound lifted"  # continuing without `dual_bound`, after a multiplier reached it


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
