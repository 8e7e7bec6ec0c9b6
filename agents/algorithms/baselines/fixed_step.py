"""The base class of the baselines that keep one step size for the whole run."""

from typing import ClassVar, Literal

from saddlemesh.agents.algorithms.base import BaseAlgorithm
from saddlemesh.agents.algorithms.baselines.gossip import Gossip
from saddlemesh.agents.algorithms.network import Network
from saddlemesh.agents.problem.local import LocalProblem


class FixedStep(BaseAlgorithm):
    """The step is the user's `tau`, or else follows from the Lipschitz constants."""

    keys = ("tau",)
    lipschitz_constants: ClassVar[Literal["largest", "each"]] = "largest"
    needs_lambda_min = True
    has_subgradient = True

    def __init__(
        self, problem: LocalProblem, net: Network, lambda_min: float, tau: float | None = None
    ) -> None:
        self.problem = problem
        self.net = net
        self.gossip = Gossip(net)
        self.lambda_min = lambda_min
        self.tau = tau

    async def step_size(self, factor: float) -> float:
        """The user's step, or else `factor` over the largest Lipschitz constant in the mesh."""
        if self.tau:
            return self.tau
        (L,) = await self.net.max([self.problem.cost.lipschitz()])
        return float(factor / L)
