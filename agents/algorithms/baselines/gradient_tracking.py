"""Gradient tracking: X⁺ = WX − αY and Y⁺ = WY + G⁺ − G. Smooth costs only."""

from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.baselines.fixed_step import FixedStep
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record


@record("gradient_tracking.state")
class TrackingState(NamedTuple):
    both: Vector  # x, then y, as they are sent
    gradient: Vector
    tau: float

    @property
    def x(self) -> Vector:
        return self.both[: self.gradient.size]

    @property
    def subgradient(self) -> Vector:
        """There is no φ."""
        return 0 * self.gradient


class GradientTracking(FixedStep):
    """Y tracks the mean of the devices' gradients G."""

    name = "gradient_tracking"
    prox_terms = "none"

    async def start(self) -> TrackingState:
        tau = await self.step_size(0.45 * (1 + self.lambda_min) ** 2)
        gradient = self.problem.cost.gradient(self.problem.start)
        return TrackingState(np.concatenate((self.problem.start, gradient)), gradient, tau)

    async def step(self, now: TrackingState) -> TrackingState:
        both, before, tau = now
        mixed = await self.gossip.mix(both)
        n = before.size
        x = mixed[:n]
        y = mixed[n:]
        x -= tau * both[n:]
        gradient = self.problem.cost.gradient(x)
        y += gradient - before
        return TrackingState(mixed, gradient, tau)
