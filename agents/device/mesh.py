"""The `Network` that an algorithm sees, built on the two channels. It also times the waits."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.checkpoint import Checkpoint, Snapshot
from saddlemesh.agents.device.counted_cost import CountedCost
from saddlemesh.agents.device.reports import PlainCounts
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.transport.clocks.clock import sleep
from saddlemesh.transport.consensus.broadcast import Broadcast
from saddlemesh.transport.consensus.flooding import FloodingProtocol, FloodResults
from saddlemesh.transport.consensus.lorawan import Uplinks
from saddlemesh.transport.consensus.packets import from_ordinal, ordinal
from saddlemesh.transport.consensus.speculative.protocol import Speculation
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor import addressed
from saddlemesh.transport.neighbor.mixed import MixedRounds
from saddlemesh.transport.neighbor.reliable import Rounds
from saddlemesh.transport.radio.transceiver import Transceiver
from saddlemesh.transport.wire.frames import Wire

_FLOAT = np.dtype("<f8")
FLOODS: dict[str, type[FloodingProtocol]] = {"broadcast": Broadcast, "lorawan": Uplinks}


class Mesh:
    def __init__(
        self, bundle: DeviceBundle, context: NodeContext, wires: tuple[Wire, Wire], past: Checkpoint
    ) -> None:
        self.place = bundle.place
        self.compute_s = bundle.compute_s
        self._clock = context.clock
        self._now = context.clock.now
        self._counters = context.counters
        self._degree = len(bundle.place.neighbors)
        self._predict = bundle.neighbor.predict
        self.cost = CountedCost(bundle.problem.cost)
        self.waits_for = ""
        self._since = 0.0
        self._duty_wait_s = 0.0
        self._paid = 0  # the gradient calls whose time has passed
        self._restore(past.snapshot.counts)

        protocol = bundle.flood.protocol
        kind = MixedRounds if self._predict else Rounds
        self.rounds: Any
        self.rounds = kind(context, bundle.neighbor, wires[0], past.backlog.copy())
        self._reliable: Rounds = self.rounds.reliable if self._predict else self.rounds
        self.radio = Transceiver(
            context, bundle.flood, wires[1], past.duty, protocol == "speculative"
        )
        self.floods = FloodResults(past.floods.round, dict(past.floods.known))
        self._flood = None
        self.speculation = None
        if protocol in FLOODS:
            self._flood = FLOODS[protocol](context, bundle.flood, self.radio, self.floods)
        elif protocol == "speculative":
            self.speculation = Speculation(self.rounds, self.radio, bundle.place.diameter)

    def unheard(self) -> int:
        return int(self.rounds.unheard()) if self._predict else 0

    def rounds_ended(self) -> int:
        return int(self.rounds.round + (self._reliable.round if self._predict else 0))

    async def exchange(
        self, vector: Vector, guess: Callable[[], Matrix] | None = None, counted: bool = True
    ) -> Matrix:
        payload = np.asarray(vector, _FLOAT).tobytes()
        self._exchanges += counted
        if self.compute_s:
            await self._compute()
        if (waiter := self.rounds.offer(payload)) is not None:
            self.waits_for, self._since = "neighbors", self._now()
            await waiter
            self._counters.neighbors_s += self._now() - self._since
            self.waits_for = ""
        if self._predict:
            assert guess is not None  # a scenario with any other algorithm is refused
            joined = self.rounds.collect(partial(_payloads, guess))
        else:
            joined = self.rounds.collect()
        if len(joined) != len(payload) * self._degree:
            raise ValueError(
                "a neighbour exchanged a vector of another length; every device must make the "
                "same calls to the network, in the same order"
            )
        return np.ndarray((self._degree, len(payload) // 8), _FLOAT, joined)

    async def exchange_each(self, vectors: Sequence[Vector]) -> list[Vector]:
        payloads = {
            neighbor: addressed.with_length(np.asarray(vector, _FLOAT).tobytes())
            for neighbor, vector in zip(self.place.neighbors, vectors, strict=True)
        }
        self._exchanges += 1
        if self.compute_s:
            await self._compute()
        if (waiter := self._reliable.offer(payloads)) is not None:
            self.waits_for = "neighbors"
            self._since = self._now()
            await waiter
            self.account()
            self.waits_for = ""
        received = addressed.split(self._reliable.collect(), self._degree)
        return [np.frombuffer(payload, _FLOAT) for payload in received]

    async def max(self, values: Sequence[float]) -> Vector:
        self._maxima += 1
        if self._flood:
            return np.array([from_ordinal(await self._flooded(ordinal(v))) for v in values])
        return await self._gossiped(values)

    async def max_count(self, count: int) -> int:
        self._maxima += 1
        if speculation := self.speculation:
            if speculation.asked == self.rounds.round:
                await self.idle()
            if self.compute_s:
                await self._compute()
            most = speculation.max(count)
        elif self._flood:
            most = await self._flooded(count)
        else:
            most = int((await self._gossiped([count]))[0])
        self._backtracked += most > 0
        return most

    async def idle(self) -> None:
        """A round with nothing in it but the log."""
        await self.exchange(np.empty(0), counted=False)

    def counts(self) -> PlainCounts:
        return self.cost.calls, self._exchanges, self._maxima, self._backtracked

    def rewind(self, snapshot: Snapshot) -> None:
        self.rounds.rewind(snapshot.round)
        unpaid = self.cost.calls - self._paid
        self._restore(snapshot.counts)
        self._paid -= unpaid  # work that was undone still took its time
        if self.speculation:
            self.speculation.asked = -1

    def set_compute(self, compute_s: float) -> None:
        self.compute_s, self._paid = compute_s, self._paid if self.compute_s else self.cost.calls

    def awaited(self) -> tuple[int, ...]:
        waiting = self._flood if self.waits_for == "flood" else self.rounds
        return tuple(waiting.awaited()) if waiting and self.waits_for else ()

    def account(self) -> None:
        """Book the wait under way, up to now."""
        waited_s = self._now() - self._since
        self._since = self._now()
        if self.waits_for == "neighbors":
            self._counters.neighbors_s += waited_s
        elif self.waits_for:
            duty_wait_s = self.radio.duty_wait_s() - self._duty_wait_s
            self._duty_wait_s = self.radio.duty_wait_s()
            self._counters.duty_wait_s += duty_wait_s
            self._counters.flood_s += waited_s - duty_wait_s

    async def _gossiped(self, values: Sequence[float]) -> Vector:
        """The max by neighbour rounds alone: a value needs as many as the diameter to reach all."""
        best = np.array([from_ordinal(ordinal(value)) for value in values])
        for _ in range(self.place.diameter):
            heard = await self.exchange(best, counted=False)
            best = np.maximum(best, heard.max(axis=0))
        return best

    async def _flooded(self, value: int) -> int:
        assert self._flood is not None
        if self.compute_s:
            await self._compute()
        self.waits_for, self._since, self._duty_wait_s = (
            "flood",
            self._now(),
            self.radio.duty_wait_s(),
        )
        most = await self._flood.max(value)
        self.account()
        self.waits_for = ""
        return most

    async def _compute(self) -> None:
        """Let the emulated time of the gradient calls so far pass."""
        if unpaid := self.cost.calls - self._paid:
            self._paid = self.cost.calls
            await sleep(self._clock, unpaid * self.compute_s)

    def _restore(self, counts: PlainCounts) -> None:
        self.cost.calls, self._exchanges, self._maxima, self._backtracked = counts
        self._paid = self.cost.calls


def _payloads(guess: Callable[[], Matrix]) -> list[bytes]:
    return [row.tobytes() for row in guess()]
