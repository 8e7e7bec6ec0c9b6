"""PG-EXTRA and NIDS: two fixed-step methods that differ in what they mix."""

from typing import NamedTuple

from saddlemesh.agents.algorithms.baselines.fixed_step import FixedStep
from saddlemesh.agents.problem.arrays import Vector
from saddlemesh.transport.records import record


@record("extra.state")
class ExtraState(NamedTuple):
    x: Vector
    gradient: Vector
    tau: float
    weight: float  # of the neighbours in the mix
    before: tuple[Vector, Vector, Vector] | None  # Z, and the last X and G

    @property
    def subgradient(self) -> Vector:
        """Of φ at x."""
        return 0 * self.x if self.before is None else (self.before[0] - self.x) / self.tau


class PgExtra(FixedStep):
    """Z⁺ = Z − X + ½(I + W)(2X − X⁻) − αΔG and X⁺ = prox(Z⁺)."""

    name = "pg_extra"

    async def start(self) -> ExtraState:
        tau, weight = await self.steps()
        return ExtraState(
            self.problem.start, self.problem.cost.gradient(self.problem.start), tau, weight, None
        )

    async def steps(self) -> tuple[float, float]:
        return await self.step_size(0.99 * (1 + self.lambda_min)), 0.5

    async def step(self, now: ExtraState) -> ExtraState:
        if now.before is None:
            z = await self.first(now.x) - now.tau * now.gradient
        else:
            z, x, gradient = now.before
            z = z - now.x + await self.advance(now, 2 * now.x - x, now.gradient - gradient)
        x = self.problem.phi.prox(z, now.tau)
        gradient = self.problem.cost.gradient(x)
        return ExtraState(x, gradient, now.tau, now.weight, (z, now.x, now.gradient))

    async def first(self, x: Vector) -> Vector:
        return await self.gossip.mix(x)

    async def advance(self, now: ExtraState, ahead: Vector, change: Vector) -> Vector:
        return await self.blend(ahead, now.weight) - now.tau * change

    async def blend(self, vector: Vector, weight: float) -> Vector:
        return vector + weight * (await self.gossip.mix(vector) - vector)


class Nids(PgExtra):
    """Z⁺ = Z − X + (I − cA(I − W))(2X − X⁻ − AΔG), with each device's own step in A."""

    name = "nids"
    lipschitz_constants = "each"

    async def steps(self) -> tuple[float, float]:
        tau = self.tau or 1.9 / self.problem.cost.lipschitz()
        (longest,) = await self.net.max([tau])
        return tau, float(tau / (2 * longest))

    async def first(self, x: Vector) -> Vector:
        return x

    async def advance(self, now: ExtraState, ahead: Vector, change: Vector) -> Vector:
        return await self.blend(ahead - now.tau * change, now.weight)
