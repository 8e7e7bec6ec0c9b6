"""One direction of one link, and what it does to packets. The words are netem's."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from random import Random

from saddlemesh.transport.clocks.clock import Clock
from saddlemesh.transport.counters import Traffic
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
    """Gilbert–Elliott: the chances per packet to enter and leave the bad state, and its loss."""

    enter: float
    leave: float
    loss: float

    @property
    def share(self) -> float:
        """Of the packets, those sent in the bad state."""
        return self.enter / (self.enter + self.leave)


@record("impairments")
@dataclass(frozen=True)
class Impairments:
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
        bad = self.burst.share * (self.burst.loss - self.loss) if self.burst else 0.0
        return 1 - (1 - self.loss - bad) * (1 - self.corrupt)

    def transit_s(self, size: int) -> float:
        """A time within which nearly every packet of `size` bytes arrives, if it does."""
        spread = 1 if self.distribution == "uniform" else 3
        return self.delay_s + spread * self.jitter_s + 8 * size / self.rate_bps


PERFECT = Impairments()
_UNUSED = Random(0)
Witness = Callable[[int, str, float], None]  # size, fate, delay


class Link:
    __slots__ = (
        *("_bad", "_clock", "_deliver", "_down_until", "_jitter", "_rng", "_peer", "_plain"),
        *("_spec", "_witness", "busy_until", "traffic"),
    )

    def __init__(
        self,
        spec: Impairments,
        seed: str,
        clock: Clock,
        deliver: Callable[[int, bytes], None],
        peer: int,
        traffic: Traffic,
        witness: Witness | None = None,
    ) -> None:
        self._spec = spec
        self._clock = clock
        self._deliver = deliver
        self._peer = peer
        self._witness = witness
        self.traffic = traffic
        self._plain = spec == PERFECT and witness is None
        self._rng = _UNUSED if spec == PERFECT else Random(seed)  # a stream takes 2.5 kB
        self._jitter = JITTERS[spec.distribution]
        self._bad = spec.burst is not None and self._rng.random() < spec.burst.share
        self._down_until = self.busy_until = -inf

    def cut(self, until: float) -> None:
        self._down_until = max(self._down_until, until)
        self._plain = False

    def send(self, frame: bytes, size: int) -> None:
        traffic = self.traffic
        traffic.sent += 1
        traffic.bytes += size
        if self._plain:
            self._deliver(self._peer, frame)
            return
        self._carry(frame, size)
        if self._spec.duplicate and self._rng.random() < self._spec.duplicate:
            traffic.duplicated += 1
            self._carry(frame, size)

    def drop(self, size: int, fate: str) -> None:
        """Count a packet that the radio's physics kept from reaching this link."""
        self.traffic.sent += 1
        self.traffic.bytes += size
        self._lose(size, fate)

    def _carry(self, frame: bytes, size: int) -> None:
        spec = self._spec
        random = self._rng.random
        now = leaves = self._clock.now()
        if spec.rate_bps < inf:
            leaves = self.busy_until = max(now, self.busy_until) + 8 * size / spec.rate_bps
        loss = spec.loss
        if burst := spec.burst:
            self._bad = random() >= burst.leave if self._bad else random() < burst.enter
            loss = burst.loss if self._bad else loss
        if now < self._down_until:
            return self._lose(size, "cut")
        if loss and random() < loss:
            return self._lose(size, "lost")

        delay = spec.delay_s
        if spec.jitter_s:
            delay = max(0.0, delay + spec.jitter_s * self._jitter(self._rng))
        if spec.reorder and random() < spec.reorder:
            delay = 0.0  # it overtakes those under way
        if spec.corrupt and random() < spec.corrupt:
            damaged = bytearray(frame)
            damaged[self._rng.randrange(len(frame))] ^= 1 << self._rng.randrange(8)
            frame = bytes(damaged)
            self._lose(size, "corrupted")
        elif self._witness:
            self._witness(size, "delivered", leaves + delay - now)
        if leaves + delay > now:
            self._clock.happen_at(leaves + delay, self._deliver, self._peer, frame)
        else:
            self._deliver(self._peer, frame)
        return None

    def _lose(self, size: int, fate: str) -> None:
        self.traffic.lost += 1
        if self._witness:
            self._witness(size, fate, 0.0)
