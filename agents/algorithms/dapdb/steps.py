"""How a run of D-APDB chooses its steps: the scenario's keys, with their defaults filled in."""

from dataclasses import dataclass

from saddlemesh.agents.algorithms.dapdb.listing import Constants
from saddlemesh.transport.records import record

PAPER = Constants(delta=0.1, c_alpha=0.1, c_beta=0.1, c_varsigma=0.1, rho=0.9)
AUTO = Constants(
    delta=0.01, c_alpha=0.4, c_beta=0.08, c_varsigma=0.24, rho=0.9, gamma_follows_tau=True
)

# Stages that both kinds of run have. Checkpoints store these words.
MAIN = "main"
BOUND_LIFTED = "bound lifted"


@record("dapdb.steps")
@dataclass(frozen=True)
class Steps:
    """`tau` is τ̄; without it τ̄ is `kappa` times τ̂. Without `c_gamma` the steps are `auto`."""

    constants: Constants = AUTO
    tau: float | None = 1.0
    kappa: float = 1.0
    zeta: float = 1.0
    c_gamma: float | None = None
    search: bool = True
    phase_one: bool = False
    metric: str = "none"  # or "matrix" or "diagonal"
