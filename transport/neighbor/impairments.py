"""The delay, loss and other impairments of one direction of one link. The words are netem's."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from random import Random

from saddlemesh.transport.records import record

# Each has mean 0. Uniform spans ±1; the others have standard deviation 1.
JITTERS: dict[str, Callable[[Random], float]] = {
    "uniform": lambda rng: 2 * rng.random() - 1,
    "normal": lambda rng: rng.gauss(),
    "pareto": lambda rng: (rng.paretovariate(3) - 1.5) / 0.75**0.5,
}


@record("burst_loss")
@dataclass(frozen=True)
class GilbertElliott:
    """Loss in bursts: the chances per packet to enter and leave the bad state, and its loss."""

    enter: float
    leave: float
    loss: float

    @property
    def bad_share(self) -> float:
        """The share of packets that are sent in the bad state."""
        return self.enter / (self.enter + self.leave)


@record("impairments")
@dataclass(frozen=True)
class Impairments:
    """`loss`, `duplicate`, `reorder` and `corrupt` are chances per packet."""

    delay_s: float = 0.0
    jitter_s: float = 0.0
    distribution: str = "uniform"
    loss: float = 0.0
    burst: GilbertElliott | None = None
    duplicate: float = 0.0
    reorder: float = 0.0
    corrupt: float = 0.0
    rate_bps: float = inf

    @property
    def mean_loss(self) -> float:
        """The share of packets that do not arrive intact."""
        in_bursts = self.burst.bad_share * (self.burst.loss - self.loss) if self.burst else 0.0
        return 1 - (1 - self.loss - in_bursts) * (1 - self.corrupt)

    def transit_s(self, size: int) -> float:
        """A time within which nearly every packet of `size` bytes arrives, if it does."""
        deviations = 1 if self.distribution == "uniform" else 3
        return self.delay_s + deviations * self.jitter_s + 8 * size / self.rate_bps


PERFECT = Impairments()
