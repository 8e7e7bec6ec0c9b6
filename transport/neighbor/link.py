"""One direction of one link. It delays, drops and damages frames before they reach the wire.

The steps come in netem's order: duplication, loss, the limit, and then delay and rate.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from heapq import heappop, heappush
from math import erfc, inf, sqrt
from random import Random
from typing import NamedTuple

from saddlemesh.transport.context import NodeContext, TraceRow, Traffic
from saddlemesh.transport.neighbor.settings import PERFECT, Impairments
from saddlemesh.transport.purposes import Label

_SendAt = Callable[[float, int, bytes], None]
_Draw = Callable[[], float]

_MOST_JITTERS = 4.0  # the range of netem's tables
_NO_RNG = Random(0)  # for links that draw nothing, since a stream of their own would take 2.5 kB


class _Draws(NamedTuple):
    """`jitter` gives a multiple of the link's jitter, and the others a number from 0 to 1."""

    jitter: _Draw
    loss: _Draw
    duplicate: _Draw
    reorder: _Draw
    corrupt: _Draw


def _draws_for(impairments: Impairments, rng: Random) -> _Draws:
    """A link's draws, which all come from `rng`."""
    correlations = impairments.correlations
    random = rng.random
    jitter = partial(_JITTER_DISTRIBUTIONS[impairments.distribution], rng)
    return _Draws(
        jitter=_correlated(jitter, correlations.delay, rng),
        loss=_correlated(random, correlations.loss, rng),
        duplicate=_correlated(random, correlations.duplicate, rng),
        reorder=_correlated(random, correlations.reorder, rng),
        corrupt=_correlated(random, correlations.corrupt, rng),
    )


def _correlated(draw: _Draw, correlation: float, rng: Random) -> _Draw:
    """Repeat the last number with this chance, which keeps the distribution.

    netem averages each number with the last instead. That turns a loss of 10% into 1.7% at a
    correlation of 25%, and leaves delays uncorrelated.
    """
    if not correlation:
        return draw
    last = draw()

    def next_number() -> float:
        nonlocal last
        if rng.random() >= correlation:
            last = draw()
        return last

    return next_number


def _uniform(rng: Random) -> float:
    return 2 * rng.random() - 1


def _normal(rng: Random) -> float:
    return max(-_MOST_JITTERS, min(rng.gauss(), _MOST_JITTERS))


def _pareto(rng: Random) -> float:
    return _pareto_exceeded_with(1 - rng.random())


def _pareto_normal(rng: Random) -> float:
    """A weighted sum of the two distributions at the same quantile."""
    normal = _normal(rng)
    chance_above = erfc(normal / sqrt(2)) / 2
    return (normal + 3 * _pareto_exceeded_with(chance_above)) / 4


def _pareto_exceeded_with(chance: float) -> float:
    """Pareto's distribution of shape 3, less its mean, in netem's scale."""
    return min(4 / 3 * (float(chance ** (-1 / 3)) - 1.5), _MOST_JITTERS)


_JITTER_DISTRIBUTIONS = {
    "uniform": _uniform,
    "normal": _normal,
    "pareto": _pareto,
    "paretonormal": _pareto_normal,
}
_NO_DRAWS = _draws_for(PERFECT, _NO_RNG)


class Link:
    """From `ends[0]` to `ends[1]`. A frame that gets through goes to `deliver(ends[1], frame)`.

    The link holds the frame for its delay, unless there is a `deliver_at(when, ends[1], frame)`.
    """

    __slots__ = (
        "_arrivals",
        "_channel",
        "_clock",
        "_context",
        "_deliver",
        "_deliver_at",
        "_down_until",
        "_draws",
        "_impairments",
        "_in_burst",
        "_last_arrival",
        "_pass_through",
        "_receiver",
        "_rng",
        "_sender",
        "_traced",
        "has_queue",
        "traffic",
    )

    def __init__(
        self,
        context: NodeContext,
        channel: str,
        ends: tuple[int, int],
        impairments: Impairments,
        deliver: Callable[[int, bytes], None],
        traffic: Traffic,
        deliver_at: _SendAt | None = None,
    ) -> None:
        self._context = context
        self._clock = context.clock
        self._channel = channel
        self._sender, self._receiver = ends
        self._impairments = _one_copy_of(impairments)
        self._deliver = deliver
        self._deliver_at = deliver_at or self._hold
        self.traffic = traffic

        burst = impairments.burst
        delay_only = impairments == Impairments(delay_s=impairments.delay_s)
        self._traced = context.trace is not None
        self._pass_through = impairments == PERFECT and not self._traced
        self.has_queue = impairments.rate_bps < inf
        self._rng = _NO_RNG if delay_only else Random(context.seed_for(f"{channel}/{ends}"))
        self._draws = _NO_DRAWS if delay_only else _draws_for(impairments, self._rng)
        self._in_burst = burst is not None and self._rng.random() < burst.bad_share
        self._down_until = -inf
        self._last_arrival = -inf  # under `rate`, of the last packet in the queue
        self._arrivals: list[float] = []  # under `limit`, a heap with one for each packet held

    def queued_s(self) -> float:
        """How long a packet that is sent now would wait behind others, under `rate`."""
        if self._last_arrival == -inf:
            return 0.0
        impairments = self._impairments
        return max(0.0, self._last_arrival - impairments.transit_s(0) - self._clock.now())

    def cut(self, until: float) -> None:
        self._down_until = max(self._down_until, until)
        self._pass_through = False

    def send(
        self, frame: bytes, size: int, label: Label | None = None, header_bytes: int = 0
    ) -> float:
        """Returns how long the frame takes, which is infinite if it is lost.

        `size` is the number of bytes that the frame counts for. The rest are for the trace.
        """
        traffic = self.traffic
        traffic.sent += 1
        traffic.bytes += size
        if self._pass_through:
            self._deliver(self._receiver, frame)
            return 0.0
        delay_s = self._transmit(frame, size, label, header_bytes)
        duplicate = self._impairments.duplicate
        if duplicate and self._draws.duplicate() < duplicate:
            traffic.duplicated += 1
            delay_s = min(delay_s, self._transmit(frame, size, None, 0))
        return delay_s

    def drop(self, size: int, fate: str) -> None:
        """Count a packet that interference kept from reaching this link."""
        self.traffic.sent += 1
        self.traffic.bytes += size
        self._count_loss(size, fate, None, 0)

    def _transmit(self, frame: bytes, size: int, label: Label | None, header_bytes: int) -> float:
        impairments = self._impairments
        draws = self._draws
        now = self._clock.now()

        loss = impairments.loss
        if burst := impairments.burst:
            chance = self._rng.random()
            self._in_burst = chance >= burst.leave if self._in_burst else chance < burst.enter
            if self._in_burst:
                loss = burst.loss
        if now < self._down_until:
            self._count_loss(size, "cut", label, header_bytes)
            return inf
        if loss and draws.loss() < loss:
            self._count_loss(size, "lost", label, header_bytes)
            return inf
        if impairments.limit and self._packets_held(now) >= impairments.limit:
            self._count_loss(size, "overlimit", label, header_bytes)
            return inf

        arrives_at = now + impairments.delay_s
        if impairments.jitter_s:
            arrives_at = max(now, arrives_at + impairments.jitter_s * draws.jitter())
        if impairments.reorder and draws.reorder() < impairments.reorder:
            arrives_at = now  # it overtakes those under way
        elif impairments.rate_bps < inf:
            arrives_at = max(arrives_at, self._last_arrival) + 8 * size / impairments.rate_bps
            self._last_arrival = arrives_at
        if impairments.limit:
            heappush(self._arrivals, arrives_at)

        is_corrupted = impairments.corrupt and draws.corrupt() < impairments.corrupt
        if is_corrupted:
            frame = self._with_bit_flipped(frame)
            self._count_loss(size, "corrupted", label, header_bytes)
        elif self._traced:
            self._trace(size, "delivered", arrives_at - now, label, header_bytes)
        if arrives_at > now:
            self._deliver_at(arrives_at, self._receiver, frame)
        else:
            self._deliver(self._receiver, frame)
        return inf if is_corrupted else arrives_at - now

    def _hold(self, until: float, receiver: int, frame: bytes) -> None:
        self._clock.deliver_at(until, self._deliver, receiver, frame)

    def _packets_held(self, now: float) -> int:
        while self._arrivals and self._arrivals[0] <= now:
            heappop(self._arrivals)
        return len(self._arrivals)

    def _with_bit_flipped(self, frame: bytes) -> bytes:
        damaged = bytearray(frame)
        damaged[self._rng.randrange(len(frame))] ^= 1 << self._rng.randrange(8)
        return bytes(damaged)

    def _count_loss(self, size: int, fate: str, label: Label | None, header_bytes: int) -> None:
        self.traffic.lost += 1
        if self._traced:
            self._trace(size, fate, 0.0, label, header_bytes)

    def _trace(
        self, size: int, fate: str, delay_s: float, label: Label | None, header_bytes: int
    ) -> None:
        now = self._clock.now()
        row = TraceRow(now, self._channel, self._sender, self._receiver, size, fate, delay_s)
        if label:
            row = row._replace(
                purpose=label.purpose.value,
                header_bytes=header_bytes,
                check_bytes=label.check_bytes_to(self._receiver),
                round=label.round,
            )
        self._context.add_to_trace(row)


@lru_cache(maxsize=64)
def _one_copy_of(impairments: Impairments) -> Impairments:
    """Thousands of links have equal impairments, and one copy stays in the processor's cache."""
    return impairments


def neighbor_links(
    context: NodeContext,
    outgoing: dict[int, Impairments],
    send: Callable[[int, bytes], None],
    channel: str = "neighbor",
    send_at: _SendAt | None = None,
) -> dict[int, Link]:
    """A device's link to each neighbour, counted in the device's own counters.

    Links with another `channel` have their own random streams, queues and name in the trace.
    """
    links = {}
    for id, impairments in outgoing.items():
        traffic = context.counters.neighbor.setdefault(id, Traffic())
        links[id] = Link(context, channel, (context.id, id), impairments, send, traffic, send_at)
    return links
